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
    damping,
    load_column,
    memory_start,
    tracker_column,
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
    MODE,
    MOVING,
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
    XI,
    ZERO_LOGIT,
    ZERO_SHIFT,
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
        scale_bar = _undo_measure(
            form, c, slot, t, log_volume[t], tape, weights[t], score_bar, bar, d
        )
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
def _undo_track(
    form: Form,
    c: Coefficients,
    pair: int,
    t: int,
    score: float,
    tape: Floats,
    bar: Floats,
    d: Coefficients,
) -> float:
    """Undo the two trackers that start at `pair`, and return the derivative by their `score`."""
    score_bar = 0.0
    for i in range(pair, pair + 2):
        after = bar[TRACKER + i]
        score_bar += c.scalars[TRACKER_GAIN + i] * after
        d.scalars[TRACKER_GAIN + i] += after * score
        d.scalars[TRACKER_DECAY + i] += after * tape[t, tracker_column(form, i)]
        bar[TRACKER + i] = c.scalars[TRACKER_DECAY + i] * after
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
    bar: Floats,
    d: Coefficients,
) -> float:
    """Undo `track` and `measure`, and return the derivative by the log scale."""
    nu, xi, zeta = c.table[slot, NU], c.scalars[XI], c.scalars[ZETA]
    log_scale, link, p_zero = tape[t, LOG_SCALE], tape[t, LINK], tape[t, P_ZERO]
    is_zero = log_volume == -math.inf
    scale_bar = 0.0

    if form.zeros == MOVING:
        # A missing bin has a `p_zero` of 0 on the tape, so it adds nothing here.
        zero_score, slope = is_zero - p_zero, c.scalars[ZERO_SLOPE]
        zero_bar = score_bar * slope + _undo_track(form, c, ZERO_SHIFT, t, zero_score, tape, bar, d)
        logit_bar = weight * zero_score - zero_bar * (p_zero * (1 - p_zero))
        d.table[slot, ZERO_LOGIT] += logit_bar
        d.scalars[ZERO_SLOPE] += score_bar * zero_score + logit_bar * log_scale
        bar[TRACKER + ZERO_SHIFT] += logit_bar
        bar[TRACKER + ZERO_SHIFT + 1] += logit_bar
        scale_bar = logit_bar * slope
    if not log_volume > -math.inf:
        if form.widens:
            _undo_track(form, c, WIDTH, t, 0.0, tape, bar, d)
        if is_zero and form.zeros != MOVING:
            d.table[slot, ZERO_LOGIT] += weight * (1 - p_zero)
        if is_zero and form.zeros == LOWEST:
            d.table[slot, NU] -= score_bar * xi
            d.scalars[XI] -= score_bar * nu
        return scale_bar

    # The score is nu g(z), and the log-likelihood has slope -g(z).
    residual = log_volume - log_scale
    z = nu * residual
    if form.parent == GB2:
        g, g_slope = zeta - (xi + zeta) * link, (xi + zeta) * link * (1 - link)
    elif form.parent == GENERALISED_GAMMA:
        g, g_slope = link - xi, link
    else:
        g, g_slope = link, 1.0
    if form.widens:
        slow = tracker_column(form, WIDTH)
        stretch = math.exp(tape[t, slow] + tape[t, slow + 1])
        score_bar *= stretch
    g_bar, z_bar = nu * score_bar, score_bar * (nu * g_slope) - weight * g
    if form.widens:
        from_mode = (z - c.scalars[MODE]) / stretch
        z, surprise = c.scalars[MODE] + from_mode, from_mode * g
        damped = damping(surprise)
        surprise_bar = _undo_track(form, c, WIDTH, t, surprise * damped - 1, tape, bar, d)
        surprise_bar *= damped**5  # the slope of the cap
        g_bar += surprise_bar * from_mode
        z_bar += surprise_bar * (from_mode * g_slope)
        from_mode_bar = z_bar + surprise_bar * g
        widening_bar = score_bar * (nu * g) - weight - from_mode_bar * from_mode
        bar[TRACKER + WIDTH] += widening_bar
        bar[TRACKER + WIDTH + 1] += widening_bar
        d.scalars[MODE] += z_bar - from_mode_bar * (1 / stretch)
        z_bar = from_mode_bar * (1 / stretch)
    if form.parent == GB2:
        d.scalars[XI] += weight * (z - tape[t, SOFTPLUS]) - g_bar * link
        d.scalars[ZETA] += g_bar * (1 - link) - weight * tape[t, SOFTPLUS]
    elif form.parent == GENERALISED_GAMMA:
        d.scalars[XI] += weight * z - g_bar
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
