"""The default model and a rolling mean at several widths of bin, all scored on the finest bars.

    python benchmarks/bin_width.py

Each slice is spread evenly over the bars of its bin, so the losses do not depend on the width
except through the schedule. It prints the tables of docs/choosing.md.
"""

import argparse
import sys
from time import process_time

import numpy as np
import pandas as pd
from common import DATA, geometric_mean, markdown, ratio_with_interval
from hard_days import minute_bars

import bayes_splinedcs as sd
from bayes_splinedcs.evaluation.losses import carried, kl_loss, tracking_error

TRAIN_DAYS = 120
TEST_DAYS = 120
PATHS = 256  # as a book has
SCHEDULES = {
    "adaptive, share rule": ("adaptive", "share"),
    "adaptive, tracking rule": ("adaptive", "tracking"),
    "rolling mean": ("rolling-mean", "ratio"),
}
WIDTHS = (1, 5, 15, 30, 60)  # minutes
REFERENCE = ("adaptive, share rule", 15)
# A desk sends an auction's shares to the auction, so an even spread would wrong the wide bins.
BETWEEN_AUCTIONS = {"hours": "09:30-11:30,13:00-14:30", "auction": "0min", "absent": "zero"}
VIETNAM = {"liquid": ["FPT", "HPG", "SSI", "VCB"], "thin": ["CKG", "FMC", "DHG", "ACL"]}
AMERICA = {"SPY": "us_spy_2018_2020_5min", "TQQQ": "us_tqqq_iex_2023_2025_5min"}


def symbols():
    """Each symbol's group, its name, and its data at each width that its bars allow."""
    minutes = minute_bars()
    for kind, names in VIETNAM.items():
        for name in names:
            rows = minutes[minutes["ticker"] == name].set_index("time")
            rows = rows.between_time("09:30", "14:29")
            yield f"Ho Chi Minh, {kind}", name, at_widths(rows, WIDTHS, BETWEEN_AUCTIONS)
    for name, file in AMERICA.items():
        path = DATA / "bars" / f"{file}.csv.gz"
        yield "American funds", name, at_widths(path, WIDTHS[1:], {})


def at_widths(source, widths, options):
    read = {width: sd.read_volume(source, freq=f"{width}min", **options) for width in widths}
    return {width: data.select_days(0, TRAIN_DAYS + TEST_DAYS) for width, data in read.items()}


def spread_evenly(forecasts, bars):
    """The weight of each of the finest bars, when each bin's slice is split equally among them."""
    starts = pd.DatetimeIndex(forecasts["timestamp"])
    own_bin = starts.searchsorted(bars.index, side="right") - 1
    return forecasts["dynamic_weight"].to_numpy()[own_bin] / np.bincount(own_bin)[own_bin]


def losses_on(bars, weights):
    """For each day that has trades and lacks no bar."""
    for day in np.unique(bars.day):
        today = bars.day == day
        volume = bars.volume[today]
        if np.isnan(volume).any() or not volume.any():
            continue
        distance = tracking_error(volume, weights[today], carried(bars.price[today]))
        yield {"day": day, "kl": kl_loss(volume, weights[today]), "squared bp": distance**2}


def seconds_to_fit(data):
    sample = data.select_days(0, TRAIN_DAYS)
    began = process_time()
    sd.load_model("adaptive").fit(sample, "map", cores=1, progress=False)
    return process_time() - began


def study(by_width):
    """The daily losses of one symbol, under each schedule and width."""
    finest = by_width[min(by_width)]
    bars = finest.select_days(TRAIN_DAYS).bins
    for width, data in by_width.items():
        assert data.days.equals(finest.days)
        for schedule, (model, rule) in SCHEDULES.items():
            result = sd.backtest(data, model, TRAIN_DAYS, rule=rule, paths=PATHS)
            daily = pd.DataFrame(losses_on(bars, spread_evenly(result.forecasts, bars)))
            yield daily.assign(schedule=schedule, width=width, converged=not result.problems)


def by_day(daily, loss):
    table = daily.pivot(index="day", columns=["schedule", "width", "symbol"], values=loss)
    return table.sort_index(axis=1)


def ratios(daily, loss, **options):
    """A row for each group and schedule, and a column for each width, over the `REFERENCE`."""
    rows = {}
    for group, own in daily.groupby("group", sort=False):
        losses = by_day(own, loss)
        for schedule in own["schedule"].unique():
            rows[group, schedule] = {
                width: ratio_with_interval(losses[schedule, width], losses[REFERENCE], **options)
                for width in own["width"].unique()
            }
    table = pd.DataFrame.from_dict(rows, "index").rename_axis(["symbols", "schedule"])
    return markdown(table.add_suffix(" min"))


def main():
    argparse.ArgumentParser(description=__doc__.splitlines()[0]).parse_args()
    tables = []
    seconds = {}
    for group, symbol, by_width in symbols():
        tables += [daily.assign(group=group, symbol=symbol) for daily in study(by_width)]
        # The backtests have compiled the kernels, so this times the fits alone.
        seconds[group, symbol] = {width: seconds_to_fit(data) for width, data in by_width.items()}
        print(f"Scored {symbol} after {process_time():.0f} s.", file=sys.stderr, flush=True)
    daily = pd.concat(tables)

    print("All fits converged." if daily["converged"].all() else "Some fits did not converge.")
    for group, own in daily.groupby("group", sort=False):
        distance = geometric_mean(np.sqrt(by_day(own, "squared bp")[REFERENCE].mean()))
        print(f"{group}: the reference is {distance:.1f} bp from VWAP.")

    print("\n### Distance from VWAP\n")
    print(ratios(daily, "squared bp", power=0.5, decimals=2))
    print("### KL loss\n")
    # The tracking rule's weights are not forecasts of volume.
    print(ratios(daily[~daily["schedule"].str.contains("tracking")], "kl"))
    print("### Processor seconds to fit\n")
    seconds = pd.DataFrame.from_dict(seconds, "index").rename_axis(["symbols", "symbol"])
    typical = seconds.groupby("symbols", sort=False).median()
    print(markdown(typical.add_suffix(" min"), default="{:.2f}"))


if __name__ == "__main__":
    main()
