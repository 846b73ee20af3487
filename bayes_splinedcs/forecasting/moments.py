"""Expected scale at any horizon, as a product of the moment generating functions of scores.

The log scale is linear in future scores, which are independent. So E[exp(lambda_t)] is its value
with all of them zero, times E[exp(response(s, t) u_s)] for each bin s before t.
"""

from typing import Any

import numpy as np

from ..arrays import Floats, Ints
from ..compiler.code import Code
from ..compiler.elementary import exp, log, sigmoid
from ..compiler.values import Value
from ..recursion.draws import KernelRows, each_block
from ..recursion.kernel import Bin, KernelState, fill, n_entries
from ..recursion.layout import Form, Layout, Series
from ..recursion.step import Law, predict, update
from ..spec.equations import Autoregression, MovingZeros
from ..spec.equations.component import Now, Scores

_CONVEXITY = 3  # its row of the record, after those of the law


def expected_log_scale(
    layout: Layout,
    series: Series,
    coefficients: Floats,
    states: Floats,
    draws: Ints,
    flat_share: float,
) -> tuple[Floats, Floats]:
    """The LAW rows of a record with no further scores, and what those add to log E[exp(lambda)].

    Future returns are flat with probability `flat_share`, and else as likely up as down. A zero
    probability or a widening that moves is held at its value in the first result, which is
    approximate. If the law's score has no known mgf, the second result is zero.
    """
    n_bins = len(series.slot)
    known = series.given(flat_share=np.full(n_bins, flat_share))
    run = KernelRows(layout, known, coefficients, draws).prepared(_write, 4, (), cost=n_bins // 2)
    record = run(states, [])
    return record[:_CONVEXITY], record[_CONVEXITY]


def _write(code: Code, form: Form, shared: tuple[str, ...], own: tuple[str, ...]) -> None:
    n_bins = code.integer("n_bins")
    with each_block(code) as find:
        central = _copied(code, form, 1)
        with code.loop(0, n_bins) as t:
            now, law = _entered(central, at := Bin(code, form, t), shared)
            central.leave(at, update(form, now, Scores()))
            for row, value in enumerate(law.recorded):
                find("out", n_bins * row + t)[0] = value

        if form.errors.has_score_mgf:
            _add_convexity(code, form, shared, find)


def _entered(state: KernelState, at: Bin, shared: tuple[str, ...]) -> tuple[Now, Law]:
    state.pass_any_night(at)
    return predict(at.form, state.seen_at(at, shared))


def _copied(code: Code, form: Form, spare: int) -> KernelState:
    """The state, in one of its spare places."""
    vector, size = code.lanes("state"), n_entries(code, form)
    fill(vector.after(size * spare), size, vector)
    return KernelState(code, form, vector.after(size * spare))


def _add_convexity(code: Code, form: Form, shared: tuple[str, ...], find: Any) -> None:
    n_bins = code.integer("n_bins")
    asymmetric = any(isinstance(p, Autoregression) and p.asymmetry for p in form.components)
    kicks = [Scores(u=1.0), Scores(signed=1.0)][: 1 + asymmetric]
    central = KernelState(code, form, code.lanes("state"))
    with code.loop(0, n_bins) as s:
        source = Bin(code, form, s)
        then, law = _entered(central, source, shared)
        # A response is what a copy of the state gains on the central one after a unit score.
        kicked = [_copied(code, form, i + 1) for i in range(len(kicks))]
        for state, kick in zip(kicked, kicks, strict=True):
            state.leave(source, update(form, then, kick))
        central.leave(source, update(form, then, Scores()))

        nu = then.nu if law.widening is None else then.nu * exp(law.widening)  # u's factor
        shock = then, nu, sigmoid(law.zero_logit)
        with code.loop(s + 1, n_bins) as t:
            at, responses = Bin(code, form, t), []
            for state in kicked:
                now, later = _entered(state, at, shared)
                responses.append(later.log_scale - find("out", t)[0])
                state.leave(at, update(form, now, Scores()))
            k = responses[0]
            mgf = _raised_mgf(form, *shock, k)
            if asymmetric:
                down, up = (_raised_mgf(form, *shock, k + x * responses[1]) for x in (1, -1))
                mgf = then.flat_share * mgf + (1 - then.flat_share) * (down + up) / 2
            find("out", n_bins * _CONVEXITY + t)[0] += log(mgf) - k * nu * then.xi


def _raised_mgf(form: Form, now: Now, nu: Value, p_zero: Value, k: Value) -> Value:
    """E[exp(k (u + nu xi))] for the score u of one bin."""
    xi = now.xi
    positive = form.errors.raised_mgf(now, k * nu)
    if isinstance(form.zeros, MovingZeros):
        mixed = p_zero * exp(k * (nu * xi + now.zero_slope)) + (1 - p_zero) * positive
        return mixed * exp(-k * now.zero_slope * p_zero)
    return p_zero * (1.0 if form.zeros.lowest_score else exp(k * nu * xi)) + (1 - p_zero) * positive
