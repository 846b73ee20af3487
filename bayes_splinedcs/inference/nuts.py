"""NUTS from the mode, in coordinates that its curvature makes round."""

from collections.abc import Callable
from contextlib import suppress
from itertools import count
from threading import get_ident
from typing import Any

import numpy as np
import nutpie
import xarray as xr
from nutpie.compiled_pyfunc import from_pyfunc

from ..arrays import Floats
from ..cores import available_cores
from .optimise import FLATTEST_FOR_NUTS, curvature_at, whitening
from .thread_lanes import Objective, SharedLanes, for_many

# What ArviZ's plots and summaries use.
_STATISTICS = ("diverging", "energy", "depth", "n_steps", "step_size", "logp", "mean_tree_accept")


def sample(
    objective: Objective,
    mode: Floats,
    report: Callable[[int], None],
    is_round: bool = False,
    **settings: Any,
) -> tuple[Floats, xr.Dataset]:
    """Coordinates of shape (chains, draws, size), and the sampler's statistics.

    nutpie runs each chain in a thread. Where there are more chains than cores and the objective
    has lanes, the chains of a core share its calls. If it `is_round` already, no Hessian is taken.
    """
    size, peak = len(mode), objective(mode)[0]
    root = None
    if not is_round:
        root = whitening(curvature_at(objective, mode, rough=True), FLATTEST_FOR_NUTS)
    chains, cores = settings["chains"], settings["cores"] or available_cores()
    in_lanes = getattr(objective, "width", 1) > 1 and chains > cores
    teams = [SharedLanes(for_many(objective), len(range(i, chains, cores))) for i in range(cores)]
    team_of: dict[int, Objective] = {}  # by thread
    stopped: list[BaseException] = []  # by an error or an interrupt

    def whitened(z: Floats) -> tuple[float, Floats]:
        evaluate = team_of.get(get_ident(), objective)
        try:
            if not stopped:
                value, gradient = evaluate(mode + (z if root is None else root @ z))
                return value, gradient if root is None else root @ gradient
        except BaseException as error:
            stopped.append(error)
        # nutpie would panic at an exception, and it ends a chain only between draws.
        return peak - float(z @ z) / 2, -z

    def recorder(seed: int, other_seed: int, chain: int) -> Callable[[Floats], dict[str, Floats]]:
        """nutpie calls this in the chain's thread, and its result after each of the draws."""
        left = count(settings["tune"] + settings["draws"] - 1, -1)

        def record(z: Floats) -> dict[str, Floats]:
            if in_lanes:
                team = team_of[get_ident()] = teams[chain % cores]
                if not next(left):
                    del team_of[get_ident()]
                    team.leave()
            return {"z": np.array(z)}

        return record

    def start(seed: int | None) -> Floats:
        # A draw from the Laplace approximation, pulled in if it lands where the filter explodes.
        z = np.random.default_rng(seed).standard_normal(size)
        while not whitened(z)[0] > peak - 5 * size - 20:
            z /= 2
        return z

    compiled = from_pyfunc(
        size,
        make_logp_fn=lambda: whitened,
        make_expand_fn=recorder,
        expanded_dtypes=[np.dtype("float64")],
        expanded_shapes=[(size,)],
        expanded_names=["z"],
        make_initial_point_fn=start,
    )
    running = nutpie.sample(
        compiled,
        blocking=False,
        save_warmup=False,
        progress_bar=False,
        progress_callback=lambda chains: report(sum(chain.finished_draws for chain in chains)),
        **settings | {"cores": chains if in_lanes else settings["cores"]},
    )
    trace = _awaited(running, stopped)
    z = trace["posterior"]["z"].to_numpy()
    statistics = trace["sample_stats"].to_dataset()[list(_STATISTICS)]
    return mode + (z if root is None else z @ root), statistics.drop_attrs()


def _awaited(running: Any, stopped: list[BaseException]) -> xr.DataTree:
    """The trace, unless a chain's error or an interrupt ends all the chains first."""
    trace = None
    try:
        while trace is None and not stopped:
            with suppress(TimeoutError):
                trace = running.wait(timeout=0.1)
    except BaseException as interrupt:
        stopped.append(interrupt)
    if trace is None:
        with suppress(Exception):  # nutpie's own failure has ended the chains already
            running.cancel()
    if trace is None or stopped:
        raise stopped[0]
    return trace
