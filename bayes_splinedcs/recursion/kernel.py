"""The fused twin of `scan.py`: one step in three parts, and the pass that tapes it."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..distributions.families import Parent
from .elementary import log, sigmoid_of_minus
from .jit import inlined
from .layout import (
    ASYMMETRY,
    BASE,
    BETA,
    DECAY,
    DRIFT,
    ETA,
    EVENT,
    GAIN,
    KAPPA_BETA,
    LEVEL,
    LOG_NORM,
    LOWEST,
    MODE,
    MOVING,
    N_TRACKERS,
    NU,
    OVERNIGHT,
    PHI,
    PHI_EVENT,
    REACH,
    SCORE_SUM,
    SLOPE,
    TRACKER,
    TRACKER_DECAY,
    TRACKER_GAIN,
    WIDTH,
    WIDTH_SCORE_CAP,
    XI,
    ZERO_LOGIT,
    ZERO_SHIFT,
    ZERO_SLOPE,
    ZETA,
    Coefficients,
    Form,
    Series,
)

GB2, GENERALISED_GAMMA = int(Parent.GB2), int(Parent.GENERALISED_GAMMA)

# Columns of the tape. From LAGS on it holds each component's lags, and then any trackers.
LOG_SCALE, SCORE, LINK, SOFTPLUS, P_ZERO, TAPED_SUM, TAPED_EVENT, LAGS = range(8)


class Measured(NamedTuple):
    """What a bin's volume says. The last three are by-products that the adjoint needs."""

    log_likelihood: float
    score: float
    width_score: float
    zero_score: float
    link: float
    softplus: float
    p_zero: float


@inlined
def has_trackers(form: Form) -> bool:
    return form.widens or form.zeros == MOVING


@inlined
def tracker_column(form: Form, tracker: int) -> int:
    return LAGS + form.n_ar * form.order + tracker


@inlined
def tape_width(form: Form) -> int:
    return tracker_column(form, N_TRACKERS if has_trackers(form) else 0)


@inlined
def memory_start(form: Form, memory: int) -> int:
    """Where a memory lies in the state. Today's scores lie `n_memories` further on."""
    return ETA + form.n_ar * form.order + memory * form.n_positions


@inlined
def load_column(form: Form, component: int) -> int:
    return GAIN + form.n_ar + form.n_memories + component


@inlined
def softplus(x: float) -> float:
    return x if x > 37 else -log(sigmoid_of_minus(x))


@inlined
def zero_logit(form: Form, c: Coefficients, slot: int, log_scale: float, state: Floats) -> float:
    logit = c.table[slot, ZERO_LOGIT]
    if form.zeros != MOVING:
        return logit
    shift = state[TRACKER + ZERO_SHIFT] + state[TRACKER + ZERO_SHIFT + 1]
    return logit + shift + c.scalars[ZERO_SLOPE] * log_scale


@inlined
def widening(form: Form, state: Floats) -> float:
    return state[TRACKER + WIDTH] + state[TRACKER + WIDTH + 1] if form.widens else 0.0


@inlined
def damping(surprise: float) -> float:
    """The factor, near 1 for ordinary bins, that keeps `surprise` below WIDTH_SCORE_CAP."""
    squared = (surprise * (1 / WIDTH_SCORE_CAP)) ** 2
    return 1 / math.sqrt(math.sqrt(1 + squared * squared))


@inlined
def add_smoothed(
    source: Floats, start: int, target: Floats, to: int, n: int, reach: float, factor: float
) -> None:
    """target[to + i] += factor * sum_k reach^|i - k| source[start + k], in two sweeps."""
    from_before = from_after = 0.0
    for i in range(n):
        mirror = n - 1 - i
        from_before = reach * from_before + source[start + i]
        target[to + i] += factor * from_before
        target[to + mirror] += factor * from_after
        from_after = reach * (from_after + source[start + mirror])


