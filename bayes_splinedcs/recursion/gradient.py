"""The log-likelihood and its gradient: a pass that tapes the scores, and a pass back, day by day.

A tape of every state would outgrow the caches. Given its scores, though, a day can be replayed
from the evening before with no bin waiting on another. The compiler differentiates the step
itself. Only the sums and the memories' nights are reversed by hand, once for all components.
"""

from functools import cache
from typing import NamedTuple

from ..compiler.code import Code, LaneArray
from ..compiler.native import Kernel, kernel
from ..compiler.values import Value, pull_back
from ..spec.equations.component import Scores
from .kernel import (
    Bin,
    KernelState,
    add_spread,
    days_of,
    fill,
    memories_in,
    n_entries,
    shared_inputs,
)
from .layout import Form, Layout, Series
from .step import observed, step, update

# In up to this many lanes there is room to tape the step's costly results beside its scores.
_NARROW = 2


def passes(form: Form, inputs: tuple[str, ...], width: int, terms: bool) -> tuple[Kernel, Kernel]:
    """Beside `kernel.arguments`, both take the `coefficients` and the arrays of `room_needed`.

    The first writes each bin's log-likelihood, if `terms` asks for them. The second takes their
    `weights`, writes their plain `total`, and adds to `bars`, which lie as the coefficients do.
    """
    return kernel(_forward, width, form, inputs, terms), kernel(_backward, width, form, inputs)


def room_needed(layout: Layout, series: Series, lanes: int) -> dict[str, int]:
    """The length of each array. Through the first two, the first pass speaks to the second."""
    tapes = _tapes(layout.form, shared_inputs(series), lanes)
    days, n_entries = days_of(series), len(layout.entries)
    return {
        "scores": len(series.slot) * tapes.width,
        "evenings": len(days) * n_entries,
        "day_tape": int((days[1:] - days[:-1]).max()) * tapes.day_width,
        "state": n_entries,
        "total": 1,
    }


def _seen(form: Form) -> tuple[str, ...]:
    """A day's tape holds these for each bin, and then the step's costly results."""
    return (*form.states, *form.memories, *form.sums)


class _Tapes(NamedTuple):
    scores: tuple[str, ...]  # those that move any state
    width: int  # the numbers for each bin on the first pass's tape, which begin with those
    day_width: int  # and on a day's


@cache
def _tapes(form: Form, inputs: tuple[str, ...], lanes: int) -> _Tapes:
    code = Code(1)
    now = Bin(code, form, code.integer("t")).known(inputs)
    now |= {name: code.lanes("state")[0] for name in _seen(form)}
    with code.noting() as notes:
        done = step(form, now, observed)
    scores = {name: code.lanes("scores")[0] for name in Scores._fields}
    after = update(form, done.now, Scores(**scores))
    used = pull_back([(state, scores["u"]) for state in after.values()], scores)
    width = len(used) + len(notes) * (lanes <= _NARROW)
    return _Tapes(tuple(used), width, len(_seen(form)) + len(notes))


def _forward(code: Code, form: Form, inputs: tuple[str, ...], terms: bool) -> None:
    vector, size, days = code.lanes("state"), n_entries(code, form), code.integers("days")
    tapes = _tapes(form, inputs, code.width)
    fill(vector, size)
    with code.loop(0, code.integer("n_days")) as day:
        fill(code.lanes("evenings").after(day * size), size, vector)
        state = KernelState(code, form, vector)
        state.pass_any_night(Bin(code, form, days[day]))
        with code.loop(days[day], days[day + 1]) as t:
            at = Bin(code, form, t)
            now = state.seen_at(at, inputs)
            with code.noting() as notes:
                done = step(form, now, observed)
            state.leave(at, done.after)
            taped = [*(getattr(done.score, name) for name in tapes.scores), *notes.values()]
            for i, value in enumerate(taped[: tapes.width]):
                code.lanes("scores")[t * tapes.width + i] = value
            if terms:
                code.lanes("terms")[t] = done.log_likelihood
        state.store()
    fill(code.lanes("evenings").after(code.integer("n_days") * size), size, vector)


