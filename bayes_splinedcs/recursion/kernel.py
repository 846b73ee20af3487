"""What every kernel does around the step: find a bin's coefficients, and keep the state.

The classes write code. `arguments` gives that code its arrays.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

import numpy as np

from ..arrays import Ints, Named
from ..compiler import elementary
from ..compiler.code import Code, Index, LaneArray, Whole
from ..compiler.values import Value
from ..spec.equations.component import Now
from .layout import Form, Layout, Series


def shared_inputs(series: Series) -> tuple[str, ...]:
    """The inputs that are the same in every lane."""
    return ("first", *(name for name, values in series.inputs.items() if values.ndim == 1))


def days_of(series: Series) -> Ints:
    """The bin at which each day begins, and the end."""
    return np.concatenate([[0], np.flatnonzero(series.first[1:]) + 1, [len(series.first)]])


def arguments(
    layout: Layout, series: Series, width: int, moved: Ints | None = None
) -> dict[str, Any]:
    """If the coefficients do not lie end to end, `moved` says where each one is.

    A place counts numbers and not vectors, which spares the code a multiplication for each.
    """
    n_bins, spans = len(series.slot), [layout.spans[name] for name in layout.form.sums]
    # Features are mostly zero, so a sum runs over a list of those that are not.
    features = np.concatenate([series.features[name] for name in layout.form.sums], axis=1)
    bins, columns = np.nonzero(features)
    which = np.repeat(np.arange(len(spans)), [span.stop - span.start for span in spans])[columns]
    effects = np.concatenate([np.arange(span.start, span.stop) for span in spans])[columns]
    inputs, days = {"first": series.first} | series.inputs, days_of(series)
    return {
        "n_bins": n_bins,
        "days": days,
        "n_days": len(days) - 1,
        "n_positions": layout.n_positions,
        "places": _in_lanes(layout, width) if moved is None else width * moved[layout.places],
        "slots": np.ascontiguousarray(series.slot, np.int64),
        "positions": np.ascontiguousarray(series.position, np.int64),
        "firsts": series.first.astype(np.int64),
        "starts": np.searchsorted(bins * len(spans) + which, np.arange(n_bins * len(spans) + 1)),
        "effects": width * (effects if moved is None else moved[effects]),
        "features": features[bins, columns].astype(float),
        **{name: np.ascontiguousarray(inputs[name], float) for name in shared_inputs(series)},
    }


@lru_cache(maxsize=2)  # a backtest holds a prepared call for each bin, and they share this
def _in_lanes(layout: Layout, width: int) -> Ints:
    return width * layout.places


class Bin:
    """Bin t, and where its coefficients lie."""

    def __init__(self, code: Code, form: Form, t: Index) -> None:
        self.code, self.form, self.t = code, form, t
        self.position = code.integers("positions")[t]
        self._places = code.integers("places").after(
            code.integers("slots")[t] * len(form.coefficients)
        )

    def place(self, name: str) -> Index:
        return self._places[self.form.coefficients.index(name)]

    def at(self, array: str, place: Index) -> LaneArray:
        return self.code.numbers(array).after(place).as_lanes()

    def add_to_bar(self, place: Index, slope: Value) -> None:
        self.at("bars", place)[0] += slope

    def coefficient(self, name: str) -> Value:
        return self.at("coefficients", self.place(name))[0]

    def known(self, inputs: tuple[str, ...]) -> Now:
        """Its coefficients, and those inputs."""
        now = Now({name: self.coefficient(name) for name in self.form.coefficients}, xp=elementary)
        now |= {name: self.code.numbers(name)[self.t] for name in inputs}
        return now

    def sums(self) -> dict[str, Value]:
        found = {}
        for name in self.form.sums:
            total = self.code.variable()
            with self.features(name) as (place, feature):
                total.add(self.at("coefficients", place)[0] * feature)
            found[name] = total.get()
        return found

    @contextmanager
    def features(self, name: str) -> Iterator[tuple[Index, Value]]:
        """Loop over a sum's features, each with the place of its coefficient."""
        code, starts = self.code, self.code.integers("starts")
        row = self.t * len(self.form.sums) + self.form.sums.index(name)
        with code.loop(starts[row], starts[row + 1]) as i:
            yield code.integers("effects")[i], code.numbers("features")[i]

    def at_dawn(self) -> Any:
        """A block that runs if the bin opens a day."""
        return self.code.when(self.code.integers("firsts")[self.t] > 0)


class KernelState:
    """A state vector. Its single numbers stay in registers from here until `store`."""

    def __init__(self, code: Code, form: Form, vector: LaneArray) -> None:
        self.code, self.form, self.vector = code, form, vector
        self.numbers = {name: code.variable(vector[i]) for i, name in enumerate(form.states)}
        self.held, self.gained = memories_in(code, form, vector.after(len(form.states)))

    def store(self) -> None:
        for i, number in enumerate(self.numbers.values()):
            self.vector[i] = number.get()

    def pass_any_night(self, at: Bin) -> None:
        n = self.code.integer("n_positions")
        with at.at_dawn():
            for name, held in self.held.items():
                gained, decay = self.gained[name], at.coefficient(f"decay_{name}")
                if spreads := f"reach_{name}" in self.form.coefficients:
                    with self.code.loop(0, n) as i:
                        held[i] *= decay
                    add_spread(gained, held, at.coefficient(f"reach_{name}"))
                with self.code.loop(0, n) as i:
                    if not spreads:
                        held[i] = decay * held[i] + gained[i]
                    gained[i] = 0.0

    def seen_at(self, at: Bin, inputs: tuple[str, ...]) -> Now:
        """The sums come first: what was loaded before their loops would be spilled across them."""
        now = Now(at.sums() | at.known(inputs))
        now |= {name: held[at.position] for name, held in self.held.items()}
        now |= {name: number.get() for name, number in self.numbers.items()}
        return now

    def leave(self, at: Bin, after: Named) -> None:
        for name, number in self.numbers.items():
            number.set(after[name])
        for name, gained in self.gained.items():
            gained[at.position] += after[name]

    def read_memories_from(self, vector: LaneArray) -> None:
        """And let them gain nothing."""
        room = vector.after(len(self.form.states))
        self.held, self.gained = memories_in(self.code, self.form, room)[0], {}


def memories_in(
    code: Code, form: Form, room: LaneArray
) -> tuple[dict[str, LaneArray], dict[str, LaneArray]]:
    """What each memory holds, and what it has gained today."""
    length, n = code.integer("n_positions"), len(form.memories)
    held = {name: room.after(length * m) for m, name in enumerate(form.memories)}
    return held, {name: start.after(length * n) for name, start in held.items()}


def add_spread(source: LaneArray, target: LaneArray, reach: Value) -> None:
    """target[i] += sum over k of reach ** |i - k| source[k], in a sweep from each end."""
    code, n = source.code, source.code.integer("n_positions")
    from_before, from_after = code.variable(), code.variable()
    with code.loop(0, n) as i:
        mirror = n - 1 - i
        from_before.set(source[i] + reach * from_before.get())
        target[i] += from_before.get()
        target[mirror] += reach * from_after.get()
        from_after.set(source[mirror] + reach * from_after.get())


def fill(target: LaneArray, n: Whole, source: LaneArray | None = None) -> None:
    """With the first `n` of `source`, or else with zeros."""
    with target.code.loop(0, n) as i:
        target[i] = 0.0 if source is None else source[i]


def n_entries(code: Code, form: Form) -> Index:
    return code.integer("n_positions") * (2 * len(form.memories)) + len(form.states)
