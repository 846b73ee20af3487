"""Expected scale at any horizon, as a product of the moment generating functions of scores.

The log scale is linear in future scores, which are independent. So E[exp(lambda_t)] is its value
with all of them zero, times E[exp(response(s, t) u_s)] for each bin s before t.
"""

from math import inf
from typing import cast

import numpy as np

from ..arrays import Floats, Ints
from ..compiler.code import Code
from ..compiler.elementary import exp, log, sigmoid
from ..compiler.values import Value, where
from ..distributions.families import Parent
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
    approximate.
    """
    n_bins = len(series.slot)
    known = series.given(flat_share=np.full(n_bins, flat_share))
    run = KernelRows(layout, known, coefficients, draws).prepared(_write, 4, (), cost=n_bins // 2)
    record = run(states, [])
    return record[:_CONVEXITY], record[_CONVEXITY]


def _write(code: Code, form: Form, shared: tuple[str, ...], own: tuple[str, ...]) -> None:
    n_bins, vector, size = code.integer("n_bins"), code.lanes("state"), n_entries(code, form)
    asymmetric = any(isinstance(p, Autoregression) and p.asymmetry for p in form.components)
    kicks = [Scores(u=1.0), Scores(signed=1.0)][: 1 + asymmetric]

    def enter(state: KernelState, at: Bin) -> tuple[Now, Law]:
        state.pass_any_night(at)
        return predict(form, state.seen_at(at, shared))

    def copied(i: int) -> KernelState:
        fill(vector.after(size * i), size, vector)
        return KernelState(code, form, vector.after(size * i))

    with each_block(code) as find:
        central = copied(1)
        with code.loop(0, n_bins) as t:
            now, law = enter(central, at := Bin(code, form, t))
            central.leave(at, update(form, now, Scores()))
            for row, value in enumerate(law.recorded):
                find("out", n_bins * row + t)[0] = value

        central = KernelState(code, form, vector)
        with code.loop(0, n_bins) as s:
            source = Bin(code, form, s)
            then, law = enter(central, source)
            # A response is what a copy of the state gains on the central one after a unit score.
            kicked = [copied(i + 1) for i in range(len(kicks))]
            for state, kick in zip(kicked, kicks, strict=True):
                state.leave(source, update(form, then, kick))
            central.leave(source, update(form, then, Scores()))

            nu = then.nu if law.widening is None else then.nu * exp(law.widening)  # u's factor
            shock = then, nu, sigmoid(law.zero_logit)
            with code.loop(s + 1, n_bins) as t:
                at, responses = Bin(code, form, t), []
                for state in kicked:
                    now, later = enter(state, at)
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
    xi, zeta = now.xi, now.zeta
    if form.errors.parent == Parent.GB2:
        positive = _kummer(xi, xi + zeta, k * nu * (xi + zeta))
    elif form.errors.parent == Parent.GENERALISED_GAMMA:
        positive = where(k * nu < 1, exp(-xi * log(1 - k * nu)), inf)
    else:
        positive = exp((k * nu) ** 2 / 2)
    if isinstance(form.zeros, MovingZeros):
        mixed = p_zero * exp(k * (nu * xi + now.zero_slope)) + (1 - p_zero) * positive
        return mixed * exp(-k * now.zero_slope * p_zero)
    return p_zero * (1.0 if form.zeros.lowest_score else exp(k * nu * xi)) + (1 - p_zero) * positive


def _kummer(a: Value, b: Value, x: Value) -> Value:
    """1F1(a; b; x) for 0 < a < b. Kummer's transformation keeps every term positive."""
    code, finite = cast(Code, x.code), abs(x) < 700
    a, size = where(x < 0, b - a, a), where(finite, abs(x), 0.0)
    term, total, count = code.variable(1.0), code.variable(1.0), code.variable()
    with code.repeat() as again:
        latest = term.get()
        for _ in range(4):  # fewer turns, so fewer guesses at the last one
            n = count.get()
            latest = latest * ((a + n) * size / ((b + n) * (n + 1)))
            total.add(latest)
            count.add(1.0)
        unfinished = latest > 1e-16 * total.get()
        term.set(where(unfinished, latest, 0.0))  # a lane that is done ignores the others' turns
        again(unfinished)
    return where(finite, total.get() * exp(where(x < 0, x, 0.0)), inf)
