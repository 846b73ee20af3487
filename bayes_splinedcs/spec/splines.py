"""Cubic splines as matrices that turn knot heights into a value for every bin."""

import platform
from dataclasses import dataclass
from functools import lru_cache
from hashlib import sha256
from itertools import pairwise

import numpy as np
import scipy

from ..arrays import Floats, Ints
from ..data.calendar.hours import DAY_SECONDS, TradingHours
from ..data.calendar.notation import WEEKDAYS, clock_seconds, clock_text
from ..errors import InputError
from ..files import cached_bytes
from .components import Spline

_MINUTE = 60


@dataclass(frozen=True, eq=False)
class Basis:
    """`matrix @ heights` is the spline in each slot: a bin of the day, or of the week."""

    matrix: Floats
    labels: list[str]
    knot_slots: Floats
    slot_labels: list[str]
    weekday_slots: Ints  # the first slot of each of the seven weekdays

    @property
    def zero_sum_weights(self) -> Floats:
        """The papers' w*: heights are valid if their product with it is zero."""
        return self.matrix.sum(axis=0)


@lru_cache(maxsize=32)  # the symbols of a market share theirs
def build_basis(spline: Spline | None, hours: TradingHours) -> Basis:
    if spline is None:
        return Basis(
            matrix=np.zeros((hours.bins_per_day, 0)),
            labels=[],
            knot_slots=np.zeros(0),
            slot_labels=list(hours.labels),
            weekday_slots=np.zeros(7, np.int64),
        )
    basis = _continuous_basis(spline, hours.continuous)
    return _with_auctions(basis, hours) if hours.opening or hours.closing else basis


