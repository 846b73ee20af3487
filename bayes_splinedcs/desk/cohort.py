"""For the short cut: symbols whose day looks the same to the kernel, filtered side by side.

The paths are those of each symbol's own fit to the last bit. What a cohort spares is making that
fit, and preparing the kernel anew for each symbol.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from hashlib import sha256
from typing import Any, Self

import numpy as np

from ..arrays import Floats
from ..data import Bins
from ..data.grid.auctions import Auctions
from ..distributions.registry import CLASSICAL
from ..execution.norms import Norms
from ..execution.tradable import Standing
from ..forecasting.score_driven import Draws, ScorePredictor
from ..recursion import draws as kernel
from ..recursion.coefficients import series_of
from ..spec.equations import registered
from .prepared import Preparations, Prepared
from .tape import Tape
from .ticket_planner import SEED, unconverged

_OBSERVED = ("volume", "price", "open", "high", "low")  # the rows of `Tape.values`


@dataclass(eq=False)
class CohortMember:
    """What holds for one symbol all day, and its states after the first `n_filtered` bins."""

    tape: Tape
    draws: Draws
    standing: Standing
    auctions: Auctions
    cohort: tuple[Any, ...]  # the same for those that can share a kernel's call
    opening_states: Floats
    states: Floats
    n_filtered: int = 0
    n_rewrites: int = 0  # the tape's count of changed bars when `states` were filtered

    @classmethod
    def of(
        cls, symbol: str, tape: Tape, preparations: Preparations, digests: "DayDigests"
    ) -> Self | None:
        """None unless its fit is a point estimate of volume, with a built-in form and density."""
        predictor = tape.evening.forecaster
        if not (isinstance(predictor, ScorePredictor) and tape.evening.n_frozen):
            return None
        draws = predictor.draws
        if len(draws) > 1 or draws.form.returns or _has_users_components(draws):
            return None
        if draws.design.law not in CLASSICAL.values() or tape.evening.data.state.feed.count_trades:
            return None
        prepared = preparations.of(symbol, tape, draws)
        draws.quantile_nodes = prepared.quantile_nodes
        auctions = tape.evening.data.auctions
        return cls(
            auctions=auctions,
            tape=tape,
            draws=draws,
            standing=_standing(tape, prepared),
            cohort=(tape.venue, draws.layout, digests.of(tape, draws), _outline(auctions)),
            opening_states=predictor.states,
            states=predictor.states,
        )

    @property
    def norms(self) -> Norms:
        return self.standing.norms


def _outline(auctions: Auctions) -> tuple[Any, ...]:
    """All of the auctions on which the horizon of a whole day depends.

    Each symbol's have their own part of their bin, which matters only if it is none of it or all.
    """
    return auctions.times, *(each and (each.part == 0, each.part == 1) for each in auctions)


def _has_users_components(draws: Draws) -> bool:
    users_own = set(registered().values())
    return any(type(component) in users_own for component in draws.form.components)


class DayDigests:
    """Tells apart the days that look different to the kernel. It is kept for one request."""

    def __init__(self) -> None:
        self._known: dict[tuple[Any, ...], bytes] = {}

    def of(self, tape: Tape, draws: Draws) -> bytes:
        """Symbols with the very same model and bins have the same, but for their regressors."""
        if draws.design.regressors or draws.design.events:
            return _digest_of_day(draws, tape.grid)
        key = id(tape.evening.model), tape.grid, draws.layout
        if key not in self._known:
            self._known[key] = _digest_of_day(draws, tape.grid)
        return self._known[key]


def _digest_of_day(draws: Draws, day: Bins) -> bytes:
    """Of all that the kernel knows of the day in advance."""
    series = series_of(draws.design, day)
    places = series.slot, series.position, series.first
    arrays = *places, *series.features.values(), day.start, day.closes
    return sha256(b"".join(each.tobytes() for each in arrays)).digest()


def _standing(tape: Tape, prepared: Prepared) -> Standing:
    evening = tape.evening
    data = evening.data
    return Standing(
        data=data,
        forecaster=evening.forecaster,
        volatility=prepared.volatility,
        norms=Norms.before(tape.day, data, len(data), len(evening.sample), prepared.usual),
        doubts=tuple(data.cautions(tape.grid, has_begun=True)),
        problems=unconverged(evening),
    )


class Cohort:
    """Members that have the same number of bins so far. Each array has a row for each.

    Making a cohort brings its members' states up to those bins.
    """

    def __init__(self, members: Sequence[CohortMember], n_bins: int) -> None:
        self.members = members
        self.first = members[0]
        self.n_bins = n_bins
        values = np.array([each.tape.values[:, :n_bins] for each in members])
        self._observed = dict(zip(_OBSERVED, values.transpose(1, 0, 2), strict=True))
        self.volume = self._observed["volume"]
        self.price = self._observed["price"]
        self._simulators: dict[int, Callable[..., Floats]] = {}  # by their number of paths
        for n_filtered, rows in self._rows_by_progress().items():
            if n_filtered < n_bins:
                self._filter(rows, n_filtered)

    def paths(self, rows: Sequence[int], n_paths: int) -> Floats:
        """These members' volume over the rest of the day, with the shape (rows, bins, paths)."""
        n_ahead = len(self.first.tape.grid) - self.n_bins
        if n_paths not in self._simulators:
            self._simulators[n_paths] = self._simulator(n_paths)
        simulate = self._simulators[n_paths]
        volume = np.empty((len(rows), n_ahead, n_paths))
        for own, row in zip(volume, rows, strict=True):
            member = self.members[row]
            innovations = member.draws.innovations_by_bin(n_paths, n_ahead, SEED)
            np.exp(simulate(member.draws.c, member.states, innovations), out=own)
        return volume

    def _simulator(self, n_paths: int) -> Callable[..., Floats]:
        draws = self.first.draws
        series = series_of(draws.design, self.first.tape.grid[self.n_bins :])
        return kernel.point_simulator(draws.layout, series, n_paths)

    def _rows_by_progress(self) -> dict[int, list[int]]:
        """By the bins that they have filtered. One whose bars were changed starts the day again."""
        rows = defaultdict(list)
        for row, member in enumerate(self.members):
            if member.n_rewrites != member.tape.n_rewrites:
                member.states = member.opening_states
                member.n_filtered = 0
                member.n_rewrites = member.tape.n_rewrites
            rows[member.n_filtered].append(row)
        return rows

    def _filter(self, rows: list[int], begin: int) -> None:
        """Move these members on from bin `begin`, in one call of the kernel."""
        members = [self.members[row] for row in rows]
        draws = self.first.draws
        new_bins = self.first.tape.grid[begin : self.n_bins]
        series = series_of(draws.design, new_bins).given(**self._inputs(rows, begin))
        coefficients = np.concatenate([each.draws.c for each in members])
        before = np.concatenate([each.states for each in members])
        after = kernel.filter_draws(draws.layout, series, coefficients, before)[0]
        for member, states in zip(members, after, strict=True):
            member.states = states[None].copy()
            member.n_filtered = self.n_bins

    def _inputs(self, rows: list[int], begin: int) -> dict[str, Floats]:
        """What the kernel reads of these members' bars, with the shape (members, bins).

        A bin's inputs depend on no other bin, so all the members' bins are laid end to end.
        """
        observed = self._observed | {"return_sign": self._return_signs()}
        columns: dict[str, Any] = {
            name: values[rows, begin:].ravel() for name, values in observed.items()
        }
        repeated: Any = np.tile(np.arange(begin, self.n_bins), len(rows))
        end_to_end = replace(self.first.tape.grid[repeated], **columns)
        inputs = series_of(self.first.draws.design, end_to_end).inputs
        return {name: values.reshape(len(rows), -1) for name, values in inputs.items()}

    def _return_signs(self) -> Floats:
        """The sign of each bin's return since the last known price, or 0 if there is none."""
        price_before = [each.tape.price_before for each in self.members]
        prices = np.column_stack([price_before, self.price])
        known = np.where(np.isnan(prices), 0, np.arange(prices.shape[1]))
        last_known = np.maximum.accumulate(known, axis=1)
        carried = np.take_along_axis(prices, last_known, axis=1)
        return np.nan_to_num(np.sign(np.diff(carried, axis=1)))
