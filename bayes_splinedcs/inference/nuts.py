"""NUTS from the mode, in coordinates that its curvature makes round."""

from collections.abc import Callable
from typing import Any

import numpy as np
import nutpie
import xarray as xr
from nutpie.compiled_pyfunc import from_pyfunc

from ..arrays import Floats
from .optimise import Objective, curvature_at, whitening

# What ArviZ's plots and summaries use.
_STATISTICS = ("diverging", "energy", "depth", "n_steps", "step_size", "logp", "mean_tree_accept")


def sample(
    objective: Objective, mode: Floats, report: Callable[[int], None], **settings: Any
) -> tuple[Floats, xr.Dataset]:
    """Coordinates of shape (chains, draws, size), and the sampler's statistics.

    nutpie calls the function that the optimiser used. It is compiled and releases the GIL, so the
    chains run in parallel, and nothing is compiled a second time.
    """
    size, peak = len(mode), objective(mode)[0]
    root = whitening(curvature_at(objective, mode), flattest=0.25)

    def whitened(z: Floats) -> tuple[float, Floats]:
        value, gradient = objective(mode + root @ z)
        return value, root @ gradient

    def start(seed: int | None) -> Floats:
        # A draw from the Laplace approximation, pulled in if it lands where the filter explodes.
        z = np.random.default_rng(seed).standard_normal(size)
        while not whitened(z)[0] > peak - 5 * size - 20:
            z /= 2
        return z

    compiled = from_pyfunc(
        size,
        make_logp_fn=lambda: whitened,
        make_expand_fn=lambda *seeds: lambda z: {"z": np.array(z)},
        expanded_dtypes=[np.dtype("float64")],
        expanded_shapes=[(size,)],
        expanded_names=["z"],
        make_initial_point_fn=start,
    )
    trace = nutpie.sample(
        compiled,
        save_warmup=False,
        progress_bar=False,
        progress_callback=lambda chains: report(sum(chain.finished_draws for chain in chains)),
        **settings,
    )
    z = trace["posterior"]["z"].to_numpy()
    # nutpie answers an interrupt by returning what it has, which is not the fit that was asked for.
    if z.shape[:2] != (settings["chains"], settings["draws"]) or np.isnan(z).any():
        raise KeyboardInterrupt
    statistics = trace["sample_stats"].to_dataset()[list(_STATISTICS)]
    return mode + z @ root, statistics.drop_attrs()
