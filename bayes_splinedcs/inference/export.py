"""A fit's draws with all that ArviZ computes from: pointwise likelihoods, priors, predictions."""

from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Flags, Floats
from ..data import Bins
from ..distributions.predictive import spread
from ..errors import InputError, require_count
from ..forecasting.score_driven import Draws
from ..recursion.draws import LAW, LOG_LIKELIHOOD
from ..spec.design import Design
from .coordinates import Coordinates
from .result import labelled_draws

if TYPE_CHECKING:
    import xarray as xr

MAX_VALUES = 25_000_000  # draws times bins in one group, which is 200 MB


def thinned(
    groups: "dict[str, xr.Dataset]", draws: Draws, wanted: int | None, n_bins: int
) -> "tuple[dict[str, xr.Dataset], Draws]":
    """To `wanted` evenly spaced draws of each chain, or by default as many as fit in a group."""
    chains, n_draws = (groups["posterior"].sizes[dim] for dim in ("chain", "draw"))
    if wanted is None:
        wanted = min(max(MAX_VALUES // (chains * max(n_bins, 1)), 1), n_draws)
    require_count("draws", wanted)
    if wanted > n_draws:
        raise InputError(f"draws is at most the {n_draws:,} that each chain has, not {wanted:,}.")
    kept = spread(wanted, n_draws)
    groups = {name: group.isel(draw=kept, missing_dims="ignore") for name, group in groups.items()}
    return groups, draws.take((n_draws * np.arange(chains)[:, None] + kept).ravel())


def pointwise(draws: Draws, bins: Bins, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """For each draw and observed bin: the log-likelihood, and volume drawn given the past."""
    out, done = np.empty((2, len(draws), int(bins.observed.sum()))), 0
    for piece, record in draws.at_start().chunks(bins, LAW.stop):
        both = np.array([record[LOG_LIKELIHOOD], draws.law(piece, record[LAW]).draw(rng)])
        count = int(piece.observed.sum())
        out[..., done : done + count] = both[..., piece.observed]
        done += count
    return out[0], out[1]


def imputed(draws: Draws, bins: Bins, wanted: Flags, rng: np.random.Generator) -> Floats:
    """For each draw and each `wanted` bin: volume drawn given the observed bins before it."""
    drawn = []
    done = 0
    for piece, record in draws.at_start().chunks(bins, LAW.stop):
        volume = draws.law(piece, record[LAW]).draw(rng)
        drawn.append(volume[:, wanted[done : done + len(piece)]])
        done += len(piece)
    return np.hstack(drawn)


def log_prior(draws: Draws, posterior: "xr.Dataset") -> "xr.Dataset":
    """The log density of each free value, for the `draws` that `posterior` labels."""
    import xarray as xr

    terms = {}
    for parameter in draws.design.free:
        labelled = posterior[parameter.free_name]
        density = parameter.log_prior(draws.values[parameter.free_name])
        terms[parameter.free_name] = labelled.copy(data=density.reshape(labelled.shape))
    return xr.Dataset(terms)


def observed_data(bins: Bins) -> "xr.Dataset":
    import xarray as xr

    volume = bins.volume[bins.observed]
    return xr.Dataset({"volume": ("time", volume)}, {"time": bins.observed_times})


def prior_predictive(
    design: Design, bins: Bins, n_draws: int, rng: np.random.Generator
) -> "xr.DataTree":
    """Parameters drawn from their priors, and the volume of `bins` simulated from each draw."""
    import xarray as xr

    free = {p.free_name: p.draw(rng, n_draws) for p in design.free}
    values = Coordinates(design).complete(free, n_draws)
    volume = Draws(design, values).at_start().replicates(bins, n_draws, rng)
    replicates = ("chain", "draw", "time"), volume[None][..., bins.observed]
    groups = {
        "prior": labelled_draws(design, values, 1).to_dataset(),
        "prior_predictive": xr.Dataset({"volume": replicates}, {"time": bins.observed_times}),
        "observed_data": observed_data(bins),
    }
    return xr.DataTree.from_dict(groups)
