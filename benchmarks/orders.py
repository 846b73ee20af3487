"""Orders on real days: how much of a capped one is filled, and how often a caution is raised.

`caps` trades 6% of the usual daily volume under a 10% cap on each day, by the default model.
`cautions` checks each day's bars as they come, both as they are and with a fault put in.
"""

import argparse
from dataclasses import replace

import numpy as np
import pandas as pd
from common import DATA, markdown

import bayes_splinedcs as sd
from bayes_splinedcs.execution.norms import Norms
from bayes_splinedcs.execution.suspect_bars import suspicions

TRAIN_DAYS, SIZE, CAP = 120, 0.06, 0.1
STRETCH = 40  # days, over which p_finish may be further out than it is in the long run
UNIVERSES = {
    "tuning": ["india_nse_2025", "us_dow_2025", "moex_2021"],
    "bench": ["india_nse_2024", "us_dow_2023", "us_ibkr_2025"],
}
ORDERS = {
    "share, lots of 1": {"rule": "share", "lot": 1},
    "share": {"rule": "share", "lot": 100},
    "tracking": {"rule": "tracking", "lot": 100},
    "pov": {"rule": "pov", "lot": 100},
    "share, must finish": {"rule": "share", "lot": 100, "must_finish": True},
    "share, market cap": {"rule": "share", "lot": 100, "cap_basis": "market"},
}
FAULTS = {
    "none": lambda volume: volume,
    "a print of 20 times": lambda volume: np.where(np.arange(len(volume)) == 1, 20, 1) * volume,
    "lots of 100": lambda volume: volume / 100,
    "running totals": np.cumsum,
}


def universe_of(folder, name, n_symbols, n_days):
    table = pd.read_parquet(DATA / "universes" / folder / f"{name}.parquet")
    symbols = np.unique(table["symbol"])
    chosen = symbols[np.linspace(0, len(symbols) - 1, n_symbols).astype(int)]
    universe = sd.read_universe(table[table["symbol"].isin(chosen)])
    return universe if n_days is None else universe.select_days(0, TRAIN_DAYS + n_days)


def worst_stretch(daily):
    """The mean of p_finish less the truth, in whichever successive stretch it is furthest out."""
    errors = daily["order_p_finish"] - (daily["order_filled"] == 1)
    by_day = errors.groupby("day").mean()
    stretches = by_day.groupby(np.arange(len(by_day)) // STRETCH)
    whole = stretches.mean()[stretches.size() == STRETCH]
    return max(whole, key=abs, default=np.nan)


def caps(universe):
    """Each rule's fills, beside those of an order that takes a tenth of each bin's real volume."""
    rows = {}
    for name, own_terms in ORDERS.items():
        terms = {"size": SIZE, "max_participation": CAP, "paths": 256, **own_terms}
        lot = terms["lot"]
        result = sd.backtest(universe, "adaptive", TRAIN_DAYS, workers=1, **terms)
        daily, bins = result.daily.set_index(["symbol", "day"]), result.forecasts
        day = bins["timestamp"].dt.tz_localize(None).dt.normalize().rename("day")
        room = (CAP * bins["volume"] // lot * lot).groupby([bins["symbol"], day]).sum()
        figures = result.orders.iloc[0]
        rows[name] = {
            "orders": len(daily),
            "filled": figures["filled"],
            "at the cap": (room / daily["order_shares"]).clip(upper=1).mean(),
            "finished": figures["finished"],
            "p_finish": figures["p_finish"],
            f"worst {STRETCH} days": worst_stretch(daily),
            "bp": figures["rms_bp"],
        }
    return pd.DataFrame.from_dict(rows, "index").rename_axis("order")


def cautions(universe):
    """The part of the slices that carry a caution, from the third bin of each day on."""
    raised = {fault: [] for fault in FAULTS}
    for data in universe.values():
        edges = np.flatnonzero(data.bins.first)
        for begin, end in zip(edges[TRAIN_DAYS:-1], edges[TRAIN_DAYS + 1 :], strict=True):
            day = data.bins[begin:end]
            norms = Norms.before(int(day.day[0].astype(int)), data, begin, begin)
            for fault, change in FAULTS.items():
                faulty = replace(day, volume=change(day.volume))
                raised[fault] += [bool(suspicions(faulty[:n], norms)) for n in range(3, len(day))]
    return pd.DataFrame([{fault: np.mean(each) for fault, each in raised.items()}])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["caps", "cautions"])
    parser.add_argument("--on", choices=list(UNIVERSES), default="bench")
    parser.add_argument("--symbols", type=int, default=10, help="of each universe")
    parser.add_argument("--days", type=int, help="by default, all after the training days")
    given = parser.parse_args()
    study = {"caps": caps, "cautions": cautions}[given.part]
    tables = {
        name: study(universe_of(given.on, name, given.symbols, given.days))
        for name in UNIVERSES[given.on]
    }
    table = pd.concat(tables, names=["universe"])
    print(markdown(table.droplevel(1) if given.part == "cautions" else table))
