"""The step for many rows at once, in lanes and on all cores. A row is a draw, path or symbol."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from threading import local
from typing import Any

import numpy as np

from ..arrays import Flags, Floats, Ints, Named
from ..compiler.code import Code, Index, LaneArray
from ..compiler.native import Call, in_lanes, kernel, vector_width
from ..compiler.values import Zero
from ..cores import across_cores
from .kernel import Bin, KernelState, arguments, shared_inputs
from .layout import Form, Layout, Series
from .step import drawn, observed, step

# Rows of a record. From STATE on come the states that each bin saw, and then the terms of lambda.
LOG_LIKELIHOOD, LOG_SCALE, WIDENING, ZERO_LOGIT, VOLATILITY, MEAN_RETURN, SCORE, STATE = range(8)
LAW = slice(LOG_SCALE, VOLATILITY)  # the rows that give a bin's distribution
LOG_VOLUME = LOG_LIKELIHOOD  # which a simulation records in its place
SCORE_SUM = 0  # the first state of every model
_STEPS_WORTH_A_THREAD = 50_000
_MOVES_IN_A_STEP = 10  # of a number into a lane
_LATEST = local()  # each thread has its own, since a simulator works in its own arrays

type PointSimulator = Callable[[Floats, Floats, Iterable[np.ndarray]], Floats]


def lanes_for(n_rows: int, vectors: int) -> int:
    return 1 if n_rows == 1 else vectors * vector_width()


def filter_draws(
    layout: Layout, series: Series, coefficients: Floats, states: Floats, record: int = 0
) -> tuple[Floats, Floats]:
    """The states after `series`, and a record of shape (`record`, rows, bins)."""
    # Each bin waits on the score of the last for long enough to work on a second vector.
    reached = states.copy()
    rows = KernelRows(layout, series, coefficients, np.arange(len(states)), reached, vectors=2)
    own = {name: values for name, values in series.inputs.items() if values.ndim == 2}
    run = rows.prepared(_write, record, tuple(own), False, False, ())
    return reached, run(states, own.values())


def simulator(
    layout: Layout,
    series: Series,
    coefficients: Floats,
    draws: Ints,
    record: int = LOG_VOLUME + 1,
    n_seen: int = 0,
) -> Callable[[Floats, Iterable[Floats]], Floats]:
    """From the draws' states and the paths' innovations to a record: (`record`, paths, bins).

    Path i runs on from draw `draws[i]`. The first `n_seen` bins of `series` are observed. They are
    filtered first, and neither the record nor the innovations have them.
    """
    rows = KernelRows(layout, series, coefficients, draws, vectors=2)
    rows.given["n_seen"] = n_seen
    blank = blank_inputs(layout, series)
    return rows.prepared(_write, record, layout.form.innovations, True, n_seen > 0, blank)


def point_simulator(layout: Layout, series: Series, n_paths: int) -> PointSimulator:
    """From one draw's coefficients, states and innovations to log volume, as (bins, paths).

    It is for many symbols in turn, and prepares the kernel's call only once. So the innovations
    also have the shape (bins, paths), and each result lasts only until the next run.
    """
    n_bins = len(series.slot)
    coefficients = np.empty((1, layout.size))
    states = np.empty((1, len(layout.entries)))
    rows = KernelRows(layout, series, coefficients, np.zeros(n_paths, np.int64), vectors=2)
    own = layout.form.innovations
    settings = shared_inputs(series), own, True, False, blank_inputs(layout, series)
    compiled = kernel(_write, rows.width, layout.form, *settings)
    inputs = {f"own_{name}": in_lanes(n_bins, rows.padded) for name in own}
    out = in_lanes(n_bins, rows.padded)
    given = rows.given | inputs | {"all_state": states, "out": out, "n_recorded": LOG_VOLUME + 1}
    n_threads = rows.padded * n_bins // _STEPS_WORTH_A_THREAD

    @cache
    def call_for(begin: int, end: int) -> Call:
        return compiled.bind(**given | rows.work_space(), begin=begin, end=end)

    def run(draw: Floats, its_states: Floats, innovations: Iterable[np.ndarray]) -> Floats:
        coefficients[:] = draw
        states[:] = its_states
        for place, values in zip(inputs.values(), innovations, strict=True):
            place[:, :n_paths] = values
        across_cores(lambda *blocks: call_for(*blocks)(), rows.padded // rows.width, n_threads)
        return out[:, :n_paths]

    return run


def latest_point_simulator(layout: Layout, series: Series, n_paths: int) -> PointSimulator:
    """The one that this thread asked for last, if that is the same, as it is for most of a book."""
    arrays = *series[:3], *series.inputs.values(), *series.features.values()
    key = layout, n_paths, *(each.tobytes() for each in arrays)
    if getattr(_LATEST, "key", None) != key:
        _LATEST.simulator = point_simulator(layout, series, n_paths)
        _LATEST.key = key
    return _LATEST.simulator


def blank_inputs(layout: Layout, series: Series) -> tuple[str, ...]:
    """The future has no prices, and a kernel that knows it leaves out most of their equations."""
    return tuple(name for name in layout.form.inputs if not series.inputs[name].any())


class KernelRows:
    """The arguments of a kernel that takes its rows in blocks, one to a lane."""

    def __init__(
        self,
        layout: Layout,
        series: Series,
        coefficients: Floats,
        rows: Ints,
        reached: Floats | None = None,
        vectors: int = 1,
    ) -> None:
        """The kernel writes into `reached` those entries of the states that it changes."""
        self.layout, self.series, self.n_rows = layout, series, len(rows)
        self.width = width = lanes_for(len(rows), vectors)
        self.padded, keep = len(rows) + -len(rows) % width, reached is not None
        blocks = self._pad(rows).reshape(-1, width)
        self.given = arguments(layout, series, width)
        self.given |= {"rows": blocks, "padded": self.padded, "keep": int(keep)}
        self.given["changes"] = (blocks[1:] != blocks[:-1]).sum(axis=1, dtype=np.int64)
        self.given |= {
            "all_coefficients": coefficients,
            "reached": reached if keep else np.empty(0),
        }
        for name, size, find in (
            ("coefficients", layout.size, self._coefficients_used),
            ("state", len(layout.entries), lambda: self._entries_used(keep)),
        ):
            # For one row, finding the columns that are used would take longer than moving all.
            columns = np.arange(size) if width == 1 else np.flatnonzero(find())
            self.given |= {f"{name}_size": size, f"{name}_used": columns}
            self.given[f"n_{name}_used"] = len(columns)

    def prepared(
        self,
        write: Callable[..., None],
        record: int,
        own: tuple[str, ...],
        *settings: Any,
        cost: int = 1,
    ) -> Callable[[Floats, Iterable[Floats]], Floats]:
        """From the states and the rows' `own` inputs to a record of shape (`record`, rows, bins).

        A bin takes `cost` steps.
        """
        given, width, padded = self.given, self.width, self.padded
        n_bins = len(self.series.slot) - given.get("n_seen", 0)
        compiled = kernel(
            write, width, self.layout.form, shared_inputs(self.series), own, *settings
        )
        moved = (given["n_coefficients_used"] + given["n_state_used"]) // _MOVES_IN_A_STEP
        n_threads = padded * (n_bins * cost + moved) // _STEPS_WORTH_A_THREAD
        fixed = compiled.addresses(given | {"n_recorded": record})

        def run_blocks(arrays: Named, begin: int, end: int) -> None:
            compiled.bind(fixed, **arrays, **self.work_space(), begin=begin, end=end)()

        def run(states: Floats, inputs: Iterable[Floats]) -> Floats:
            out = in_lanes(record * n_bins, padded)
            arrays = {f"own_{n}": self._pad(x.T) for n, x in zip(own, inputs, strict=True)}
            arrays |= {"all_state": states, "out": out}
            across_cores(partial(run_blocks, arrays), padded // width, n_threads)
            return out.reshape(record, n_bins, padded)[..., : self.n_rows].transpose(0, 2, 1)

        return run

    def work_space(self) -> dict[str, Floats]:
        """Where one thread keeps a block. The state has two spares, and where it starts."""
        return {
            "coefficients": in_lanes(self.given["coefficients_size"], self.width),
            "state": in_lanes(4 * self.given["state_size"], self.width),
        }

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
def each_block(code: Code) -> Iterator[Callable[[str, Index], LaneArray]]:
    """Loop over the blocks of `KernelRows`, with their `coefficients` and `state` in lanes.

    Yield a function that finds the block in a row of `out`, or in an input of its own.
    """
    begin, width = code.integer("begin"), code.width
    start = code.lanes("state").after(3 * code.integer("state_size"))

    @contextmanager
    def each_column(name: str) -> Iterator[tuple[Index, list[Index]]]:
        starts = [row * code.integer(f"{name}_size") for row in rows]
        with code.loop(0, code.integer(f"n_{name}_used")) as i:
            yield code.integers(f"{name}_used")[i], starts

    def find(name: str, row: Index) -> LaneArray:
        return code.numbers(name).after(row * code.integer("padded") + block * width).as_lanes()

    with code.loop(begin, code.integer("end")) as block:
        rows = [code.integers("rows")[block * width + lane] for lane in range(width)]
        changes = code.counter(1)  # the paths of one draw need it fetched only once
        with code.when(block > begin):
            changes.set(code.integers("changes")[block - 1])
        with code.when(changes.get() > 0):
            for name, lanes in (("coefficients", code.lanes("coefficients")), ("state", start)):
                with each_column(name) as (i, starts):
                    lanes[i] = code.numbers(f"all_{name}").after(i).gather(starts)
        with each_column("state") as (i, _):
            code.lanes("state")[i] = start[i]
        yield find
        with code.when(code.integer("keep") > 0), each_column("state") as (i, starts):
            code.numbers("reached").after(i).scatter(starts, code.lanes("state")[i])


def _write(
    code: Code,
    form: Form,
    shared: tuple[str, ...],
    own: tuple[str, ...],
    simulating: bool,
    catching_up: bool,
    blank: tuple[str, ...],
) -> None:
    n_seen = code.integer("n_seen") if catching_up else 0
    n_bins = code.integer("n_bins") - n_seen
    with each_block(code) as find:
        state = KernelState(code, form, code.lanes("state"))
        if catching_up:
            with code.loop(0, n_seen) as t:
                state.pass_any_night(at := Bin(code, form, t))
                state.leave(at, step(form, state.seen_at(at, shared), observed).after)
        with code.loop(0, n_bins) as t:
            state.pass_any_night(at := Bin(code, form, t + n_seen))
            now = state.seen_at(at, shared)
            now |= {name: find(f"own_{name}", t)[0] for name in own}
            now |= dict.fromkeys(blank, Zero(code))
            done = step(form, now, drawn if simulating else observed)
            state.leave(at, done.after)

            recorded = [done.log_volume if simulating else done.log_likelihood, *done.law.recorded]
            if form.returns or not simulating:
                recorded += [done.now.get(name, 0.0) for name in ("log_volatility", "mean_return")]
            if not simulating:
                recorded += [done.score.u, *(done.now[name] for name in form.states)]
                recorded += done.law.terms.values()
            for row, value in enumerate(recorded):
                with code.when(code.integer("n_recorded") > row):
                    find("out", n_bins * row + t)[0] = value
        if not simulating:
            state.store()
