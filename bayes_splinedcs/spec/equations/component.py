"""What a component is: its parameters, and its equations.

The equations are plain arithmetic, written once. On PyTensor's variables they make the scan, and
on the compiler's they make the kernel, whose adjoint follows from them.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from ...arrays import Floats, Named, Tensor
from ...data import Bins, TradingHours
from ...distributions.base import ErrorLaw
from ..defaults import normal
from ..market_days import Marks, marks_of
from ..parameter import Parameter
from ..return_scales import ReturnScales
from ..scales import Scales
from ..specification import Specification
from ..splines import Basis

EDGES = ["open", "morning", "afternoon", "close"]


@dataclass(frozen=True, eq=False)
class Setting:
    """A specification, and what the estimation sample decides.

    A slot is a bin's place in the spline's period: the day, or the week.
    """

    spec: Specification
    law: ErrorLaw
    hours: TradingHours
    scales: Scales
    basis: Basis
    daily: Basis  # the default knots, for what else varies through the day
    events: tuple[str, ...]
    regressors: dict[str, float]  # each one's largest size
    zeros_move: bool
    return_scales: ReturnScales = ReturnScales()  # noqa: RUF009

    @cached_property
    def position(self) -> np.ndarray:
        """Of each slot, in its day."""
        return np.arange(len(self.basis.matrix)) % self.hours.bins_per_day

    @cached_property
    def edges(self) -> Floats:
        """A row for each of EDGES: the first bin, the hour or so after it, and their mirrors."""
        time = np.linspace(0, 1, self.hours.bins_per_day)
        first, morning = time == 0, np.exp(-time / 0.15)
        return np.array([first, morning, morning[::-1], first[::-1]])[:, self.position]

    def marks(self, bins: Bins) -> Marks:
        return marks_of(self.spec.market_days, bins, self.hours.calendar)

    def curve(self, knots: Tensor, edges: Tensor) -> Tensor:
        """In each slot, from the parameters that `through_the_day` and `at_edges` describe."""
        return knots @ self.daily.matrix[self.position].T + edges @ self.edges


class Now(dict[str, Tensor]):
    """All that a step sees of one bin, by name: coefficients, inputs, sums, states and memories.

    `first` is 1 if the bin opens a day, and `xp` holds exp, log, sigmoid, where and the like.
    """

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(f"A step has no {name}. It has {', '.join(self)}.") from None


class Scores(NamedTuple):
    """What a bin's volume says. All are zero if it is missing."""

    u: Tensor = 0.0  # of the log scale
    signed: Tensor = 0.0  # sign(-return) times how far u is above its lowest, as in u + nu xi
    width: Tensor = 0.0  # of the widening
    zero: Tensor = 0.0  # of the logit of a zero
    volatility: Tensor = 0.0  # of the log scale of the return, in a model that has returns
    leverage: Tensor = 0.0  # sign(-return) (volatility + 1)


@dataclass(frozen=True)
class Component:
    """Its fields say all that its step depends on, since equal components share compiled code."""

    switch: ClassVar[str]  # the setting of the model that turns it on
    moves_zeros: ClassVar[bool] = True  # whether a moving chance of no trade follows its term
    linear: ClassVar[bool] = (
        False  # whether `update` is so in the scores, which analytic means need
    )
    inputs: ClassVar[tuple[str, ...]] = ()  # numbers known before each bin; see `series`
    sums: ClassVar[tuple[str, ...]] = ()  # each a bin's features times the coefficient of its name
    # A memory holds a number for each bin of the day. A step reads its own bin's, and `update`
    # gives what to add. That takes effect overnight, once the memory has been multiplied by
    # decay_<name>. Given a reach_<name>, other bins get that to the power of their distance.
    memories: ClassVar[tuple[str, ...]] = ()

    @classmethod
    def of(cls, on: Setting) -> Iterator[Self]:
        """As many as the model has."""
        if on.spec.uses(cls.switch):
            yield cls()

    @classmethod
    def defines(cls, method: str) -> bool:
        """Whether it has that method of its own."""
        return getattr(cls, method) is not getattr(Component, method)

    @property
    def label(self) -> str:
        """The column of `Fit.components` that shows its term."""
        return self.switch

    @property
    def states(self) -> tuple[str, ...]:
        """Numbers that start at zero, and that `enter` and `update` move."""
        return ()

    def parameters(self, on: Setting) -> Iterator[Parameter]:
        yield from ()

    def derived(self, on: Setting, v: Named, xp: Any) -> Named:
        """Parameters that follow from those in `v`, to be reported beside them."""
        return {}

    def coefficients(self, on: Setting, v: Named, c: Named, xp: Any) -> Named:
        """What steps read, from the parameters `v` and the earlier components' coefficients `c`.

        The last axis of each has length 1, or runs over the slots, or over the features of a sum.
        """
        return {}

    def series(self, on: Setting, bins: Bins) -> Mapping[str, Floats]:
        """A vector for each of `inputs`, and a matrix of features for each of `sums`."""
        return {}

    def enter(self, now: Now) -> Named:
        """The states that change as the bin begins."""
        return {}

    def log_scale(self, now: Now) -> Tensor:
        """Its term of lambda."""
        return 0.0

    def widening(self, now: Now) -> Tensor:
        """Its term of the log of a factor that stretches log volume about its mode."""
        return 0.0

    def log_volatility(self, now: Now) -> Tensor:
        """Its term of the log scale of the return, in a model that has returns."""
        return 0.0

    def mean_return(self, now: Now) -> Tensor:
        """Its term of the return's mean, likewise."""
        return 0.0

    def weigh(self, now: Now, surprise: Tensor, score: Scores) -> tuple[Tensor, Scores]:
        """What it adds to the bin's log-likelihood, and the scores as all will then hear them.

        `surprise` is log volume less its mode, and 0 in a bin with no trades.
        """
        return 0.0, score

    def update(self, now: Now, score: Scores) -> Named:
        """The states that change once the bin is seen, and what each memory gains."""
        return {}


def at_edges(name: str, sigma: float, mu: float | tuple[float, ...] = 0.0) -> Parameter:
    return normal(name, sigma, mu, dim="edge", labels=EDGES, shrinkage=True)


def through_the_day(name: str, sigma: float, daily: Basis) -> Parameter:
    knots = {"dim": "daily_knot", "labels": daily.labels, "zero_sum": daily.zero_sum_weights}
    return normal(name, sigma, shrinkage=True, **knots)
