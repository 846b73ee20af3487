"""The recursion as a `pytensor.scan`: the definition of the model."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pytensor
import pytensor.tensor as pt

from ..arrays import Tensor
from ..distributions.families import Parent
from ..distributions.symbolic import log_kernel, unit_score
from . import layout as at
from .layout import Coefficients, Form, Series


class Law(NamedTuple):
    """Given the past, log volume is log_scale + z / nu, or else volume is zero."""

    log_scale: Tensor
    nu: Tensor
    zero_logit: Tensor

    def z(self, log_volume: Tensor) -> Tensor:
        # The switch keeps NaN out of the gradient at a zero or a gap.
        return self.nu * pt.switch(log_volume > -np.inf, log_volume - self.log_scale, 0.0)

    def draw(self, z: Tensor, uniform: Tensor) -> Tensor:
        is_zero = uniform < pt.sigmoid(self.zero_logit)
        return pt.switch(is_zero, -np.inf, self.log_scale + z / self.nu)


def log_likelihood(form: Form, c: Coefficients, series: Series, log_volume: Tensor) -> Tensor:
    """Each bin's log-likelihood given the bins before it; 0 where it is missing."""
    law, table = filtered(form, c, series, log_volume), c.table[series.slot].T
    is_zero, is_missing = pt.isneginf(log_volume), pt.isnan(log_volume)
    kernel = log_kernel(
        Parent(form.parent), law.z(log_volume), c.scalars[at.XI], c.scalars[at.ZETA]
    )
    positive = table[at.LOG_NORM] + kernel - pt.switch(is_zero | is_missing, 0.0, log_volume)
    if form.widens:
        positive += pt.log(law.nu / table[at.NU])
    if form.zeros == at.MOVING:  # a constant 1 - p_zero is already in LOG_NORM
        positive -= pt.softplus(law.zero_logit)
    return pt.switch(is_missing, 0.0, pt.switch(is_zero, -pt.softplus(-law.zero_logit), positive))


def filtered(form: Form, c: Coefficients, series: Series, log_volume: Tensor) -> Law:
    """Each bin's law given the bins before it."""
    return _run(form, c, series, lambda law, observed: observed, [log_volume])


def simulate(form: Form, c: Coefficients, series: Series, z: Tensor, uniform: Tensor) -> Tensor:
    """Log volume that runs free, from draws of nu log(error) and uniforms that pick the zeros."""
    return _run(form, c, series, Law.draw, [z, uniform]).draw(z, uniform)


