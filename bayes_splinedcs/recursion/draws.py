"""The kernel run once for each posterior draw: filtering and simulation, on all cores."""

import math
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any

import numpy as np

from ..arrays import Floats, Ints
from .jit import entry_point, inlined
from .kernel import absorb, asymmetric_push, measure, predict, track, widening, zero_logit
from .layout import MODE, NU, Coefficients, Form, Series

# Rows of a record. From STATE on, it holds the state that each bin saw.
LOG_LIKELIHOOD, LOG_SCALE, WIDENING, ZERO_LOGIT, SCORE, STATE = range(6)
LAW = slice(LOG_SCALE, SCORE)  # the rows that give a bin's distribution
LOG_VOLUME = LOG_LIKELIHOOD  # which a simulation records in its place
_STEPS_WORTH_A_THREAD = 50_000


def across_cores(task: Callable[[int, int], Any], n_items: int, steps_each: int) -> None:
    """Call `task(begin, end)` on ranges that cover `n_items`, in threads if that pays."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    if (limit := os.environ.get("OMP_NUM_THREADS", "")).isdigit():
        cores = min(cores or 1, int(limit))
    n_threads = min(cores or 1, n_items, n_items * steps_each // _STEPS_WORTH_A_THREAD)
    if n_threads <= 1:
        task(0, n_items)
        return
    edges = [n_items * i // n_threads for i in range(n_threads + 1)]
    with ThreadPoolExecutor(n_threads) as pool:
        list(pool.map(lambda bounds: task(*bounds), pairwise(edges)))


def filter_draws(
    form: Form, c: Coefficients, series: Series, log_volume: Floats, states: Floats, record: int = 0
) -> tuple[Floats, Floats]:
    """The states after `series`, and a record of shape (`record`, draws, bins)."""
    states = states.copy()
    out = np.empty((record, len(states), len(log_volume)))
    across_cores(
        lambda begin, end: _filter(tuple(form), *c, *series, log_volume, states, out, begin, end),
        *out.shape[1:],
    )
    return states, out


def simulate_paths(
    form: Form,
    c: Coefficients,
    series: Series,
    states: Floats,
    draws: Ints,
    z: Floats,
    uniform: Floats,
    fall: Floats,
    record: int = LOG_VOLUME + 1,
) -> Floats:
    """A record of shape (`record`, paths, bins), up to LAW. Path i runs on from draw `draws[i]`.

    `z` holds draws of nu log(error), `uniform` picks the zeros, and `fall` signs the returns.
    """
    states = states[draws]
    out = np.empty((record, *z.shape))
    across_cores(
        lambda begin, end: _simulate(
            tuple(form), *c, *series, states, draws, z, uniform, fall, out, begin, end
        ),
        *z.shape,
    )
    return out


@inlined
def one_draw(arrays: Any, draw: int) -> Coefficients:
    table, ar, memory, effects, scalars = arrays[:5]
    return Coefficients(table[draw], ar[draw], memory[draw], effects[draw], scalars[draw])


# These take flat arguments because numba is slow to work out the type of a named tuple.
@entry_point
def _filter(fields: Any, *arrays: Any) -> None:
    form, series = Form(*fields), Series(*arrays[5:10])
    log_volume, states, out, begin, end = arrays[10:]
    for draw in range(begin, end):
        c, state = one_draw(arrays, draw), states[draw]
        for t in range(len(log_volume)):
            slot = np.uint64(series.slot[t])
            log_scale = predict(form, c, series, t, state)
            found = measure(form, c, slot, log_volume[t], log_scale, state)
            logit, score = zero_logit(form, c, slot, log_scale, state), found.score
            recorded = (found.log_likelihood, log_scale, widening(form, state), logit, score)
            for row in range(len(out)):
                out[row, draw, t] = recorded[row] if row < STATE else state[row - STATE]
            push = asymmetric_push(c, slot, series.fall[t], score)
            absorb(form, c, series, t, score, push, state)
            track(form, c, found.width_score, found.zero_score, state)


@entry_point
def _simulate(fields: Any, *arrays: Any) -> None:
    form, series = Form(*fields), Series(*arrays[5:10])
    states, draws, z, uniform, fall, out, begin, end = arrays[10:]
    for path in range(begin, end):
        c, state = one_draw(arrays, draws[path]), states[path]
        for t in range(z.shape[1]):
            slot = np.uint64(series.slot[t])
            log_scale = predict(form, c, series, t, state)
            logit, widened = zero_logit(form, c, slot, log_scale, state), widening(form, state)
            drawn = z[path, t]
            if form.widens:
                drawn = c.scalars[MODE] + (drawn - c.scalars[MODE]) * math.exp(widened)
            log_volume = log_scale + drawn / c.table[slot, NU]
            if uniform[path, t] * (1 + math.exp(-logit)) < 1:
                log_volume = -math.inf
            recorded = (log_volume, log_scale, widened, logit)
            for row in range(len(out)):
                out[row, path, t] = recorded[row]
            found = measure(form, c, slot, log_volume, log_scale, state)
            push = asymmetric_push(c, slot, fall[path, t], found.score)
            absorb(form, c, series, t, found.score, push, state)
            track(form, c, found.width_score, found.zero_score, state)
