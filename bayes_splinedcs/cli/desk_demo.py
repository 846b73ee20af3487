"""A desk's night and day on simulated data: history, a book, a day's fills, and their review."""

import warnings
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import matplotlib
import numpy as np
import pandas as pd

from ..catalog import load_model
from ..data import Universe
from ..desk.desk import Desk
from ..evaluation.backtest import backtest
from ..examples import example
from ..reporting.page import report
from ..reporting.review import review
from ..universe.fits import UniverseFit
from .console import show
from .demo_broker import trade_bar
from .live import write_review
from .outputs import write_table
from .suggestions import command_line

MODEL, TRAIN_DAYS = "adaptive", 60


def run(out: Path) -> None:
    matplotlib.use("Agg")
    universe = example("universe")
    history, today = universe.select_days(0, -1), universe.select_days(-1).to_frame()
    morning = today[today["timestamp"].dt.hour < 12]
    orders = _orders(history)
    for name, table in (("history", history.to_frame()), ("morning", morning), ("today", today)):
        write_table(table.set_index("timestamp"), out / f"{name}.parquet")
    write_table(orders, out / "orders.csv")
    show(f"These data are SIMULATED: {len(universe)} symbols in 30-minute bins, with news.")

    fits = load_model(MODEL).fit(history, progress=False)
    fits.save(out / "universe.nc")
    schedules, outlook = fits.schedule(orders), fits.outlook(orders)
    write_table(schedules, out / "schedules.csv")
    write_table(outlook, out / "outlook.csv")
    show(f"\nThe night before {universe.days[-1]:%F}, in basis points from VWAP:")
    shown = ["tracking_error", "tracking_lower", "tracking_upper", "participation", "p_finish"]
    show(outlook.set_index("symbol")[shown].round(2).to_string())

    fills = _fills(fits, orders, today)
    write_table(fills, out / "fills.csv", index=False)
    by_order = fills[fills["timestamp"].dt.hour < 12].groupby("order_id")["shares"].sum()
    done = orders["id"].map(by_order).fillna(0).astype(int)
    noon = fits.update(morning).schedule(orders.assign(traded=done))
    write_table(noon, out / "schedules-noon.csv")
    slices = {"traded": done, "planned": schedules, "replanned": noon}
    for name, table in (("planned", schedules), ("replanned", noon)):
        slices[name] = table.at_time("12:00").set_index("symbol")["shares"]
    show(f"\nAt noon, the next slices:\n{pd.DataFrame(slices).to_string()}")

    files: dict[str, Any] = {
        "bars": out / "today.parquet",
        "orders": out / "orders.csv",
        "fills": out / "fills.csv",
        "fit": out / "universe.nc",
    }
    show("\nAfter the close:")
    write_review(review(**files), out / "review.html")

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", 'rolling-mean used rule="ratio"')
        result = backtest(universe, ["rolling-mean", MODEL], TRAIN_DAYS, rule="tracking")
    report(result, out / "report.html")
    scores = result.scores[["dynamic_tracking_rms", "dynamic_impact"]]
    tested = len(universe.days) - TRAIN_DAYS
    show(f"\nA backtest of the last {tested} days:\n{scores.round(3).to_string()}")
    show(f"\nWrote review.html, report.html, fills.csv, the schedules and the inputs in {out}.")
    flags = [word for name, path in files.items() for word in (f"--{name}", path)]
    show("Next, try:")
    show(f"  {command_line('review', *flags, '--out', out / 'review.html')}")
    show(f"  {command_line('replay', out / 'history.parquet', '--orders', files['orders'])}")


def _fills(fits: UniverseFit, orders: pd.DataFrame, today: pd.DataFrame) -> pd.DataFrame:
    """Those of a desk that plans again after each bar."""
    rng = np.random.default_rng(0)
    fills = []
    with TemporaryDirectory(prefix="splinedcs-") as state, Desk(fits, state, clock="feed") as desk:
        desk.add_orders(orders.reset_index())
        for _, bars in today.groupby("timestamp"):
            fills += trade_bar(desk, bars, rng)
    return pd.DataFrame(fills).rename(columns={"id": "fill_id"})


def _orders(history: Universe) -> pd.DataFrame:
    """From 1% of a day's volume upward, to buy and to sell by turns."""
    rows = {
        symbol: round(0.01 * (i + 1) * data.select_days(-5).bins.volume.sum() / 5 + 100, -2)
        for i, (symbol, data) in enumerate(history.items())
    }
    orders = pd.Series(rows, name="shares").astype(int).rename_axis("symbol").to_frame()
    sides = [("buy", "sell")[n % 2] for n in range(len(orders))]
    ids = [f"{side}-{n}" for n, side in enumerate(sides, 1)]
    return orders.assign(id=ids, side=sides, lot=100, max_participation=0.2, rule="tracking")