@inlined
def pass_night(form: Form, c: Coefficients, state: Floats) -> None:
    for j in range(form.n_ar):
        for lag in range(form.order):
            state[ETA + j * form.order + lag] *= c.ar[j, OVERNIGHT]
    for m in range(form.n_memories):
        shape, today = memory_start(form, m), memory_start(form, m + form.n_memories)
        for i in range(form.n_positions):
            state[shape + i] *= c.memory[m, DECAY]
        add_smoothed(state, today, state, shape, form.n_positions, c.memory[m, REACH], 1.0)
        for i in range(form.n_positions):
            state[today + i] = 0.0


@inlined
def respond(form: Form, c: Coefficients, series: Series, t: int, state: Floats) -> float:
    """The part of bin t's log scale that is linear in past scores."""
    if form.overnight and series.first[t]:
        pass_night(form, c, state)
    slot = np.uint64(series.slot[t])
    total = c.table[slot, LEVEL] * state[SCORE_SUM]
    if form.drift:
        total += state[DRIFT]
    for m in range(form.n_memories):
        total += state[memory_start(form, m) + series.position[t]]
    for j in range(form.n_ar):
        total += c.table[slot, load_column(form, j)] * state[ETA + j * form.order]
    return total


@inlined
def predict(form: Form, c: Coefficients, series: Series, t: int, state: Floats) -> float:
    """Move the state into bin t, and return the bin's log scale."""
    known = c.table[np.uint64(series.slot[t]), BASE]
    if form.n_events:
        event = c.scalars[PHI_EVENT] * state[EVENT]
        for k in range(form.n_events):
            event += c.effects[k] * series.covariates[t, k]
        state[EVENT] = event
        known += event
    for k in range(form.n_events, form.n_events + form.n_regressors):
        known += c.effects[k] * series.covariates[t, k]
    return known + respond(form, c, series, t, state)


