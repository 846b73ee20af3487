"""One-step forecasts of returns against `arch`'s GARCH and GJR-GARCH. It needs `pip install arch`.

Those get each return over its usual size: the root mean square at its time of day in the training
days, summed in squares over the bins that it covers. All are scored on the same returns, by

- QLIKE, which is log(variance) + return ** 2 / variance;
- the log probability of the tick about the return, since a density can pile up on exact zeros.
"""

import argparse
import sys

import numpy as np
import pandas as pd
from arch import arch_model
from common import markdown
from tracking import train_days, universes

import bayes_splinedcs as sd
from bayes_splinedcs.forecasting.returns import seen

SPLIT = 0.4  # a log return beyond this is an unadjusted split, which no model is scored on
LEAST_TICK = 1e-5
RETURNS = sd.load_model("returns")
OURS = {
    "returns": RETURNS,
    "joint": sd.load_model("joint"),
    "leverage": RETURNS.replace(return_leverage=True),
    "skew": RETURNS.replace(return_errors="skewed-t"),
    "both": RETURNS.replace(return_leverage=True, return_errors="skewed-t"),
}
PEERS = {
    "GARCH": {"o": 0, "dist": "t"},
    "GJR": {"o": 1, "dist": "t"},
    "GJR, skewed": {"o": 1, "dist": "skewt"},
}


def usual_sizes(returns, bins, trained):
    """Of each bin's return, where it has one."""
    has_one = ~np.isnan(returns)
    is_single = has_one & np.roll(has_one, 1) | bins.first & has_one
    used = is_single & trained & (np.abs(returns) < SPLIT)
    squares = pd.Series(returns[used] ** 2).groupby(bins.position[used]).mean()
    by_bin = squares.where(squares > 0).reindex(bins.position).fillna(squares.mean()).to_numpy()
    stretch = np.cumsum(np.roll(has_one, 1))  # the bins that one return covers
    return np.sqrt(pd.Series(by_bin * ~(bins.idle & ~has_one)).groupby(stretch).cumsum().to_numpy())


def peer(settings, returns, sizes, n_trained):
    """Its variance, and its cdf."""
    model = arch_model(returns / sizes, mean="Zero", rescale=False, **settings)
    estimates = model.fit(last_obs=n_trained, disp="off", show_warning=False).params
    volatility = model.fix(estimates).conditional_volatility * sizes
    shapes = estimates.iloc[-model.distribution.num_params :].to_numpy()
    return volatility**2, lambda x: model.distribution.cdf(x / volatility, shapes)


def ours(fit, bins, kept):
    draws = fit.draws
    law = seen(draws.at_start(), bins)
    scale, shapes = law.scale[0, kept], draws.return_shapes().take((0, 0))
    return law.variance[0, kept], lambda x: draws.return_law.cdf(x / scale, shapes)


def losses(data, first_test_day):
    """The mean QLIKE and log score of each model on the later days."""
    sample, bins = data.select_days(0, int(data.days.searchsorted(first_test_day))), data.bins
    fits = {name: model.fit(sample, "map", progress=False) for name, model in OURS.items()}
    every = fits["returns"].draws.at_start().returns_in(bins)
    trained, kept = np.arange(len(bins)) < len(sample), np.abs(every) < SPLIT
    returns, sizes, later = every[kept], usual_sizes(every, bins, trained)[kept], ~trained[kept]
    forecasts = {name: ours(fit, bins, kept) for name, fit in fits.items()}
    for name, settings in PEERS.items():
        forecasts[name] = peer(settings, returns, sizes, int((~later).sum()))

    tick = max(fits["returns"].design.setting.return_scales.tick, LEAST_TICK)
    found = {}
    for name, (variance, cdf) in forecasts.items():
        chance = np.maximum(cdf(returns + tick / 2) - cdf(returns - tick / 2), 1e-16)
        found["qlike", name] = (np.log(variance) + returns**2 / variance)[later].mean()
        found["log score", name] = np.log(chance)[later].mean()
    return pd.Series(found)


def against_garch(each):
    gaps = each["qlike"][["returns", "joint"]].sub(each["qlike"]["GARCH"], axis=0)
    better = {f"{m} is better on": f"{(x < 0).sum()} of {len(x)}" for m, x in gaps.items()}
    return dict(gaps.mean()) | better


def leverage_and_skew(each):
    """Gains in thousandths, each with its standard error over symbols."""
    score, qlike = each["log score"], each["qlike"]
    gains = {
        "leverage": score["leverage"] - score["returns"],
        "skew": score["skew"] - score["returns"],
        "both": score["both"] - score["returns"],
        "GJR over GARCH": score["GJR"] - score["GARCH"],
        "both, over skewed GJR": score["both"] - score["GJR, skewed"],
        "the same in QLIKE": qlike["GJR, skewed"] - qlike["both"],
    }
    return {name: f"{1000 * x.mean():.1f} ({1000 * x.sem():.1f})" for name, x in gains.items()}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", choices=["tuning", "bench"])
    parser.add_argument("--symbols", type=int, default=12)
    given, tables = parser.parse_args(), {}
    for folder in given.folders:
        for name, universe in universes(folder, given.symbols):
            day = universe.days[train_days(universe)]
            tables[name] = pd.DataFrame([losses(data, day) for data in universe.values()])
            print(name, against_garch(tables[name]), file=sys.stderr, flush=True)
    tables["all"] = pd.concat(tables.values())
    for study in (against_garch, leverage_and_skew):
        rows = {name: study(each) for name, each in tables.items()}
        print(markdown(pd.DataFrame.from_dict(rows, "index").rename_axis("universe")))
