"""Draws from elsewhere, a file or another sampler, as the posterior of a fit."""

import numpy as np
import xarray as xr

from ..spec.design import Design


def with_free_values(design: Design, posterior: xr.Dataset) -> xr.Dataset:
    """`posterior` with each constrained vector's free values along the directions of `design`.

    Those are a matter of convention, which another release or another LAPACK need not share.
    """
    for parameter in design.free:
        stored = posterior[parameter.free_name]
        free = parameter.free_part(posterior[parameter.name].to_numpy())
        if not np.allclose(stored, free, rtol=0, atol=1e-9 * np.abs(free).max()):
            posterior = posterior.assign({parameter.free_name: stored.copy(data=free)})
    return posterior
