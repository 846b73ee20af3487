"""One symbol's day for the page's chart: each bin's volume, its forecast, and its usual volume."""

import numpy as np
from pydantic import BaseModel

from ..arrays import Floats
from ..data import Bins
from ..execution.norms import Norms
from ..execution.weights import FEW_PATHS
from ..fits.fitted import Fitted
from ..forecasting.predictor import simulate
from ..forecasting.quantiles import quantiles
from .advice import for_a_desk
from .explanation import BAND_LEVELS, DayVolumes, explain
from .ticket_planner import SEED, TicketPlanner
from .venue import Venue


class SymbolDay(BaseModel):
    """A symbol's day against its forecast and its usual day. Each list has an entry for each bin.

    The band from `lower` to `upper` holds 90% of the forecast. For the first `n_over` bins, which
    are over, that is the forecast from before the open. For the rest it is the current one.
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


def symbol_day(planner: TicketPlanner) -> SymbolDay:
    fit = planner.state.fit_of(planner.symbol)
    day = _day_volumes(fit, _bins_so_far(fit, planner), planner.venue)
    n_over = len(day.so_far)
    volume = np.append(day.so_far.volume, day.grid.volume[n_over:])
    lower, median, upper = _forecast_band(day)
    return SymbolDay(
        symbol=planner.symbol,
        day=str(day.grid.day[0]),
        halted=planner.symbol in planner.state.halted,
        times=list(day.grid.index.strftime("%H:%M")),
        volume=_with_nulls(volume),
        usual=_with_nulls(day.usual),
        lower=_with_nulls(lower),
        median=_with_nulls(median),
        upper=_with_nulls(upper),
        n_over=n_over,
        why=explain(day, fit),
        cautions=[for_a_desk(each) for each in fit.cautions(fit.data.future(1))],
    )


def _bins_so_far(fit: Fitted, planner: TicketPlanner) -> Bins:
    """Return today's bins, or between days the last day's, unless an order waits for the next."""
    today = fit.data.today()
    if len(today):
        return today
    has_had_live_bars = len(fit.data) > len(fit.sample)
    if has_had_live_bars and not planner.state.working(planner.symbol, planner.now):
        return fit.data.state.history.today.bins
    return today  # which is empty, so that the coming day is shown


def _day_volumes(fit: Fitted, so_far: Bins, venue: Venue) -> DayVolumes:
    data = fit.data
    n_over = len(so_far)
    bins_of_day = so_far if n_over else data.future(1)
    day_number = int(bins_of_day.day.view(np.int64)[0])
    grid = data.state.timetable.day_grid(day_number)
    norms = Norms.before(day_number, data, len(data) - n_over, len(fit.sample))
    usual = norms.mean[grid.position]

    if not n_over:
        paths_before_open = _simulate(fit, grid)
    elif (earlier_fit := _fit_before_open(fit, venue, day_number)) is not None:
        paths_before_open = _simulate(earlier_fit, grid)
    else:  # no forecast was made, so the usual day stands in as its one path
        paths_before_open = usual[None]

    if n_over < len(grid):
        paths_of_rest = _simulate(fit, grid[n_over:])
    else:
        paths_of_rest = np.empty((len(paths_before_open), 0))

    return DayVolumes(
        grid=grid,
        so_far=so_far,
        usual=usual,
        paths_before_open=paths_before_open,
        paths_of_rest=paths_of_rest,
    )


def _fit_before_open(fit: Fitted, venue: Venue, day_number: int) -> Fitted | None:
    """Take the fit back to a day's open. Return None if its sample runs into that day."""
    earlier = fit.as_of(venue.shown(venue.span(day_number).opens))
    if earlier is fit or len(earlier.data.today()):
        return None
    return earlier


def _simulate(fit: Fitted, future: Bins) -> Floats:
    """Return paths of volume over some bins. A model with no density has one, which is its mean."""
    paths = simulate(fit.forecaster, future, FEW_PATHS, SEED)
    if paths is None:
        return fit.forecaster.profile(future)[None]
    return paths


def _forecast_band(day: DayVolumes) -> Floats:
    """Return a row for each of the band's levels, with a column for each bin of the day."""
    n_over = len(day.so_far)
    past = quantiles(day.paths_before_open, BAND_LEVELS)[:, :n_over]
    if not day.paths_of_rest.size:
        return past
    return np.hstack([past, quantiles(day.paths_of_rest, BAND_LEVELS)])


def _with_nulls(values: Floats) -> list[float | None]:
    """Return a list with None for each value that JSON cannot hold."""
    return [value if np.isfinite(value) else None for value in values.tolist()]
