"""One order against one simulation of its horizon, in plain arrays."""

import copy
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints
from ..data import Bins, VolumeData
from ..forecasting import partial_bin
from ..forecasting.forecast import interval_bounds
from ..forecasting.predictor import Predictor, simulate
from ..forecasting.quantiles import quantiles, share_bands
from . import vwap
from .horizon import Horizon, times_in
from .lots import Manner, TooLarge, caps_of, exact, slice_order
from .norms import Norms
from .order import Order
from .resampled_paths import PastErrors, Resampled
from .tracking import Problem, risk_of
from .volatility import Volatility

VOLUME_QUANTILES = (5, 25, 50, 75, 95)
MOST_DAYS = 64  # through which an order that does not fit is followed
_LATE = 0.1  # the part of the market's volume after which an order not yet begun is warned of


class Tradable(Protocol):
    """All that execution knows of a fit: one symbol as it stands now."""

    @property
    def data(self) -> VolumeData: ...
    @property
    def forecaster(self) -> Predictor: ...
    @property
    def volatility(self) -> Volatility: ...
    @property
    def norms(self) -> Norms: ...
    @property
    def problems(self) -> tuple[str, ...]: ...
    def cautions(self, future: Bins) -> tuple[str, ...]: ...


class Standing(NamedTuple):
    """A symbol during a day, for a plan that is given its horizon. It spares updating the data."""

    data: VolumeData  # as of some earlier time
    forecaster: Predictor
    volatility: Volatility
    norms: Norms
    doubts: tuple[str, ...] = ()
    problems: tuple[str, ...] = ()

    def cautions(self, future: Bins) -> tuple[str, ...]:
        return self.doubts


class Completion(NamedTuple):
    """Of an order that is traded at its cap. Each is None if it lies beyond `MOST_DAYS`."""

    time: pd.Timestamp | None  # by which it is done as likely as not
    days: int | None  # the fewest over which `schedule` can plan it


class Allotment(NamedTuple):
    """An order's place under a cap that it shares, for each of its rows."""

    part: Floats  # of its own cap
    shares: Floats | None  # the most that it may take; None if the orders fit as they are
    n_orders: int


