"""One symbol's day against its forecast and its usual day, and why they differ, in words."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from pydantic import BaseModel

from ..arrays import Floats
from ..data import Bins
from ..data.drivers.special_days import PREFIX
from ..execution.norms import Norms
from ..execution.vwap import FEW_PATHS
from ..fits.fitted import Fitted
from ..forecasting.predictor import simulate
from ..forecasting.quantiles import quantiles
from ..spec.market_days import MarketDays
from .planner import SEED, Planner

_LEVELS = (0.05, 0.5, 0.95)
_NOTABLE = np.log(1.2)  # a ratio of volumes
_LARGE_MOVE = 2.0  # standard deviations of the price


class SymbolDay(BaseModel):
    """Each list has an entry for each bin. The band holds 90% of the forecast.

    For the bins that are over it is the forecast from before the open, and for the rest, today's.
    """

    symbol: str
    day: str
    halted: bool
    times: list[str]
    volume: list[float | None]
    usual: list[float | None]
    lower: list[float | None]
    median: list[float | None]
    upper: list[float | None]
    n_over: int
    why: list[str]
    cautions: list[str]


class _Day(NamedTuple):
    grid: Bins
    so_far: Bins
    usual: Floats
    foreseen: Floats  # paths of the whole day, from before the open
    rest: Floats  # and of what is left of it, from now


def symbol_day(planner: Planner) -> SymbolDay:
    """After the close, that of the day just ended, unless an order waits for the next."""
    state, symbol, venue = planner.state, planner.symbol, planner.venue
    fit = state.fit_of(symbol)
    data, so_far = fit.data, fit.data.today()
    if not len(so_far) and len(data) > len(fit.sample) and not state.working(symbol, planner.now):
        so_far = data.state.history.today.bins
    number = int((so_far if len(so_far) else data.future(1)).day.view(np.int64)[0])
    grid, n_over = data.state.timetable.day_grid(number), len(so_far)
    evening = fit.as_of(venue.shown(venue.span(number)[0])) if n_over else fit
    if len(evening.data.today()):  # the sample itself ends during this day
        evening = fit
    norms = Norms.before(number, data, len(data) - n_over, len(fit.sample))
    usual = norms.mean[grid.position]
    foreseen = _paths(evening, grid) if evening is not fit or not n_over else usual[None]
    rest = _paths(fit, grid[n_over:]) if n_over < len(grid) else foreseen[:, :0]
    band = np.hstack([quantiles(foreseen, _LEVELS)[:, :n_over], _band(rest)])
    day = _Day(grid, so_far, usual, foreseen, rest)
    columns = np.append(so_far.volume, grid.volume[n_over:]), usual, *band
    names = "volume", "usual", "lower", "median", "upper"
    return SymbolDay(
        symbol=symbol,
        day=str(grid.day[0]),
        halted=symbol in state.halted,
        times=list(grid.index.strftime("%H:%M")),
        **{name: _with_nulls(values) for name, values in zip(names, columns, strict=True)},
        n_over=n_over,
        why=[*_so_far(day), *_before_the_open(day, fit), *_price(day, fit), *_to_come(day)],
        cautions=list(fit.cautions(data.future(1))),
    )


def _paths(fit: Fitted, future: Bins) -> Floats:
    """A model with no density has one path, which is its mean."""
    paths = simulate(fit.forecaster, future, FEW_PATHS, SEED)
    return fit.forecaster.profile(future)[None] if paths is None else paths


def _band(paths: Floats) -> Floats:
    return quantiles(paths, _LEVELS) if paths.size else np.empty((len(_LEVELS), 0))


def _with_nulls(values: Floats) -> list[float | None]:
    return [value if np.isfinite(value) else None for value in values.tolist()]


def _against_usual(volume: float, usual: float) -> str:
    ratio = volume / usual
    if ratio >= 2:
        return f"{ratio:,.1f} times the usual"
    if abs(ratio - 1) < 0.05:
        return "about as usual"
    return f"{abs(ratio - 1):.0%} {'above' if ratio > 1 else 'below'} the usual"


def _so_far(day: _Day) -> Iterator[str]:
    seen = np.flatnonzero(day.so_far.observed & np.isfinite(day.usual[: len(day.so_far)]))
    volume, usual = day.so_far.volume[seen], day.usual[seen]
    if not usual.sum():
        return
    total, verdict = volume.sum(), ""
    if len(day.foreseen) > 1:
        lower, _, upper = np.quantile(day.foreseen[:, seen].sum(axis=1), _LEVELS)
        place = "above" if total > upper else "below" if total < lower else "within"
        verdict = f" That is {place} the range that was forecast before the open."
    span = "The day's volume was" if len(day.so_far) == len(day.grid) else "Volume so far is"
    yield f"{span} {_against_usual(total, usual.sum())}.{verdict}"
    excess = (volume - usual) * np.sign(total - usual.sum())
    if len(seen) < 3 or abs(np.log(max(total / usual.sum(), 1e-9))) < _NOTABLE:
        return
    if excess.max() > excess.sum() / 2:
        row = excess.argmax()
        yield (
            f"Most of the difference is in the {day.grid.index[seen[row]]:%H:%M} bin, which was "
            f"{_against_usual(volume[row], usual[row] or np.nan)}."
        )
    else:
        kind = "heavier" if total > usual.sum() else "lighter"
        yield f"The difference is broad: {(excess > 0).sum()} of {len(seen)} bins were {kind}."


def _before_the_open(day: _Day, fit: Fitted) -> Iterator[str]:
    grid, data = day.grid, fit.data
    marks = {"a half day": grid.half_day[0], "the month's last trading day": grid.month_end[0]}
    days = getattr(fit.model, "market_days", None)
    exchange = (days if isinstance(days, MarketDays) else MarketDays()).marks(
        grid, data.hours.calendar
    )
    marks["an options expiry"] = exchange.expiry[0]
    marks["an index review"] = exchange.index_review[0] or exchange.quarterly_review[0]
    marks |= {
        f"marked as {name.removeprefix(PREFIX)}": grid.regressors[:, n].any()
        for n, name in enumerate(data.regressor_names)
        if name.startswith(PREFIX)
    }
    if named := [name for name, holds in marks.items() if holds]:
        yield f"The day is {' and '.join(named)}."
    for n, name in enumerate(data.event_names):
        if len(times := grid.index[grid.events[:, n] > 0]):
            yield f"The calendar has an event ({name}) at {', '.join(times.strftime('%H:%M'))}."
    known = np.isfinite(day.usual)
    if not (usual := day.usual[known].sum()):
        return
    expected = _typical_total(day.foreseen[:, known])
    if abs(np.log(max(expected / usual, 1e-9))) > _NOTABLE or not len(day.so_far):
        n_before = len(data) - len(day.so_far)
        recent = data.since(max(n_before - 3 * data.bins_per_day, 0))
        recent = recent[: len(recent) - len(day.so_far)]
        level = np.nansum(recent.volume) / max(int(recent.observed.sum()), 1)
        yield (
            f"Before the open, the forecast for the day was {_against_usual(expected, usual)}. "
            f"The last three days were {_against_usual(level, day.usual[known].mean())}."
        )


def _typical_total(paths: Floats) -> float:
    """The mean, to go with the usual day's, but without the rare path that would swamp it."""
    totals = paths.sum(axis=1)
    return float(np.minimum(totals, np.quantile(totals, 0.99)).mean())


def _price(day: _Day, fit: Fitted) -> Iterator[str]:
    prices, volatility = day.so_far.price[day.so_far.price > 0], fit.volatility
    before = fit.data.state.history.today.price_before
    if len(prices) and before > 0:
        move = prices[-1] / before - 1
        spread = np.sqrt(volatility.level * volatility.shape[day.so_far.position].sum())
        if abs(move) > _LARGE_MOVE * spread:
            yield (
                f"The price is {'up' if move > 0 else 'down'} {abs(move):.1%} since the last "
                "close. That is a large move, and such moves tend to bring volume."
            )


def _to_come(day: _Day) -> Iterator[str]:
    usual = day.usual[len(day.so_far) :]
    if len(day.so_far) and (total := np.nansum(usual)):
        expected = _typical_total(day.rest[:, np.isfinite(usual)])
        yield f"The rest of the day is expected to be {_against_usual(expected, total)}."
