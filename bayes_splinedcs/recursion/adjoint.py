"""The kernel's gradient: its three parts undone in reverse, reading the tape.

`bar` holds the derivative of the weighted log-likelihood by the state, and `d` that by the
coefficients.
"""

import math

import numpy as np

from ..arrays import Floats
from .jit import inlined
from .kernel import (
    GB2,
    GENERALISED_GAMMA,
    LAGS,
    LINK,
    LOG_SCALE,
    P_ZERO,
    SCORE,
    SOFTPLUS,
    TAPED_EVENT,
    TAPED_SUM,
    add_smoothed,
    asymmetric_push,
    load_column,
    memory_start,
)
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
    MOVING,
    NU,
    OVERNIGHT,
    PHI,
    PHI_EVENT,
    REACH,
    SCORE_SUM,
    SLOPE,
    XI,
    ZERO_LOGIT,
    ZERO_SLOPE,
    ZETA,
    Coefficients,
    Form,
    Series,
)


@inlined
def backward(
    form: Form,
    c: Coefficients,
    series: Series,
    log_volume: Floats,
    tape: Floats,
    evenings: Floats,
    weights: Floats,
    bar: Floats,
    d: Coefficients,
) -> None:
    """Add to `d` the gradient of sum(weights * log_likelihood). `bar` starts as zeros."""
    night = len(evenings)
    for t in range(len(log_volume) - 1, -1, -1):
        score_bar = _undo_absorb(form, c, series, t, tape, bar, d)
        slot = np.uint64(series.slot[t])
        scale_bar = _undo_measure(form, c, slot, t, log_volume[t], tape, weights[t], score_bar, d)
        _undo_predict(form, c, series, t, tape, scale_bar, bar, d)
        if form.overnight and series.first[t]:
            night -= 1
            _undo_night(form, c, evenings[night], bar, d)


@inlined
def _undo_absorb(
    form: Form, c: Coefficients, series: Series, t: int, tape: Floats, bar: Floats, d: Coefficients
) -> float:
    slot, score = np.uint64(series.slot[t]), tape[t, SCORE]
    score_bar, push_bar = bar[SCORE_SUM], 0.0
    for j in range(form.n_ar):
        eta = ETA + j * form.order
        newest = bar[eta]
        score_bar += c.table[slot, GAIN + j] * newest
        d.table[slot, GAIN + j] += newest * score
        if form.asymmetry:
            push_bar += c.ar[j, ASYMMETRY] * newest
            d.ar[j, ASYMMETRY] += newest * asymmetric_push(c, slot, series.fall[t], score)
        for lag in range(form.order):
            d.ar[j, PHI + lag] += newest * tape[t, LAGS + j * form.order + lag]
            shifted = bar[eta + lag + 1] if lag + 1 < form.order else 0.0
            bar[eta + lag] = c.ar[j, PHI + lag] * newest + shifted
    if form.asymmetry:
        push_bar *= series.fall[t]
        score_bar += push_bar
        d.table[slot, NU] += push_bar * c.scalars[XI]
        d.scalars[XI] += push_bar * c.table[slot, NU]
    if form.drift:
        score_bar += c.scalars[KAPPA_BETA] * bar[SLOPE]
        d.scalars[KAPPA_BETA] += bar[SLOPE] * score
        d.scalars[BETA] += bar[DRIFT]
        bar[SLOPE] += bar[DRIFT]
    for m in range(form.n_memories):
        today = bar[memory_start(form, m + form.n_memories) + series.position[t]]
        score_bar += c.table[slot, GAIN + form.n_ar + m] * today
        d.table[slot, GAIN + form.n_ar + m] += today * score
    return score_bar


