"""The adaptive and static models on two series full of zeros, out of sample."""

import numpy as np
import pandas as pd
from common import markdown, market

import bayes_splinedcs as sd
from bayes_splinedcs.recursion.coefficients import series_of

# Each series' training days, and how often the models are refitted on as many days.
SERIES = {"us_nail_iex_2024_2025_5min": (250, 20), "us_ibm_1990_30s": (32, 16)}


def predictions(model, data, days, every):
    for split in range(days, data.n_days, every):
        fit = model.fit(data.select_days(split - days, split), "map", progress=False)
        bins, draws = data.select_days(split, split + every).bins, fit._draws
        log_scale, log_score = fit._predictor.record(bins, 2)[1]
        p_zero = draws.errors(series_of(draws.design, bins).slot, log_scale).p_zero
        columns = {"forecast": p_zero[0], "observed": bins.volume == 0, "log_score": log_score[0]}
        yield pd.DataFrame(columns | {"day": bins.day})[~np.isnan(bins.volume)]


if __name__ == "__main__":
    for name, (days, every) in SERIES.items():
        data = market(f"bars/{name}.csv.gz")
        adaptive, static = (
            pd.concat(predictions(sd.load_model(model), data, days, every))
            for model in ("adaptive", "static")
        )
        print(
            f"`{name}`, {len(adaptive):,} bins: log score {adaptive['log_score'].mean():.4f} "
            f"for `adaptive` and {static['log_score'].mean():.4f} for `static`.\n"
        )
        decile = pd.qcut(adaptive["forecast"].to_numpy(), 10, labels=False) + 1
        table = adaptive.groupby(decile)[["forecast", "observed"]].mean()
        by_day = (
            (adaptive["observed"] - adaptive["forecast"]).groupby([decile, adaptive["day"]]).sum()
        )
        table["s.e."] = np.sqrt((by_day**2).groupby(level=0).sum()) / np.bincount(decile)[1:]
        print(markdown(table.T.rename_axis("decile")))
