"""Expected scale at any horizon, as a product of the moment generating functions of scores.

The log scale is linear in future scores, which are independent. So E[exp(lambda_t)] is its value
with all of them zero, times E[exp(response(s, t) u_s)] for each bin s before t.
"""

import math
from typing import Any

import numpy as np

from ..arrays import Floats, Ints
from ..recursion import layout as at
from ..recursion.draws import across_cores, one_draw
from ..recursion.jit import entry_point, inlined
from ..recursion.kernel import (
    GB2,
    GENERALISED_GAMMA,
    absorb,
    predict,
    respond,
    track,
    widening,
    zero_logit,
)
from ..recursion.layout import Coefficients, Form, Series

_TABULATED_TERMS = 24


def expected_log_scale(
    form: Form, c: Coefficients, series: Series, states: Floats, draws: Ints, flat_share: float
) -> tuple[Floats, Floats]:
    """The LAW rows of a record with no further scores, and what those add to log E[exp(lambda)].

    Future returns are flat with probability `flat_share`, and else as likely up as down. A zero
    probability or a widening that moves is held at its value in the first result, which is
    approximate.
    """
    states = states[draws]
    n_bins = len(series.slot)
    out = np.zeros((4, len(draws), n_bins))

    def task(begin: int, end: int) -> None:
        scratch = np.zeros((2, states.shape[1])), np.ones(n_bins), np.ones(_TABULATED_TERMS)
        _expect(tuple(form), *c, *series, states, draws, flat_share, out, *scratch, begin, end)

    across_cores(task, len(draws), n_bins**2 // 2)
    return out[:3], out[3]


@inlined
def _kummer(a: float, b: float, x: float, taylor: Floats) -> float:
    """1F1(a; b; x) for 0 < a < b, given its first Taylor coefficients."""
    if abs(x) < 2:
        # Four interleaved Horner chains, since one would wait on itself. The rest is below 1e-16.
        x4, s0, s1, s2, s3 = (x * x) * (x * x), 0.0, 0.0, 0.0, 0.0
        for n in range(_TABULATED_TERMS - 4, -1, -4):
            s0, s1 = s0 * x4 + taylor[n], s1 * x4 + taylor[n + 1]
            s2, s3 = s2 * x4 + taylor[n + 2], s3 * x4 + taylor[n + 3]
        return s0 + x * s1 + x * x * (s2 + x * s3)
    if not abs(x) < 700:
        return math.inf
    # Kummer's transformation keeps every term positive.
    factor, a = (math.exp(x), b - a) if x < 0 else (1.0, a)
    term, total, n = 1.0, 1.0, 0
    while term > 1e-16 * total:
        term *= (a + n) / (b + n) * abs(x) / (n + 1)
        total += term
        n += 1
    return factor * total


@inlined
def _raised_mgf(
    form: Form, c: Coefficients, nu: float, p_zero: float, k: float, taylor: Floats
) -> float:
    """E[exp(k (u + nu xi))] for the score u of one bin."""
    xi, zeta = c.scalars[at.XI], c.scalars[at.ZETA]
    if form.parent == GB2:
        positive = _kummer(xi, xi + zeta, k * nu * (xi + zeta), taylor)
    elif form.parent == GENERALISED_GAMMA:
        positive = (1 - k * nu) ** -xi if k * nu < 1 else math.inf
    else:
        positive = math.exp((k * nu) ** 2 / 2)
    if form.zeros == at.LOWEST:
        return p_zero + (1 - p_zero) * positive
    slope = c.scalars[at.ZERO_SLOPE]
    mixed = p_zero * math.exp(k * (nu * xi + slope)) + (1 - p_zero) * positive
    return mixed * math.exp(-k * slope * p_zero) if form.zeros == at.MOVING else mixed


@entry_point
def _expect(fields: Any, *arrays: Any) -> None:
    form, series = Form(*fields), Series(*arrays[5:10])
    states, draws, flat_share, out, impulses, product, taylor, begin, end = arrays[10:]
    by_score, by_push, n_bins = impulses[0], impulses[1], len(product)
    for row in range(begin, end):
        c, state = one_draw(arrays, draws[row]), states[row]
        xi, zeta = c.scalars[at.XI], c.scalars[at.ZETA]
        for n in range(1, _TABULATED_TERMS):
            taylor[n] = taylor[n - 1] * (xi + n - 1) / ((xi + zeta + n - 1) * n)
        central, widened, logit, log_factor = out[0, row], out[1, row], out[2, row], out[3, row]

        for s in range(n_bins):
            central[s] = predict(form, c, series, s, state)
            widened[s] = widening(form, state)
            logit[s] = zero_logit(form, c, series.slot[s], central[s], state)
            absorb(form, c, series, s, 0.0, 0.0, state)
            track(form, c, 0.0, 0.0, state)
            log_factor[s] += math.log(product[s])
            product[s] = 1.0

            nu = c.table[series.slot[s], at.NU] * math.exp(widened[s])  # the score's factor
            p_zero = 1 / (1 + math.exp(-logit[s]))
            for i in range(len(state)):
                by_score[i] = by_push[i] = 0.0
            _carry(form, c, series, s, 1.0, 0.0, by_score)
            _carry(form, c, series, s, 0.0, 1.0, by_push)
            for t in range(s + 1, n_bins):
                k = respond(form, c, series, t, by_score)
                _carry(form, c, series, t, 0.0, 0.0, by_score)
                mgf = _raised_mgf(form, c, nu, p_zero, k, taylor)
                if form.asymmetry:
                    tilt = respond(form, c, series, t, by_push)
                    _carry(form, c, series, t, 0.0, 0.0, by_push)
                    down = _raised_mgf(form, c, nu, p_zero, k + tilt, taylor)
                    up = _raised_mgf(form, c, nu, p_zero, k - tilt, taylor)
                    mgf = flat_share * mgf + (1 - flat_share) * (down + up) / 2
                log_factor[t] -= k * nu * xi
                product[t] *= mgf
                if not 1e-100 < product[t] < 1e100:
                    log_factor[t] += math.log(product[t])
                    product[t] = 1.0


@inlined
def _carry(
    form: Form, c: Coefficients, series: Series, t: int, score: float, push: float, impulse: Floats
) -> None:
    """`absorb` for a difference between two states, in which the constant drift cancels."""
    absorb(form, c, series, t, score, push, impulse)
    if form.drift:
        impulse[at.DRIFT] -= c.scalars[at.BETA]