def _backward(code: Code, form: Form, inputs: tuple[str, ...]) -> None:
    vector, size, days = code.lanes("state"), n_entries(code, form), code.integers("days")
    width = _tapes(form, inputs, code.width).day_width
    fill(vector, size)
    bar, total = KernelState(code, form, vector), code.variable()
    with code.loop(0, code.integer("n_days"), backwards=True) as day:
        evening, begin, end = code.lanes("evenings").after(day * size), days[day], days[day + 1]
        state, opening = KernelState(code, form, evening), Bin(code, form, begin)
        state.read_memories_from(evening.after(size))  # by day, what they hold does not change
        with code.loop(begin, end) as t:
            tape = code.lanes("day_tape").after((t - begin) * width)
            total.add(_replay(Bin(code, form, t), inputs, state, tape))
        with code.loop(begin, end, backwards=True) as t:
            _reverse(
                Bin(code, form, t), inputs, bar, code.lanes("day_tape").after((t - begin) * width)
            )
        with opening.at_dawn():
            _reverse_night(opening, bar, evening.after(len(form.states)))
    code.lanes("total")[0] = total.get()


def _replay(at: Bin, inputs: tuple[str, ...], state: KernelState, tape: LaneArray) -> Value:
    """Fill the bin's `tape`, and return its log-likelihood."""
    now, (scores, width, _) = state.seen_at(at, inputs), _tapes(at.form, inputs, at.code.width)
    taped = (at.code.lanes("scores")[at.t * width + i] for i in range(width))
    score = Scores(**{name: next(taped) for name in scores})
    with at.code.noting(taped) as notes:
        done = step(at.form, now, observed)
    state.leave(at, update(at.form, done.now, score))
    for i, value in enumerate([*(now[name] for name in _seen(at.form)), *notes.values()]):
        tape[i] = value
    return done.log_likelihood


def _reverse(at: Bin, inputs: tuple[str, ...], bar: KernelState, tape: LaneArray) -> None:
    """Carry `bar`, the gradient by the state, back past a bin."""
    code, form = at.code, at.form
    now, taped = (
        at.known(inputs),
        (tape[i] for i in range(_tapes(form, inputs, code.width).day_width)),
    )
    now |= {name: next(taped) for name in _seen(form)}
    with code.noting(taped):
        done = step(form, now, observed)
        seeds = [(done.log_likelihood, code.numbers("weights")[at.t])]
        seeds += [(done.after[name], number.get()) for name, number in bar.numbers.items()]
        seeds += [(done.after[name], each[at.position]) for name, each in bar.gained.items()]
        found = pull_back(seeds, {name: now[name] for name in (*_seen(form), *form.coefficients)})

    for name, number in bar.numbers.items():
        number.set(found.get(name, 0.0))
    for name in [name for name in found if name not in form.states]:
        if name in form.memories:
            bar.held[name][at.position] += found[name]
        elif name in form.coefficients:
            at.add_to_bar(at.place(name), found[name])
    for name in form.sums:
        with at.features(name) as (place, feature):
            at.add_to_bar(place, feature * found.get(name, 0.0))


def _reverse_night(at: Bin, bar: KernelState, evening: LaneArray) -> None:
    code, n = at.code, at.code.integer("n_positions")
    held, gained = memories_in(code, at.form, evening)
    for name, by_held in bar.held.items():
        if spreads := f"reach_{name}" in at.form.coefficients:
            reach = at.coefficient(f"reach_{name}")
            at.add_to_bar(at.place(f"reach_{name}"), _slope_in_reach(gained[name], by_held, reach))
            fill(bar.gained[name], n)
            add_spread(by_held, bar.gained[name], reach)  # the spread is its own transpose
        decay, by_decay = at.coefficient(f"decay_{name}"), code.variable()
        with code.loop(0, n) as i:
            if not spreads:
                bar.gained[name][i] = by_held[i]
            by_decay.add(by_held[i] * held[name][i])
            by_held[i] *= decay
        at.add_to_bar(at.place(f"decay_{name}"), by_decay.get())


def _slope_in_reach(left: LaneArray, right: LaneArray, reach: Value) -> Value:
    """That of the sum over i and k of left[i] reach ** |i - k| right[k]."""
    code = left.code
    total = code.variable()
    sweeps = [(code.variable(), code.variable()) for _ in range(2)]
    with code.loop(0, code.integer("n_positions")) as i:
        pairs, found = [(left[i], right[i]), (right[i], left[i])], []
        for (swept, slope), (source, other) in zip(sweeps, pairs, strict=True):
            slope.set(swept.get() + reach * slope.get())
            swept.set(source + reach * swept.get())
            found.append(slope.get() * other)
        total.add(found[0] + found[1])
    return total.get()
