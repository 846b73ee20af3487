"""A simulated day, replayed through the service: the market, the orders and a broker."""

import sys
import webbrowser
from itertools import count
from pathlib import Path
from threading import Thread
from typing import Any

import numpy as np

from ..catalog import load_model
from ..data import Universe
from ..desk.desk import Desk
from ..examples import example
from ..reporting.review import review
from ..service.guard import Policy
from ..service.server import Service, bound
from .console import show
from .demo_broker import trade_bar
from .live import announcing, write_review

# Each order's side, its part of a usual day's volume, and its own terms. The last is too large.
_BOOK: list[tuple[str, float, dict[str, Any]]] = [
    ("buy", 0.02, {"rule": "tracking"}),
    ("sell", 0.03, {"rule": "tracking"}),
    ("buy", 0.01, {"rule": "tracking", "start": "11:00", "end": "15:00"}),
    ("sell", 0.04, {"rule": "pov"}),
    ("sell", 0.03, {}),
    ("buy", 0.16, {}),
]


def run(out: Path, port: int, pace: float) -> None:
    universe, policy = example("universe"), Policy()
    history = universe.select_days(0, -1)
    folder = next(path for n in count(1) if not (path := out / f"day-{n}").exists())
    with bound(policy.host, port) as listener:
        show(f"These data are SIMULATED: {len(universe)} symbols, and a bar each {pace:g} seconds.")
        with Desk(load_model().fit(history, progress=False), folder, clock="feed") as desk:
            desk.add_orders(_orders(history))

            def begin(address: str) -> None:
                announcing(folder)(address)
                day = service, universe.select_days(-1), pace, folder
                Thread(target=_replay, args=day, daemon=True).start()
                if sys.stdout.isatty():
                    Thread(target=webbrowser.open, args=[address], daemon=True).start()

            (service := Service(desk, policy, begin)).serve_on(listener)


def _orders(history: Universe) -> list[dict[str, Any]]:
    return [
        {"id": f"{side}-{n + 1}", "symbol": symbol, "side": side, **terms}
        | {"shares": round(part * data.select_days(-5).bins.volume.sum() / 5 + 100, -2)}
        | {"lot": 100, "max_participation": 0.1}
        for n, ((symbol, data), (side, part, terms)) in enumerate(
            zip(history.items(), _BOOK, strict=True)
        )
    ]


def _replay(service: Service, today: Universe, pace: float, folder: Path) -> None:
    rng = np.random.default_rng(0)
    for _, bars in today.to_frame().groupby("timestamp"):
        if service.stopping.wait(pace):
            return
        trade_bar(service.desk, bars, rng)
    show("The day is over.")
    write_review(review(folder), folder / "review.html")
