"""An order that a backtest trades on each day, by the slices that `next_slice` would give."""

import warnings
from collections.abc import Iterator, Mapping
from functools import partial
from itertools import islice
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..data import Bins, VolumeData
from ..errors import PACKAGE, DataWarning, InputError
from ..execution.finish_chance import chance_of_finishing
from ..execution.horizon import Horizon, parts_in
from ..execution.locks import LimitWatch
from ..execution.lots import exact
from ..execution.order import TERMS, Order
from ..execution.plan import Plan
from ..execution.symbol_planner import SymbolPlanner
from ..execution.too_large import TooLarge
from ..execution.window import Window
from ..forecasting.past_states import along
from ..forecasting.predictor import Predictor
from ..spec.market_days import Legacy, MarketDays
from .backtest_day import BacktestDay
from .losses import carried, impact, tracking_error

DAILY_TERMS = [name for name, term in TERMS.items() if term.in_backtest]
_DEFAULTS = {name: term.default for name, term in TERMS.items()} | {"at_cap": True}
_LARGEST_SIZE = 10  # usual days, beyond which a size was surely meant as shares


class DayTraded(NamedTuple):
    slices: Floats  # for each of the day's bins
    results: dict[str, float]
    is_oversized: bool = False  # whether it had no cap, and more shares than the market usually has


class DaysTraded(NamedTuple):
    slices: Floats  # for each bin
    results: pd.DataFrame  # with a row for each day
    cautions: tuple[str, ...]


class DailyOrder(NamedTuple):
    terms: Mapping[str, Any]
    size: float | None = None  # in place of shares, a fraction of the usual daily volume

    @classmethod
    def of(cls, size: float | None, terms: Mapping[str, Any]) -> Self | None:
        """None if the backtest's arguments say nothing of an order. A default says nothing."""
        terms = {name: value for name, value in terms.items() if value != _DEFAULTS[name]}
        if terms.get("days") == 1:  # as each day's order has
            del terms["days"]
        if not terms and size is None:
            return None
        for name in terms:
            if name not in DAILY_TERMS:
                raise InputError(f"A backtest's order is new on each day, so it has no {name}.")
        if ("shares" in terms) == (size is not None):
            raise InputError("A backtest's order needs either shares or size, and not both.")
        if size is not None and not 0 < size <= _LARGEST_SIZE:
            raise InputError(f"size is a fraction of the usual day, such as 0.06, not {size}.")
        TERMS["lot"].check("lot", terms.get("lot", 1))  # since a size is divided by it
        return cls(terms=terms, size=size)

    def on_a_day(self, usual_volume: float, steering: Mapping[str, Any]) -> Order:
        """`steering` names the rule and sets it. A size is rounded to whole lots."""
        terms = {**_DEFAULTS, **self.terms, **steering}
        if self.size is not None:
            lot = terms.get("lot", 1)
            n_lots = max(round(self.size * usual_volume / lot), 1)
            terms["shares"] = exact(n_lots * lot)
        return Order.of(**terms)

    def traded(
        self,
        predictor: Predictor,
        known: VolumeData,
        bins: Bins,
        *,
        steering: Mapping[str, Any],
        n_paths: int | None,
        seed: int,
        market_days: MarketDays | Legacy | None = None,
    ) -> DaysTraded:
        """Trade through `bins`, which are whole days of `known`. Each caution is also a warning."""
        window = self.on_a_day(1, steering).window
        _require_time_to_trade(window, known, bins)
        predictors = along(predictor, bins)
        watch = LimitWatch.of(known, market_days)
        days = []
        for own_bins in bins.by_day():
            day = BacktestDay(own_bins, list(islice(predictors, len(own_bins))), known, watch)
            if day.n_earlier_bins:
                order = self.on_a_day(float(np.nansum(day.norms.mean)), steering)
                days.append(_trade(order, day, n_paths, seed))
            else:  # a symbol's first day, on which it has no usual volume
                days.append(DayTraded(slices=np.zeros(len(own_bins)), results={}))
        of_window = Horizon.between(known, window, bins[:0], bins).cautions
        cautions = (*of_window, *_cautions_of_size(days))
        for caution in cautions:
            warnings.warn(caution, DataWarning, skip_file_prefixes=(PACKAGE,))
        return DaysTraded(
            slices=np.concatenate([day.slices for day in days]),
            results=pd.DataFrame([day.results for day in days]).add_prefix("order_"),
            cautions=cautions,
        )


def _require_time_to_trade(window: Window, known: VolumeData, bins: Bins) -> None:
    if not parts_in(known, window, bins).any():
        start = window.start or "the open"
        raise InputError(f"No tested day trades between {start} and {window.end or 'the close'}.")


def _trade(order: Order, day: BacktestDay, n_paths: int | None, seed: int) -> DayTraded:
    """Plan the order anew before each bin of its window, and trade that bin's slice in full."""
    in_window = day.parts_in(order.window)
    slices = np.zeros(len(day.bins))
    first_plan = None
    for now in np.flatnonzero(in_window).tolist():
        order = order.after(exact(slices.sum()))
        if not order.left:
            break
        market = day.market(now)
        planner = SymbolPlanner(
            market,
            n_paths=n_paths,
            seed=seed,
            horizon_of=partial(day.horizon, now),
            live_bar=market.data.hours.step,
        )
        plan = planner.plan(order)
        _require_room(plan)
        first_plan = first_plan or plan
        slices[now] = plan.planned[0]

    p_finish = np.nan
    if first_plan and first_plan.volume is not None:
        p_finish = chance_of_finishing(first_plan, replanned=True)
    shares = order.shares or 0
    results = {"shares": shares, "filled": exact(slices.sum()) / shares, "p_finish": p_finish}
    return DayTraded(
        slices=slices,
        results=results | _costs(day.bins, in_window, slices),
        is_oversized=bool(first_plan and first_plan.times_usual_volume),
    )


def _cautions_of_size(days: list[DayTraded]) -> Iterator[str]:
    if n_days := sum(day.is_oversized for day in days):
        yield (
            f"On {n_days:,} day(s) the order is more than the market's usual volume in its window, "
            "yet each slice is counted as filled. Check its size, or set max_participation."
        )


def _require_room(plan: Plan) -> None:
    """Refuse the order when `next_slice` would."""
    if plan.lacks_room:
        raise TooLarge(
            f"{plan.order.left:,} shares do not fit under their limits at "
            f"{plan.horizon.index[0]:%Y-%m-%d %H:%M}, where about {plan.left_over:,} would be left "
            "over. To trade as much as fits, set at_cap."
        )


def _costs(day: Bins, in_window: Floats, slices: Floats) -> dict[str, float]:
    """The distance from the window's VWAP, and the impact, over the bins that have a bar."""
    seen = day.observed & (in_window > 0)
    volume = (day.volume * in_window)[seen]
    if not (slices[seen].any() and volume.any()):
        return {"tracking": np.nan, "impact": np.nan}
    return {
        "tracking": tracking_error(volume, slices[seen], carried(day.price)[seen]),
        "impact": impact(volume, slices[seen]),
    }
