"""The step for many rows at once, in lanes and on all cores. A row is a draw, path or symbol."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Flags, Floats, Ints
from ..compiler.code import Code, Index, Lanes
from ..compiler.native import Kernel, in_lanes, kernel, vector_width
from ..cores import across_cores
from .kernel import Bin, State, arguments, shared_inputs
from .layout import Form, Layout, Series
from .step import drawn, observed, step

# Rows of a record. From STATE on come the states that each bin saw, and then the terms of lambda.
LOG_LIKELIHOOD, LOG_SCALE, WIDENING, ZERO_LOGIT, SCORE, STATE = range(6)
LAW = slice(LOG_SCALE, SCORE)  # the rows that give a bin's distribution
LOG_VOLUME = LOG_LIKELIHOOD  # which a simulation records in its place
SCORE_SUM = 0  # the first state of every model
_STEPS_WORTH_A_THREAD = 50_000
_MOVES_IN_A_STEP = 10  # of a number into a lane


def lanes_for(n_rows: int, vectors: int) -> int:
    return 1 if n_rows == 1 else vectors * vector_width()


def filter_draws(
    layout: Layout, series: Series, coefficients: Floats, states: Floats, record: int = 0
) -> tuple[Floats, Floats]:
    """The states after `series`, and a record of shape (`record`, rows, bins)."""
    # Each bin waits on the score of the last for long enough to work on a second vector.
    rows = Rows(layout, series, coefficients, states, np.arange(len(states)), keep=True, vectors=2)
    return rows.reached, rows.run(_write, record, False, False)


def simulate_paths(
    layout: Layout,
    series: Series,
    coefficients: Floats,
    states: Floats,
    draws: Ints,
    record: int = LOG_VOLUME + 1,
    falls_seen: Floats | None = None,
) -> Floats:
    """A record of shape (`record`, paths, bins). Path i runs on from draw `draws[i]`.

    `series` may begin with bins that are observed, one for each of `falls_seen`. They are filtered
    first, and neither the record nor the paths' own inputs have them.
    """
    rows = Rows(layout, series, coefficients, states, draws)
    if falls_seen is not None:
        rows.given |= {"n_seen": len(falls_seen), "falls_seen": np.ascontiguousarray(falls_seen)}
    return rows.run(_write, record, True, falls_seen is not None)


class Rows:
    """The arguments of a kernel that takes its rows in blocks, one to a lane."""

    def __init__(
        self,
        layout: Layout,
        series: Series,
        coefficients: Floats,
        states: Floats,
        rows: Ints,
        keep: bool = False,
        vectors: int = 1,
    ) -> None:
        """With `keep`, the kernel leaves in `reached` the states that it reaches."""
        self.layout, self.series, self.n_rows = layout, series, len(rows)
        self.width = width = lanes_for(len(rows), vectors)
        self.padded = len(rows) + -len(rows) % width
        blocks = self._pad(rows).reshape(-1, width)
        own = {name: self._pad(x.T) for name, x in series.inputs.items() if x.ndim == 2}
        self.own = tuple(own)
        self.given = arguments(layout, series, width) | own
        self.given |= {"rows": blocks, "padded": self.padded, "keep": int(keep)}
        self.given["changes"] = (blocks[1:] != blocks[:-1]).sum(axis=1, dtype=np.int64)
        for name, table, find in (
            ("coefficients", coefficients, self._coefficients_used),
            ("state", states, lambda: self._entries_used(keep)),
        ):
            # For one row, finding the columns that are used would take longer than moving all.
            columns = np.arange(table.shape[1]) if width == 1 else np.flatnonzero(find())
            self.given |= {f"all_{name}": table, f"{name}_size": table.shape[1]}
            self.given |= {f"{name}_used": columns, f"n_{name}_used": len(columns)}
        self.reached = self.given["reached"] = np.empty(states.shape if keep else 0)
        if keep and self.given["n_state_used"] < states.shape[1]:
            self.reached[:] = states

    def run(self, write: Callable[..., None], record: int, *settings: Any, cost: int = 1) -> Floats:
        """The kernel's record, of shape (`record`, rows, bins). A bin takes `cost` steps."""
        n_bins = len(self.series.slot) - self.given.get("n_seen", 0)
        n_blocks = self.padded // self.width
        inputs = shared_inputs(self.series), self.own
        compiled = kernel(write, self.width, self.layout.form, *inputs, *settings)
        out = in_lanes(record * n_bins, self.padded)
        task = partial(self._run_blocks, compiled, out=out, n_recorded=record)
        moved = (self.given["n_coefficients_used"] + self.given["n_state_used"]) // _MOVES_IN_A_STEP
        across_cores(task, n_blocks, self.padded * (n_bins * cost + moved) // _STEPS_WORTH_A_THREAD)
        return out.reshape(record, n_bins, self.padded)[..., : self.n_rows].transpose(0, 2, 1)

    def _run_blocks(self, compiled: Kernel, begin: int, end: int, **given: Any) -> None:
        given |= {"begin": begin, "end": end}
        given["coefficients"] = in_lanes(self.given["coefficients_size"], self.width)
        given["state"] = in_lanes(3 * self.given["state_size"], self.width)  # and two spares
        compiled.bind(**self.given, **given)()

    def _pad(self, array: np.ndarray) -> np.ndarray:
        """The last row fills the lanes that are left over."""
        if self.padded > self.n_rows:
            array = array[..., np.minimum(np.arange(self.padded), self.n_rows - 1)]
        return np.ascontiguousarray(array)

    def _coefficients_used(self) -> Flags:
        used, slots = (
            np.zeros(self.layout.size, bool),
            np.flatnonzero(np.bincount(self.series.slot)),
        )
        used[self.layout.places[slots]] = used[self.given["effects"] // self.width] = True
        return used

    def _entries_used(self, keep: bool) -> Flags:
        """Until a night passes, a memory matters only at the bins that are visited."""
        form, used = self.layout.form, np.full(len(self.layout.entries), self.series.first.any())
        memories = used[len(form.states) :].reshape(2, len(form.memories), self.layout.n_positions)
        used[: len(form.states)] = memories[: 1 + keep, :, self.series.position] = True
        return used


@contextmanager
def each_block(code: Code) -> Iterator[Callable[[str, Index], Lanes]]:
    """Loop over the blocks of `Rows`, with their `coefficients` and `state` brought into lanes.

    Yield a function that finds the block in a row of `out`, or in an input of its own.
    """
    begin, width = code.integer("begin"), code.width

    def move(name: str, back: bool = False) -> None:
        table, lanes = code.numbers("reached" if back else f"all_{name}"), code.lanes(name)
        starts = [row * code.integer(f"{name}_size") for row in rows]
        with code.loop(0, code.integer(f"n_{name}_used")) as i:
            column = code.integers(f"{name}_used")[i]
            if back:
                table.after(column).scatter(starts, lanes[column])
            else:
                lanes[column] = table.after(column).gather(starts)

    def find(name: str, row: Index) -> Lanes:
        return code.numbers(name).after(row * code.integer("padded") + block * width).as_lanes()

    with code.loop(begin, code.integer("end")) as block:
        rows = [code.integers("rows")[block * width + lane] for lane in range(width)]
        changes = code.counter(1)  # the paths of one draw need its coefficients only once
        with code.when(block > begin):
            changes.set(code.integers("changes")[block - 1])
        with code.when(changes.get() > 0):
            move("coefficients")
        move("state")
        yield find
        with code.when(code.integer("keep") > 0):
            move("state", back=True)


def _write(
    code: Code,
    form: Form,
    shared: tuple[str, ...],
    own: tuple[str, ...],
    simulating: bool,
    catching_up: bool,
) -> None:
    n_seen = code.integer("n_seen") if catching_up else 0
    n_bins = code.integer("n_bins") - n_seen
    with each_block(code) as find:
        state = State(code, form, code.lanes("state"))
        if catching_up:
            with code.loop(0, n_seen) as t:
                state.pass_any_night(at := Bin(code, form, t))
                now = state.seen_at(at, shared)
                now["fall"] = code.numbers("falls_seen")[t]
                state.leave(at, step(form, now, observed).after)
        with code.loop(0, n_bins) as t:
            state.pass_any_night(at := Bin(code, form, t + n_seen))
            now = state.seen_at(at, shared)
            now |= {name: find(name, t)[0] for name in own}
            done = step(form, now, drawn if simulating else observed)
            state.leave(at, done.after)

            recorded = [done.log_volume if simulating else done.log_likelihood, *done.law.recorded]
            if not simulating:
                recorded += [done.score.u, *(done.now[name] for name in form.states)]
                recorded += done.law.terms.values()
            for row, value in enumerate(recorded):
                with code.when(code.integer("n_recorded") > row):
                    find("out", n_bins * row + t)[0] = value
        state.store()