def _with_auctions(basis: Basis, hours: TradingHours) -> Basis:
    """An auction is no point on a curve, so its bin gets a height of its own, on every weekday."""
    n_bins, n_continuous = hours.bins_per_day, hours.continuous.bins_per_day
    slots = np.arange(len(basis.matrix) // n_continuous * n_bins)
    auction = hours.is_auction(slots % n_bins)
    curve = np.zeros((len(slots), basis.matrix.shape[1]))
    curve[~auction] = basis.matrix
    knots = np.interp(basis.knot_slots, np.arange(len(basis.matrix)), slots[~auction])
    before, after = [0] * bool(hours.opening), [n_bins - 1] * bool(hours.closing)
    days = [label.rpartition(" ")[0] for label in basis.slot_labels[::n_continuous]]
    return Basis(
        np.column_stack(
            [*(slots % n_bins == s for s in before), curve, *(slots % n_bins == s for s in after)]
        ),
        ["open auction"] * len(before) + basis.labels + ["close auction"] * len(after),
        np.concatenate([before, knots, after]),
        [f"{day} {label}".strip() for day in days for label in hours.labels],
        basis.weekday_slots // n_continuous * n_bins,
    )


def _continuous_basis(spline: Spline, hours: TradingHours) -> Basis:
    periodic = hours.around_the_clock if spline.periodic is None else spline.periodic
    knots = _periodic_knots(spline, hours) if periodic else _natural_knots(spline, hours)
    places, labels = np.array(list(knots.values())), [_label(time) for time in knots]
    _require_distinct(places, labels, hours)
    n_bins = hours.bins_per_day

    groups = [""] if spline.period == "day" else _weekday_groups(spline, hours)
    names = list(dict.fromkeys(groups))
    days = groups if spline.period == "day" else [WEEKDAYS[day] for day in hours.weekdays]
    all_places = (n_bins * np.arange(len(groups))[:, None] + places).ravel()
    if periodic:
        matrix = _periodic(all_places, n_bins * len(groups))
    else:
        matrix = scipy.linalg.block_diag(*[_natural_day(spline, hours, places)] * len(groups))
    shared_by_days = np.kron(np.equal.outer(groups, names), np.eye(len(places)))

    # A stray day off the usual week takes the shape of the last usual day before it.
    day_numbers = np.searchsorted(hours.weekdays, np.arange(7), "right") - 1
    return Basis(
        matrix @ shared_by_days,
        [f"{name} {label}".strip() for name in names for label in labels],
        np.concatenate([n_bins * groups.index(name) + places for name in names]),
        [f"{day} {label}".strip() for day in days for label in hours.labels],
        n_bins * (day_numbers % len(groups)),
    )


def _natural_knots(spline: Spline, hours: TradingHours) -> dict[int, float]:
    """Clock time to position. Every opening and close at which the spline may jump is a knot."""
    if spline.knots is None:
        times = [time for stretch in hours.sessions for time in _rule_of_thumb(*stretch, hours)]
        if not spline.jump_at_breaks:
            times = [time for time in times if time not in dict(hours.sessions[1:])]
    else:
        stretches = hours.sessions if spline.jump_at_breaks else [(hours.open, hours.close)]
        times = [_seconds(knot, hours) for knot in spline.knots]
        for opens, closes in stretches:
            times += [opens, closes] if len(hours.cut_stretch(opens, closes)) > 2 else [opens]
    return {time: _position(time, hours) for time in sorted(times)}


def _rule_of_thumb(opens: int, closes: int, hours: TradingHours) -> list[int]:
    """A knot every hour and a half at most, and more after the open and before the close."""
    if len(hours.cut_stretch(opens, closes)) == 2:
        return [opens]
    first, last = opens + 90 * _MINUTE, closes - 30 * _MINUTE
    n_gaps = max(-((first - last) // (90 * _MINUTE)), 0)
    wanted = [opens + 30 * _MINUTE, *np.linspace(first, last, n_gaps + 1)]
    times = [opens]
    for time in wanted:
        origin = opens if hours.phase is None else hours.phase
        on_grid = origin + round((time - origin) / hours.step) * hours.step
        if times[-1] + 2 * hours.step <= on_grid <= closes - hours.step:
            times.append(on_grid)
    return [*times, closes]


def _periodic_knots(spline: Spline, hours: TradingHours) -> dict[int, float]:
    if spline.knots is None:
        every = max(round(60 * _MINUTE / hours.step), min(3, hours.bins_per_day // 2))
        times = hours.ends[::-every].tolist()
    else:
        times = [_seconds(knot, hours) for knot in spline.knots]
        times = [hours.close if time == hours.open else time for time in times]
    if len(set(times)) < 2:
        raise InputError("A periodic spline needs at least two knots.")
    return {time: _position(time, hours) for time in sorted(times)}


def _seconds(knot: str, hours: TradingHours) -> int:
    time = hours.open + (clock_seconds(knot) - hours.open) % DAY_SECONDS
    if not any(opens <= time <= closes for opens, closes in hours.sessions):
        raise InputError(
            f"The knot at {knot} lies outside the trading hours, {hours.text}. "
            "Move it, or leave out the knots to have them placed."
        )
    return time


def _position(time: int, hours: TradingHours) -> float:
    """As in the papers, a knot sits on the bin that ends at its time, or on an opening bin."""
    position = float(np.interp(time, hours.ends, np.arange(hours.bins_per_day)))
    for opens, _ in hours.sessions:
        first = hours.starts.searchsorted(opens)
        if opens <= time < (opens + hours.step if hours.phase is None else hours.ends[first]):
            return float(first)
    return position


def _label(time: int) -> str:
    return "24:00" if time == DAY_SECONDS else clock_text(time)


def _require_distinct(places: Floats, labels: list[str], hours: TradingHours) -> None:
    for i in np.flatnonzero(np.diff(places) < 1):
        raise InputError(
            f"The knots at {labels[i]} and {labels[i + 1]} are less than a bin apart with bins of "
            f"{hours.step} seconds. Drop one, or use shorter bins."
        )


def _weekday_groups(spline: Spline, hours: TradingHours) -> list[str]:
    names = [WEEKDAYS[day] for day in hours.weekdays]
    if spline.period == "restricted-week" and len(names) > 3:
        names[1:-1] = [f"{names[1]}-{names[-2]}"] * (len(names) - 2)
    return names


def _natural_day(spline: Spline, hours: TradingHours, places: Floats) -> Floats:
    stretches = hours.sessions if spline.jump_at_breaks else hours.sessions[:1]
    edges = [*hours.starts.searchsorted([opens for opens, _ in stretches]), hours.bins_per_day]
    pieces = []
    for begin, end in pairwise(edges):
        inside = places[(begin <= places) & (places < end)]
        if len(inside) == 1:
            pieces.append(np.ones((end - begin, 1)))
        else:
            pieces.append(_cubics(inside, np.eye(len(inside)), "natural", range(begin, end)))
    return scipy.linalg.block_diag(*pieces)


def _periodic(places: Floats, period: int) -> Floats:
    heights = np.eye(len(places))
    knots = np.append(places, places[0] + period)
    return _cubics(knots, np.vstack([heights, heights[0]]), "periodic", range(period))


def _cubics(knots: Floats, heights: Floats, ends: str, slots: range) -> Floats:
    """The cubic spline through each column of `heights`, in each of the slots.

    It is kept in the cache, because importing SciPy's splines takes longer than a whole forecast.
    """

    def interpolate() -> bytes:
        curves = scipy.interpolate.CubicSpline(knots, heights, bc_type=ends)
        return curves(np.array(slots)).tobytes()

    about = knots.tolist(), heights.tolist(), ends, slots, scipy.__version__, platform.machine()
    key = sha256(repr(about).encode()).hexdigest()
    values = np.frombuffer(cached_bytes(key, "spline", interpolate))
    return values.reshape(len(slots), heights.shape[1]).copy()