def _run(
    form: Form,
    c: Coefficients,
    series: Series,
    log_volume_of: Callable[..., Tensor],
    sources: Sequence[Tensor],
) -> Law:
    """Scan over the bins, and return their laws.

    The scalar states travel as one vector, which PyTensor runs much faster than separate ones.
    """
    loads = at.GAIN + form.n_ar + form.n_memories
    events, regressors = slice(form.n_events), slice(form.n_events, None)
    table = c.table[series.slot].T
    known = table[at.BASE]
    if form.n_regressors:
        known += series.covariates[:, regressors] @ c.effects[regressors]
    sequences: dict[str | int, Tensor] = {
        "known": known,
        **{row: table[row] for row in range(at.LEVEL, loads + form.n_ar) if row != at.LOG_NORM},
        **dict(enumerate(sources, start=-len(sources))),
    }
    if form.n_events:
        sequences["impulse"] = series.covariates[:, events] @ c.effects[events]
    if form.overnight:
        sequences |= {"first": series.first, "position": series.position}
    if form.asymmetry:
        sequences["fall"] = series.fall
    if form.zeros != at.MOVING and len(sources) == 1:
        del sequences[at.ZERO_LOGIT]
    zeros_move = form.zeros == at.MOVING
    moving = ["log_scale"] + ["nu"] * form.widens + ["zero_logit"] * zeros_move
    trackers = [at.WIDTH, at.WIDTH + 1] * form.widens
    trackers += [at.ZERO_SHIFT, at.ZERO_SHIFT + 1] * zeros_move
    names: list[str | int] = [*moving, *trackers, "score_sum"]
    names += ["event"] * bool(form.n_events) + ["drift", "slope"] * form.drift
    n_states = len(names) + form.n_ar * form.order

    def step(*arguments: Tensor) -> list[Tensor]:
        now = dict(zip(sequences, arguments, strict=False))
        previous, *memories, all_scalars, all_ar, memory = arguments[len(sequences) :]
        scalars = [
            all_scalars[i] for i in range(at.TRACKER_GAIN + at.N_TRACKERS if trackers else at.MODE)
        ]
        ar = [[all_ar[j, i] for i in range(at.PHI + form.order)] for j in range(form.n_ar)]
        state = {name: previous[i] for i, name in enumerate(names)}
        lags = [previous[i] for i in range(len(names), n_states)]
        etas = [lags[j * form.order : (j + 1) * form.order] for j in range(form.n_ar)]

        if form.overnight:
            kept = [pt.switch(now["first"], row[at.OVERNIGHT], 1.0) for row in ar]
            etas = [[part * lag for lag in eta] for part, eta in zip(kept, etas, strict=True)]
        scale = now["known"] + now[at.LEVEL] * state["score_sum"]
        scale += sum(now[loads + j] * eta[0] for j, eta in enumerate(etas))
        if form.drift:
            scale += state["drift"]
        if form.n_events:
            state["event"] = scalars[at.PHI_EVENT] * state["event"] + now["impulse"]
            scale += state["event"]
        if form.n_memories:
            shape, today = memories
            shape = pt.switch(now["first"], memory[:, at.DECAY, None] * shape + today, shape)
            today = pt.switch(now["first"], 0.0, today)
            scale += shape[:, now["position"]].sum()

        nu = now[at.NU]
        law = _tracked(form, scalars, Law(scale, nu, now.get(at.ZERO_LOGIT)), state)
        log_volume = log_volume_of(law, *[now[i] for i in range(-len(sources), 0)])
        score, width_score, zero_score = _scores(form, scalars, nu, law, log_volume)

        state |= {name: getattr(law, name) for name in moving}
        for i in trackers:
            state[i] *= scalars[at.TRACKER_DECAY + i]
            state[i] += scalars[at.TRACKER_GAIN + i] * (
                width_score if i < at.ZERO_SHIFT else zero_score
            )
        state["score_sum"] += score
        if form.drift:
            state["drift"] += state["slope"] + scalars[at.BETA]
            state["slope"] += scalars[at.KAPPA_BETA] * score
        lags = []
        for j, eta in enumerate(etas):
            newest = sum(phi * lag for phi, lag in zip(ar[j][at.PHI :], eta, strict=True))
            newest += now[at.GAIN + j] * score
            if form.asymmetry:
                newest += ar[j][at.ASYMMETRY] * now["fall"] * (score + nu * scalars[at.XI])
            lags += [newest, *eta[:-1]]
        if form.n_memories:
            gains = pt.stack([now[row] for row in range(at.GAIN + form.n_ar, loads)])
            nearby = _neighbourhood(memory, today.shape[1], now["position"])
            memories = [shape, today + gains[:, None] * nearby * score]
        return [pt.stack([*state.values(), *lags]), *memories]

    blank_memories = (
        [pt.zeros((form.n_memories, series.position.max() + 1))] * 2 if form.n_memories else []
    )
    states = pytensor.scan(
        step,
        sequences=list(sequences.values()),
        outputs_info=[pt.zeros(n_states), *blank_memories],
        non_sequences=[c.scalars, c.ar, c.memory],
        strict=True,
        return_updates=False,
    )
    by_name = (states[0] if form.n_memories else states).T
    fixed = Law(None, table[at.NU], table[at.ZERO_LOGIT])
    return fixed._replace(**{name: by_name[i] for i, name in enumerate(moving)})


def _tracked(form: Form, scalars: list[Tensor], law: Law, state: dict[str | int, Tensor]) -> Law:
    """`law` once its zeros have followed the scale, and the trackers have had their say."""
    log_scale, nu, zero_logit = law
    if form.zeros == at.MOVING:
        zero_logit += scalars[at.ZERO_SLOPE] * log_scale
        zero_logit += state[at.ZERO_SHIFT] + state[at.ZERO_SHIFT + 1]
    if form.widens:
        nu = nu * pt.exp(-state[at.WIDTH] - state[at.WIDTH + 1])
        log_scale += scalars[at.MODE] * (1 / law.nu - 1 / nu)  # so that the mode stays put
    return Law(log_scale, nu, zero_logit)


def _scores(
    form: Form, scalars: list[Tensor], nu: Tensor, law: Law, log_volume: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """Those of the log scale, the widening and the zero logit. `nu` is not widened."""
    is_zero, is_missing, z = pt.isneginf(log_volume), pt.isnan(log_volume), law.z(log_volume)
    unit = unit_score(Parent(form.parent), z, scalars[at.XI], scalars[at.ZETA])
    score = pt.switch(is_zero, -nu * scalars[at.XI] if form.zeros == at.LOWEST else 0.0, nu * unit)
    width_score = zero_score = 0.0
    if form.widens:
        # Scaled by its inverse information, a score passes on the same part of any surprise.
        score *= pt.switch(is_zero, 1.0, nu / law.nu)
        surprise = (z - scalars[at.MODE]) * unit
        capped = surprise / (1 + (surprise / at.WIDTH_SCORE_CAP) ** 4) ** 0.25
        width_score = pt.switch(is_zero | is_missing, 0.0, capped - 1)
    if form.zeros == at.MOVING:
        zero_score = pt.switch(is_missing, 0.0, is_zero - pt.sigmoid(law.zero_logit))
        score += scalars[at.ZERO_SLOPE] * zero_score
    return pt.switch(is_missing, 0.0, score), width_score, zero_score


def _neighbourhood(memory: Tensor, n_positions: Tensor, position: Tensor) -> Tensor:
    """How much of a score at `position` reaches each bin of each memory: reach ** distance."""
    distance = pt.abs(pt.arange(n_positions) - position)
    return pt.switch(distance > 0, memory[:, at.REACH, None] ** pt.maximum(distance, 1), 1.0)