class Plan:
    allotment: Allotment | None = None

    def __init__(
        self,
        market: Tradable,
        order: Order,
        paths: int | None,
        seed: int,
        horizon: Horizon | None = None,
    ) -> None:
        """By default the `horizon` is what is left of the order's window."""
        self.market, self.order, self.seed = market, order, seed
        self.rule = vwap.resolve_rule(market.forecaster, order.rule)
        self.n_paths = vwap.default_paths(self.rule) if paths is None else paths
        self.horizon = horizon or Horizon.of(market.data, order.window)

    def within(self, allotment: Allotment) -> Self:
        plan = copy.copy(self)
        plan.allotment = allotment
        for name in ("caps", "planned"):
            vars(plan).pop(name, None)
        return plan

    @cached_property
    def factors(self) -> Floats | None:
        """For each of the future's bins, from what has been seen of the one under way."""
        future, gone, seen = self.horizon.future, self.horizon.gone, self.horizon.seen
        return partial_bin.factors(self.market.forecaster, future, gone, seen) if gone else None

    @cached_property
    def paths(self) -> Floats | None:
        """Of the future's bins, each at the size of a whole one."""
        model, future = self.market.forecaster, self.horizon.future
        paths = simulate(model, future, self.n_paths, self.seed)
        if paths is None and self.rule == "tracking":
            paths = simulate(Resampled(model, self._past_errors), future, self.n_paths, self.seed)
        return paths if paths is None or self.factors is None else paths * self.factors

    @cached_property
    def variances(self) -> Floats | None:
        """Of the return in each bin of `paths`, if the model has returns."""
        return self.market.forecaster.variances(self.horizon.future, self.n_paths, self.seed)

    @cached_property
    def _past_errors(self) -> PastErrors:
        return PastErrors.before(self.horizon.future, self.market.data)

    @cached_property
    def volume(self) -> Floats | None:
        """The paths in the horizon's rows."""
        return None if self.paths is None else self.horizon.part_of(self.paths)

    @cached_property
    def market_caps(self) -> Floats | None:
        """What `max_participation` allows in each row."""
        cap = self.order.max_participation
        return None if cap is None else caps_of(self.volume, cap)

    @property
    def close_limits(self) -> Floats:
        order, part = self.order, self.order.max_close
        closing = self.horizon.bins.last & (part is not None)
        return np.where(closing, exact((part or 0) * (order.shares or 0)), order.shares or 0)

    @property
    def part_of_cap(self) -> Floats:
        return self.allotment.part if self.allotment else np.ones(len(self.horizon.parts))

    @cached_property
    def caps(self) -> Floats | None:
        """The most that each row may take, by all of the order's limits."""
        if self.allotment and self.allotment.shares is not None:
            return self.allotment.shares
        caps = self.market_caps
        if self.order.max_close is None:
            return caps
        return self.close_limits if caps is None else np.minimum(caps, self.close_limits)

    @cached_property
    def planned(self) -> Ints | Floats:
        """The slices of what is left, or of as much of it as fits."""
        return self.slices(self.order.left, at_cap=True)

    @property
    def left_over(self) -> float:
        return 0 if self.caps is None else exact(self.order.left - self.planned.sum())

    @property
    def n_days(self) -> int:
        return int(self.horizon.future.last.sum())

    @cached_property
    def market_traded(self) -> float:
        horizon = self.horizon
        whole = self.market.volatility.filled(horizon.past) @ horizon.past_parts
        return float(whole) + horizon.seen * horizon.inside

    @cached_property
    def problem(self) -> Problem:
        horizon, paths = self.horizon, vwap.require_density(self.paths)
        known = self.market.volatility, horizon.future.position, paths, self.variances
        variance, lag = risk_of(*known, horizon.length)
        volume, variance = horizon.part_of(paths), horizon.leading_to(variance)
        return Problem.of(volume, variance, self.market_traded, lag).at(self.order.patience)

    @property
    def size(self) -> float:
        """Of the order that is held against this window: without what was done before it opened."""
        return exact(self.order.shares or 0) if self.horizon.begun else self.order.left

    def cautions(self) -> tuple[str, ...]:
        found = self.market.cautions(self.horizon.future) + self.horizon.cautions
        order = self.order
        unbegun = order.shares and not (order.traded or order.window.start or order.window.since)
        if self.rule == "tracking" and unbegun and self.problem.reached > _LATE:
            found += (
                "None of the order is traded and the day is well under way, so it hurries to catch "
                "up with the whole day's VWAP. Set traded, or start for the VWAP from that time.",
            )
        if (
            self.rule == "tracking"
            and self.paths is not None
            and len(self.paths) == 1 < self.n_paths
        ):
            found += (
                "There are too few past days to judge this model's errors, so it has no lag.",
            )
        if order.left and order.max_participation is None:
            slots = self.horizon.future.position[self.horizon.rows]
            usual = self.market.norms.mean[slots]
            if (
                0
                < (usual := np.where(self.horizon.parts > 0, usual, 0) @ self.horizon.parts)
                < order.left
            ):
                found += (
                    f"The order is {order.left / usual:,.1f} times the market's usual volume in "
                    "its window. Check its size, or set days and max_participation.",
                )
        if self.allotment and self.allotment.shares is not None:
            found += (
                f"{self.allotment.n_orders} orders share the symbol's cap, which slows them.",
            )
        if (order.at_cap or self.rule == "pov") and self.left_over:
            found += (
                f"It does not fit under its cap, so it trades at the cap and about "
                f"{self.left_over:,} shares will be left over.",
            )
        return found

    def weights(self, left: float | None = None) -> Floats:
        """For the last `left` shares of the order. With none, for one level with the market."""
        if self.rule == "pov":
            slices = self.slices(left or self.order.left, self.horizon.parts)
            return vwap.normalise(slices.astype(float), self.horizon.parts == 0)
        if self.rule != "tracking":
            return self._weights_of_any_order
        room = np.where(self.horizon.parts > 0, np.inf, 0.0)
        if not left:
            return self.problem.weights(self.problem.reached, room)
        size = self.size if self.horizon.begun else left
        if self.caps is not None:
            lot = self.order.lot
            # A bin under one lot keeps a trace of room, for the odd shares.
            room = np.minimum(room, np.maximum(self.caps // lot * lot / size, 1e-12))
        return self.problem.weights(1 - left / size, room)

    def slices(self, left: float, weights: Floats | None = None, at_cap: bool = False) -> Any:
        weights = self.weights(left) if weights is None else weights
        try:
            return slice_order(weights, left, self.order.lot, self.caps, self._manner(left, at_cap))
        except TooLarge as error:
            if self.order.max_participation is None:
                raise TooLarge(f"{left:,} shares do not fit under max_close. Raise it.") from None
            raise TooLarge(f"{error} {_advice(self.completion())}") from None

    def _manner(self, left: float, at_cap: bool) -> Manner:
        order, eager, behind = self.order, self.rule == "pov", 0.0
        if order.min_slice and not eager and (traded := self.market_traded):
            # Planned anew at each bin, small slices would be put off until the close.
            usual = self.market.volatility.filled(self.horizon.bins) @ self.horizon.parts
            rest = usual if self.volume is None else np.median(self.volume.sum(axis=1))
            behind = float(left - self.size * rest / (traded + rest))
        return Manner(at_cap or order.at_cap or eager, eager, order.min_slice, behind)

    def weight_columns(self, interval: float | None) -> dict[str, Any]:
        bounds = None if interval is None else interval_bounds(interval)
        weights = self.weights(self.order.left)
        columns, cumulative = {"weight": weights}, {"cumulative": np.cumsum(weights)}
        if bounds and (volume := self.volume) is not None:
            each, so_far = share_bands(volume if volume.max() else weights[None], bounds)
            columns["weight_lower"], columns["weight_upper"] = each
            cumulative["cumulative_lower"], cumulative["cumulative_upper"] = so_far
        return columns | cumulative

    def columns(self, interval: float | None) -> dict[str, Any]:
        """Those of a schedule, but for its times."""
        columns, order = self.weight_columns(interval), self.order
        plain = interval is None and self.rule == "ratio" and order.max_participation is None
        if (volume := None if plain else self.volume) is not None:
            found = quantiles(volume, [percent / 100 for percent in VOLUME_QUANTILES])
            columns |= zip((f"volume_q{q:02d}" for q in VOLUME_QUANTILES), found, strict=True)
        if order.shares is not None:
            columns["shares"] = self.slices(order.left, columns["weight"])
            if volume is not None and (cap := order.max_participation) is not None:
                columns["p_exceed"] = (columns["shares"] > cap * volume).mean(axis=0)
        return columns

    def fits(self) -> bool:
        """Whether what is left of the order can be cut into slices under the caps."""
        return not self.left_over

    def completion(self) -> Completion:
        order, days = self.order, self.n_days
        if order.max_participation and self.allotment:
            part = max(float(self.part_of_cap.mean()), 1e-9)
            order = replace(order, max_participation=min(order.max_participation * part, 1))
        while True:
            days = min(4 * days, max(MOST_DAYS, days))
            longer = replace(order, window=order.window._replace(days=days, expires=None))
            plan = Plan(self.market, longer, min(self.n_paths, vwap.FEW_PATHS), self.seed)
            if plan.fits() or days >= MOST_DAYS:
                return plan._completion()

    def _completion(self) -> Completion:
        horizon, bins = self.horizon, self.horizon.bins
        possible = (self.order.max_participation or 1) * vwap.require_density(self.volume)
        reached = np.median(np.cumsum(possible, axis=1), axis=0) >= self.order.left
        closes = np.flatnonzero(np.append(bins.day[1:] != bins.day[:-1], True))
        last = next((row for row in closes.tolist() if self._fits_in(row + 1)), None)
        future = horizon.future
        return Completion(
            times_in(bins, horizon.ends)[reached.argmax()] if reached.any() else None,
            None if last is None else int(future.last[future.day <= bins.day[last]].sum()),
        )

    def _fits_in(self, n_rows: int) -> bool:
        if self.caps is None:
            return True
        caps, order = self.caps[:n_rows], self.order
        manner = Manner(least=order.min_slice)
        try:
            slice_order(vwap.normalise(caps, False), order.left, order.lot, caps, manner)
        except TooLarge:
            return False
        return True

    @cached_property
    def _weights_of_any_order(self) -> Floats:
        horizon = self.horizon
        if self.rule == "share":
            return vwap.expected_shares(self.volume, horizon.traded, horizon.parts == 0)
        weights = vwap.ratio_weights(self.market.forecaster, horizon.future)
        weights = horizon.part_of(weights if self.factors is None else weights * self.factors)
        return weights / weights.sum()


def _advice(completion: Completion) -> str:
    time, days = completion
    when = f"by about {time:%Y-%m-%d %H:%M}" if time else f"after more than {MOST_DAYS} days"
    longer = f"set days={days}" if days else "trade less"
    return (
        f"At the cap they would be done {when}. Raise the cap, widen the window, or {longer}. "
        "To trade as much as the cap allows, set at_cap."
    )
