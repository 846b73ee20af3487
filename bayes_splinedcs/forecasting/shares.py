"""Each bin's expected share of its day, on many days at once, for a backtest.

All the days meet the same random numbers. The loop over days is therefore the innermost, and
whatever depends on those numbers and the coefficients alone is worked out once for them all.
"""

import numpy as np

from ..arrays import Flags, Floats
from ..compiler.code import Code
from ..compiler.elementary import exp
from ..compiler.native import in_lanes, kernel, vector_width
from ..compiler.values import Zero, where
from ..cores import across_cores
from ..recursion.draws import blank_inputs
from ..recursion.kernel import Bin, KernelState, arguments, fill, n_entries, shared_inputs
from ..recursion.layout import Form, Layout, Series
from ..recursion.step import drawn, step
from ..spec.equations.component import Now

_DAYS_AT_ONCE = 32  # whose paths the processor's cache holds


def expected_shares(
    layout: Layout,
    rest: Series,
    idle: Flags,
    coefficients: Floats,
    states: Floats,
    traded: Floats,
    sums: Floats,
    innovations: Floats,
) -> Floats:
    """Of shape (days, bins), for the `rest` of days that have these `states` and have `traded`.

    The days may differ in their features, whose effects are `sums`: (days, bins, sums).
    """
    width, (_, n_paths, n_bins) = vector_width(), innovations.shape
    if spare := -n_paths % width:
        innovations = np.pad(innovations, [(0, 0), (0, spare), (0, 0)])
    given = arguments(layout, rest, width) | {
        "coefficients": coefficients.repeat(width),
        **{
            f"own_{n}": np.ascontiguousarray(x.T)
            for n, x in zip(layout.form.innovations, innovations, strict=True)
        },
        "weights": np.pad(np.full(n_paths, 1 / n_paths), (0, spare)),
        "n_blocks": (n_paths + spare) // width,
        "active": (~idle).astype(float),
    }
    compiled = kernel(_write, width, layout.form, shared_inputs(rest), blank_inputs(layout, rest))
    out = in_lanes(len(states) * n_bins, width).reshape(len(states), n_bins, width)

    def run(begin: int, end: int) -> None:
        for first in range(begin, end, _DAYS_AT_ONCE):
            days = slice(first, min(first + _DAYS_AT_ONCE, end))
            own = {
                "states": states[days],
                "traded": traded[days],
                "sums": sums[days],
                "out": out[days],
            }
            own["starts_of_days"] = in_lanes(states[days].size, width)
            own["paths"] = in_lanes(len(out[days]) * (len(layout.form.states) + n_bins), width)
            compiled.bind(**given, **own, n_rows=len(out[days]))()

    across_cores(run, len(states), len(states) // _DAYS_AT_ONCE)
    return out.sum(axis=2)


def _write(code: Code, form: Form, shared: tuple[str, ...], blank: tuple[str, ...]) -> None:
    n_bins, n_days, n_blocks = (code.integer(name) for name in ("n_bins", "n_rows", "n_blocks"))
    size, n_states = n_entries(code, form), len(form.states)
    starts, paths = code.lanes("starts_of_days"), code.lanes("paths")  # its states, then its volume

    with code.loop(0, n_days * size) as entry:
        starts[entry] = code.numbers("states")[entry]
    with code.loop(0, n_days) as day:
        KernelState(code, form, starts.after(day * size)).pass_any_night(
            Bin(code, form, 0 * n_bins)
        )

    with code.loop(0, n_blocks) as block:
        with code.loop(0, n_days) as day:
            fill(paths.after(day * (n_bins + n_states)), n_states, starts.after(day * size))
        with code.loop(0, n_bins) as t:
            at, active = Bin(code, form, t), code.numbers("active")[t]
            known = at.known(shared) | dict.fromkeys(blank, Zero(code))
            for name in form.innovations:
                known[name] = code.lanes(f"own_{name}")[t * n_blocks + block]
            # A step from stand-ins for each day's own numbers works out all that needs none.
            stand_ins = dict.fromkeys([*form.states, *form.memories, *form.sums], starts[0])
            step(form, Now(known | stand_ins), drawn)
            with code.reusing_results(), code.loop(0, n_days) as day:
                path = paths.after(day * (n_bins + n_states))
                now = {name: path[i] for i, name in enumerate(form.states)}
                for name, held in KernelState(code, form, starts.after(day * size)).held.items():
                    now[name] = held[at.position]
                for i, name in enumerate(form.sums):
                    now[name] = code.numbers("sums")[(day * n_bins + t) * len(form.sums) + i]
                done = step(form, Now(known | now), drawn)
                for i, name in enumerate(form.states):
                    if done.after[name] is not now[name]:
                        path[i] = done.after[name]
                path[t + n_states] = where(active > 0, exp(done.log_volume), 0.0)
        with code.loop(0, n_days) as day:
            volume = paths.after(day * (n_bins + n_states) + n_states)
            total = code.variable(code.numbers("traded")[day])
            with code.loop(0, n_bins) as t:
                total.add(volume[t])
            weight = where(total.get() > 0, code.lanes("weights")[block] / total.get(), 0.0)
            with code.loop(0, n_bins) as t:
                code.lanes("out")[day * n_bins + t] += weight * volume[t]
