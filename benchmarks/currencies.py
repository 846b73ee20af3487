"""Spline-DCS against CMEM on EURUSD, in the design of Table 9 of Ito (2016), CWPE 1606."""

import argparse

import numpy as np
import pandas as pd
from common import DATA, geometric_mean, in_parallel, markdown, market

import bayes_splinedcs as sd

TRAIN_DAYS, TEST_DAYS, WINDOWS = 15, 10, 16
LOSSES = {"rmse": "RMSE", "mae": "MAE", "dynamic_slicing": "slicing"}
# The paper's EURUSD rows, by window. It heads the first "MSE".
PUBLISHED = {
    "RMSE": "2.10 3.50 2.35 -0.67 -3.12 2.22 0.87 1.39 1.76 2.61 -1.05 -0.97 2.65 1.44 1.47 6.41",
    "MAE": "-0.06 5.13 -1.63 -3.61 -3.72 -1.75 -1.54 -0.01 -0.34 -0.62 -1.72 -2.12 -0.26 0.81 "
    "4.60 8.16",
    "slicing": "-1.26 -3.03 -1.58 -0.95 -2.81 -0.96 -1.99 -1.05 0.88 -2.29 0.57 -2.81 1.05 -1.73 "
    "-1.50 -4.78",
}
# With 15 days to a window, an effect for each of 144 bins is noisy, so a smooth CMEM runs too.
PEERS = {"cmem": {}, "smooth cmem": {"harmonics": 12}}


def eurusd():
    data = market("bars/fx_eurusd_2019_2020_5min.csv.gz", freq="10min")
    calendar = DATA / "events" / "forexfactory_2019_2020_utc.csv.gz"
    return data.with_events(calendar, keep=["High", "Medium"], where={"currency": ["EUR", "USD"]})


def window(data):
    models = {label: sd.load_model("cmem").replace(**options) for label, options in PEERS.items()}
    models["spline"] = sd.load_model("fx-eurusd")
    return sd.backtest(data, models, TRAIN_DAYS, method="ml", rule="ratio")


def statistics(results, peer):
    rows = {
        f"{result.daily['day'].min():%Y-%m-%d}": {
            name: result.diebold_mariano(loss, peer).loc["spline", "statistic"]
            for loss, name in LOSSES.items()
        }
        for result in results
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("test from")


def tally(table):
    """Windows in which the statistic is beyond -1.96, within 1.96 of zero, and beyond 1.96."""
    return table.apply(lambda t: f"{sum(t < -1.96)} / {sum(t.abs() <= 1.96)} / {sum(t > 1.96)}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=1)
    options = parser.parse_args()
    data = eurusd()
    begins = range(0, data.n_days - TRAIN_DAYS - TEST_DAYS + 1, TRAIN_DAYS)[:WINDOWS]
    jobs = [data.select_days(begin, begin + TRAIN_DAYS + TEST_DAYS) for begin in begins]
    results = in_parallel(window, jobs, options.workers)

    ours = {peer: statistics(results, peer) for peer in PEERS}
    print(markdown(ours["cmem"], default="{:.2f}"))
    paper = pd.DataFrame({name: np.array(row.split(), float) for name, row in PUBLISHED.items()})
    tallies = {"published": tally(paper)} | {peer: tally(ours[peer]) for peer in PEERS}
    print(markdown(pd.DataFrame(tallies).T.rename_axis("spline better / neither / worse")))
    scores = pd.concat([result.scores[["rmse", "mae", "dynamic_kl"]] for result in results])
    means = scores.groupby("model").agg(geometric_mean)
    ratios = means.loc["spline"] / means.loc[list(PEERS)]
    print(markdown(ratios.rename_axis("spline's loss over that of")))
    widest = (scores.loc["cmem", "rmse"].to_numpy() / scores.loc["spline", "rmse"].to_numpy()).max()
    print(f"In its worst window, the RMSE of cmem is {widest:.1f} times the spline's.")
    print("Fits that did not converge:", [label for r in results for label in r.problems])