@inlined
def measure(
    form: Form, c: Coefficients, slot: int, log_volume: float, log_scale: float, state: Floats
) -> Measured:
    if math.isnan(log_volume):
        return Measured(0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    nu, xi, zeta = c.table[slot, NU], c.scalars[XI], c.scalars[ZETA]
    if log_volume == -math.inf:
        logit = zero_logit(form, c, slot, log_scale, state)
        p_zero = sigmoid_of_minus(-logit)
        score = -nu * xi if form.zeros == LOWEST else c.scalars[ZERO_SLOPE] * (1 - p_zero)
        return Measured(-softplus(-logit), score, 0.0, 1 - p_zero, 0.0, 0.0, p_zero)

    z = nu * log_volume - nu * log_scale
    soft = p_zero = width_score = 0.0
    if form.widens:
        stretch = math.exp(widening(form, state))
        z = c.scalars[MODE] + (z - c.scalars[MODE]) * (1 / stretch)
    if form.parent == GB2:
        link = sigmoid_of_minus(z)
        score = nu * zeta - nu * (xi + zeta) * link
        soft = z if z > 37 else -log(link)
        kernel = xi * z - (xi + zeta) * soft
    elif form.parent == GENERALISED_GAMMA:
        link = math.exp(z)
        score = nu * link - nu * xi
        kernel = xi * z - link
    else:
        link, score, kernel = z, nu * z, -z * z / 2
    if form.widens:
        surprise = (z - c.scalars[MODE]) * (1 / nu) * score
        width_score = surprise * damping(surprise) - 1
        kernel -= widening(form, state)
        score *= stretch
    if form.zeros == MOVING:
        logit = zero_logit(form, c, slot, log_scale, state)
        p_zero = sigmoid_of_minus(-logit)
        score -= c.scalars[ZERO_SLOPE] * p_zero
        kernel -= softplus(logit)
    log_likelihood = c.table[slot, LOG_NORM] + kernel - log_volume
    return Measured(log_likelihood, score, width_score, -p_zero, link, soft, p_zero)


@inlined
def track(
    form: Form, c: Coefficients, width_score: float, zero_score: float, state: Floats
) -> None:
    """Move the trackers past a bin."""
    if has_trackers(form):
        for i in range(N_TRACKERS):
            kicked = c.scalars[TRACKER_GAIN + i] * (width_score if i < ZERO_SHIFT else zero_score)
            state[TRACKER + i] = c.scalars[TRACKER_DECAY + i] * state[TRACKER + i] + kicked


@inlined
def asymmetric_push(c: Coefficients, slot: int, fall: float, score: float) -> float:
    return fall * (score + c.table[slot, NU] * c.scalars[XI])


@inlined
def carry(form: Form, c: Coefficients, state: Floats) -> None:
    """Move the state past a bin whose score is zero."""
    if form.drift:
        state[DRIFT] += state[SLOPE] + c.scalars[BETA]
    for j in range(form.n_ar):
        eta = ETA + j * form.order
        carried = c.ar[j, PHI] * state[eta]
        for lag in range(form.order - 1, 0, -1):
            carried += c.ar[j, PHI + lag] * state[eta + lag]
            state[eta + lag] = state[eta + lag - 1]
        state[eta] = carried


@inlined
def kick(
    form: Form, c: Coefficients, series: Series, t: int, score: float, push: float, state: Floats
) -> None:
    """After `carry`, add what bin t's score and asymmetric push do."""
    slot = np.uint64(series.slot[t])
    for m in range(form.n_memories):
        today = memory_start(form, m + form.n_memories)
        state[today + series.position[t]] += c.table[slot, GAIN + form.n_ar + m] * score
    if form.drift:
        state[SLOPE] += c.scalars[KAPPA_BETA] * score
    state[SCORE_SUM] += score
    for j in range(form.n_ar):
        state[ETA + j * form.order] += c.table[slot, GAIN + j] * score
        if form.asymmetry:
            state[ETA + j * form.order] += c.ar[j, ASYMMETRY] * push


@inlined
def absorb(
    form: Form, c: Coefficients, series: Series, t: int, score: float, push: float, state: Floats
) -> None:
    """Move the state of the log scale past bin t."""
    carry(form, c, state)
    kick(form, c, series, t, score, push, state)


@inlined
def _kicked(
    form: Form, c: Coefficients, before: int, slot: int, score: float, push: float, log_scale: float
) -> float:
    """`log_scale` in `slot` once the kick of the bin before, in the same day, is added."""
    impact = c.table[slot, LEVEL]
    for j in range(form.n_ar):
        load = c.table[slot, load_column(form, j)]
        impact += load * c.table[before, GAIN + j]
        if form.asymmetry:
            log_scale += load * c.ar[j, ASYMMETRY] * push
    return log_scale + impact * score


@inlined
def forward(
    form: Form,
    c: Coefficients,
    series: Series,
    log_volume: Floats,
    state: Floats,
    log_likelihood: Floats,
    tape: Floats,
    evenings: Floats,
) -> None:
    """Filter, recording each bin on `tape` and the state before each night in `evenings`.

    Each bin has to wait for the last one's score. To keep that wait short, the score goes straight
    into the next log scale, and the state takes its kick one bin late, off the critical path.
    """
    night, before, score, push = 0, np.uint64(0), 0.0, 0.0
    for t in range(len(log_volume)):
        if form.overnight and series.first[t]:
            kick(form, c, series, before, score, push, state)
            score = push = 0.0
            for i in range(len(state)):
                evenings[night, i] = state[i]
            night += 1
        slot = np.uint64(series.slot[t])
        unkicked = predict(form, c, series, t, state)
        log_scale = _kicked(form, c, np.uint64(series.slot[before]), slot, score, push, unkicked)
        kick(form, c, series, before, score, push, state)
        found = measure(form, c, slot, log_volume[t], log_scale, state)
        log_likelihood[t], score = found.log_likelihood, found.score
        tape[t, LOG_SCALE], tape[t, SCORE], tape[t, LINK] = log_scale, score, found.link
        tape[t, SOFTPLUS], tape[t, P_ZERO] = found.softplus, found.p_zero
        tape[t, TAPED_SUM], tape[t, TAPED_EVENT] = state[SCORE_SUM], state[EVENT]
        for i in range(form.n_ar * form.order):
            tape[t, LAGS + i] = state[ETA + i]
        if has_trackers(form):
            for i in range(N_TRACKERS):
                tape[t, tracker_column(form, i)] = state[TRACKER + i]
        track(form, c, found.width_score, found.zero_score, state)
        before, push = np.uint64(t), asymmetric_push(c, slot, series.fall[t], score)
        carry(form, c, state)
