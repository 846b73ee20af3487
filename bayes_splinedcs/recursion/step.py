"""One step of the model, for the scan and the kernel alike.

    y = e exp(lambda), or else 0        lambda = omega + mu + spline + eta_1 + eta_2 + ...

Each term of lambda is a component in spec/equations, and moves with the score u of the bin.
"""

from collections.abc import Callable, Iterable
from math import inf
from typing import NamedTuple

from ..arrays import Named, Tensor
from ..distributions.base import Measured, Situation
from ..spec.equations.component import Component, Now, Scores
from ..spec.equations.zeros import OfZeros
from .layout import Form


class Law(NamedTuple):
    """Of a bin's volume, given the past."""

    terms: dict[Component, Tensor]
    log_scale: Tensor  # lambda, their sum
    widening: Tensor | None
    zero_logit: Tensor

    @property
    def situation(self) -> Situation:
        return Situation(self.log_scale, self.widening)

    @property
    def recorded(self) -> list[Tensor]:
        return [self.log_scale, 0.0 if self.widening is None else self.widening, self.zero_logit]


class Outcome(NamedTuple):
    log_volume: Tensor  # minus infinity at a zero, and NaN where missing
    z: Tensor  # the error's standard variable, if there were trades


class Step(NamedTuple):
    now: Now
    law: Law
    log_volume: Tensor
    log_likelihood: Tensor
    score: Scores
    after: Named  # each state, and what each memory gains


type Source = Callable[[Form, Now, Law], Outcome]


def step(form: Form, now: Now, source: Source) -> Step:
    now, law = predict(form, now)
    outcome = source(form, now, law)
    log_likelihood, score = measure(form, now, law, outcome)
    return Step(now, law, outcome.log_volume, log_likelihood, score, update(form, now, score))


def predict(form: Form, now: Now) -> tuple[Now, Law]:
    now = Now(now | _merged(part.enter(now) for part in form.components))
    if form.returns:
        now["log_volatility"] = sum(part.log_volatility(now) for part in form.volatility_terms)
        now["mean_return"] = sum((part.mean_return(now) for part in form.mean_terms), 0.0)
    terms = {part: part.log_scale(now) for part in form.terms}
    followed = sum(term for part, term in terms.items() if part.moves_zeros)
    log_scale = sum(term for part, term in terms.items() if not part.moves_zeros) + followed
    widening = sum(part.widening(now) for part in form.wideners) if form.wideners else None
    return now, Law(terms, log_scale, widening, form.zeros.logit(now, followed))


def observed(form: Form, now: Now, law: Law) -> Outcome:
    return Outcome(now.log_volume, form.errors.z_of(now, law.situation, now.log_volume))


def drawn(form: Form, now: Now, law: Law) -> Outcome:
    """From the law's innovations, and `now.uniform`, which picks the zeros."""
    positive = form.errors.drawn(now, law.situation)
    is_zero = now.uniform < now.xp.sigmoid(law.zero_logit)
    return Outcome(now.xp.where(is_zero, -inf, positive), now.z)


def measure(form: Form, now: Now, law: Law, outcome: Outcome) -> tuple[Tensor, Scores]:
    (log_volume, z), where = outcome, now.xp.where
    traded, is_zero = log_volume > -inf, log_volume <= -inf
    seen = traded | is_zero
    own = form.errors.measure(now, law.situation, log_volume, z)
    lowest = form.errors.lowest_score(now)
    if form.errors.is_counts:
        own, zeros = _with_extra_zeros(form, now, law, own, is_zero)
        has_own = seen
    else:
        zeros = form.zeros.measure(now, law.zero_logit, is_zero, lowest)
        has_own = traded

    u = where(has_own, own.u, 0.0) + where(seen, zeros.u, 0.0)
    score = Scores(
        u=u,
        signed=now.fall * (u - lowest),
        width=where(traded, own.width, 0.0),
        zero=where(seen, zeros.zero, 0.0),
    )
    log_likelihood = where(has_own, own.log_density, 0.0) + where(seen, zeros.log_chance, 0.0)
    for part in form.measurers:
        surprise = where(traded, log_volume - law.log_scale - now.mode / now.nu, 0.0)
        added, score = part.weigh(now, surprise, score)
        log_likelihood += added
    return log_likelihood, score


def _with_extra_zeros(
    form: Form, now: Now, law: Law, own: Measured, is_zero: Tensor
) -> tuple[Measured, OfZeros]:
    """A count of zero may be the law's own or an extra one, so it speaks of both."""
    xp = now.xp
    odds = law.zero_logit - own.log_density  # the log odds that it is an extra one
    extra = xp.where(is_zero, xp.sigmoid(odds), 0.0)
    mixed = Measured(
        log_density=own.log_density + xp.where(is_zero, xp.softplus(odds), 0.0),
        u=(1 - extra) * own.u,
    )
    return mixed, form.zeros.measure_extra(now, law.zero_logit, extra)


def update(form: Form, now: Now, score: Scores) -> Named:
    unchanged = {name: now[name] for name in form.states}
    return unchanged | _merged(part.update(now, score) for part in form.components)


def _merged(changes: Iterable[Named]) -> dict[str, Tensor]:
    return {name: value for change in changes for name, value in change.items()}