@inlined
def _undo_measure(
    form: Form,
    c: Coefficients,
    slot: int,
    t: int,
    log_volume: float,
    tape: Floats,
    weight: float,
    score_bar: float,
    d: Coefficients,
) -> float:
    if math.isnan(log_volume):
        return 0.0
    nu, xi, zeta = c.table[slot, NU], c.scalars[XI], c.scalars[ZETA]
    log_scale, link, p_zero = tape[t, LOG_SCALE], tape[t, LINK], tape[t, P_ZERO]
    is_zero = log_volume == -math.inf
    scale_bar = 0.0

    if form.zeros == MOVING:
        surprise, slope = is_zero - p_zero, c.scalars[ZERO_SLOPE]
        logit_bar = weight * surprise - score_bar * slope * p_zero * (1 - p_zero)
        d.table[slot, ZERO_LOGIT] += logit_bar
        d.scalars[ZERO_SLOPE] += score_bar * surprise + logit_bar * log_scale
        scale_bar = logit_bar * slope
    elif is_zero:
        d.table[slot, ZERO_LOGIT] += weight * (1 - p_zero)
    if is_zero:
        if form.zeros == LOWEST:
            d.table[slot, NU] -= score_bar * xi
            d.scalars[XI] -= score_bar * nu
        return scale_bar

    # The score is nu g(z), and the log-likelihood has slope -g(z).
    residual = log_volume - log_scale
    z, g_bar = nu * residual, nu * score_bar
    if form.parent == GB2:
        g, g_slope = zeta - (xi + zeta) * link, (xi + zeta) * link * (1 - link)
        d.scalars[XI] += weight * (z - tape[t, SOFTPLUS]) - g_bar * link
        d.scalars[ZETA] += g_bar * (1 - link) - weight * tape[t, SOFTPLUS]
    elif form.parent == GENERALISED_GAMMA:
        g, g_slope = link - xi, link
        d.scalars[XI] += weight * z - g_bar
    else:
        g, g_slope = z, 1.0
    z_bar = score_bar * (nu * g_slope) - weight * g
    d.table[slot, LOG_NORM] += weight
    d.table[slot, NU] += score_bar * g + z_bar * residual
    return scale_bar - nu * z_bar if form.zeros == MOVING else -nu * z_bar


@inlined
def _undo_predict(
    form: Form,
    c: Coefficients,
    series: Series,
    t: int,
    tape: Floats,
    scale_bar: float,
    bar: Floats,
    d: Coefficients,
) -> None:
    slot = np.uint64(series.slot[t])
    d.table[slot, BASE] += scale_bar
    d.table[slot, LEVEL] += scale_bar * tape[t, TAPED_SUM]
    for j in range(form.n_ar):
        d.table[slot, load_column(form, j)] += scale_bar * tape[t, LAGS + j * form.order]
    for k in range(form.n_events, form.n_events + form.n_regressors):
        d.effects[k] += scale_bar * series.covariates[t, k]
    if form.n_events:
        event_bar = bar[EVENT] + scale_bar
        for k in range(form.n_events):
            d.effects[k] += event_bar * series.covariates[t, k]
        if t:
            d.scalars[PHI_EVENT] += event_bar * tape[t - 1, TAPED_EVENT]
        bar[EVENT] = c.scalars[PHI_EVENT] * event_bar
    for m in range(form.n_memories):
        bar[memory_start(form, m) + series.position[t]] += scale_bar
    if form.drift:
        bar[DRIFT] += scale_bar
    bar[SCORE_SUM] += c.table[slot, LEVEL] * scale_bar
    for j in range(form.n_ar):
        bar[ETA + j * form.order] += c.table[slot, load_column(form, j)] * scale_bar


@inlined
def _undo_night(form: Form, c: Coefficients, evening: Floats, bar: Floats, d: Coefficients) -> None:
    for j in range(form.n_ar):
        for i in range(ETA + j * form.order, ETA + (j + 1) * form.order):
            d.ar[j, OVERNIGHT] += bar[i] * evening[i]
            bar[i] *= c.ar[j, OVERNIGHT]
    n = form.n_positions
    for m in range(form.n_memories):
        shape, today = memory_start(form, m), memory_start(form, m + form.n_memories)
        reach = c.memory[m, REACH]
        d.memory[m, REACH] += _reach_slope(evening, today, bar, shape, n, reach)
        d.memory[m, REACH] += _reach_slope(bar, shape, evening, today, n, reach)
        for i in range(n):
            bar[today + i] = 0.0
        # The smoother is symmetric, so it is its own adjoint.
        add_smoothed(bar, shape, bar, today, n, reach, 1.0)
        for i in range(shape, shape + n):
            d.memory[m, DECAY] += bar[i] * evening[i]
            bar[i] *= c.memory[m, DECAY]


@inlined
def _reach_slope(x: Floats, x_start: int, y: Floats, y_start: int, n: int, reach: float) -> float:
    """Derivative by `reach` of the sum over k < i of y[i] reach^(i - k) x[k]."""
    smoothed = slope = total = 0.0
    for i in range(n):
        slope = smoothed + reach * slope
        smoothed = reach * smoothed + x[x_start + i]
        total += y[y_start + i] * slope
    return total
