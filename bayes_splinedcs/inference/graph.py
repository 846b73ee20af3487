"""The PyMC model: named priors, the recursion, and observed volume."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ..arrays import Tensor
from ..data import Bins
from ..distributions import symbolic
from ..recursion import op, scan
from ..recursion.coefficients import coefficients, derive, layout_of, series_of
from ..recursion.layout import Layout, Series
from ..spec.design import Design
from ..spec.parameter import Parameter
from .density import Engine
from .variables import is_plain, numbers_of, prior_variable

ENGINES: dict[str, Callable[..., Tensor]] = {
    "fused": op.log_likelihood,
    "scan": scan.log_likelihood,
}


def build_model(design: Design, bins: Bins, engine: Engine) -> pm.Model:
    coords = dict(design.axes.values()) | {"time": bins.observed_times}
    with pm.Model(coords=coords) as model:
        free = {p.free_name: pt.atleast_1d(_prior(design, p)) for p in design.free}
        values = {name: pt.as_tensor(value) for name, value in derive(design, free, pt).items()}
        for name, value in values.items():
            if name not in free:
                dim = _dim(design, name)
                pm.Deterministic(name, value.copy() if dim else value[0], dims=dim)

        known = layout_of(design), series_of(design, bins)
        pm.CustomDist(
            "volume",
            coefficients(design, values, pt),
            np.flatnonzero(bins.observed),
            dist=partial(_free_running, *known),
            logp=partial(_logp, *known, engine),
            logcdf=partial(_logcdf, *known),
            signature="(c),(o)->(o)",
            observed=pm.Data("observed_volume", bins.volume[bins.observed]),
            dims="time",
        )
    return model


def _dim(design: Design, name: str) -> str | None:
    return design.axes[name][0] if name in design.axes else None


def _prior(design: Design, parameter: Parameter, **options: Any) -> Tensor:
    name, laws = parameter.free_name, parameter.laws
    dim = options["dims"] = _dim(design, name)
    if not is_plain(laws):
        variable = prior_variable(laws, parameter.free_start.reshape((-1,) if dim else ()))
        if "default_transform" not in options:
            ends = np.reshape([law.bounds for law in laws], (*variable.type.shape, 2)).T
            options["default_transform"] = pm.distributions.transforms.Interval(
                bounds_fn=lambda *_: tuple(ends)
            )
        return pm.modelcontext(None).register_rv(variable, name, **options)
    if dim:
        options["shape"] = parameter.n_free
    numbers = {key: value[slice(None) if dim else 0] for key, value in numbers_of(laws).items()}
    return getattr(pm, laws[0].family)(name, **numbers, **options)


def _observing(series: Series, volume: Tensor, seen: Tensor) -> Series:
    return series.given(log_volume=pt.full(len(series.slot), np.nan)[seen].set(pt.log(volume)))


def _logp(
    layout: Layout, series: Series, engine: Engine, volume: Tensor, c: Tensor, seen: Tensor
) -> Tensor:
    """Each observed bin's log-likelihood given the bins before it."""
    return ENGINES[engine](layout, _observing(series, volume, seen), c)[seen]


def _logcdf(layout: Layout, series: Series, volume: Tensor, c: Tensor, seen: Tensor) -> Tensor:
    """Each observed bin's log cdf given the bins before it."""
    path = scan.filtered(layout, _observing(series, volume, seen), c)
    nu, xi, zeta, mode = (scan.by_bin(layout, series, c, x) for x in ("nu", "xi", "zeta", "mode"))
    widened = nu * pt.exp(-path.widening)
    log_error = path.log_volume - path.log_scale - mode * (1 / nu - 1 / widened)
    shapes = widened, xi, zeta, pt.sigmoid(path.zero_logit)
    return symbolic.log_cdf(layout.form.errors.parent, log_error, *shapes)[seen]


def _free_running(layout: Layout, series: Series, c: Tensor, seen: Tensor, _: Tensor) -> Tensor:
    """A replicate that feeds on its own draws. It keeps the sample's gaps and return signs."""
    size, rng = len(series.slot), pt.random.shared_rng(seed=None)
    xi, zeta = (c[layout.spans[name].start] for name in ("xi", "zeta"))
    rng, z = symbolic.draw_z(layout.form.errors.parent, xi, zeta, size, rng)
    _, uniform = pt.random.uniform(size=size, rng=rng, return_next_rng=True)
    gaps = pt.full(size, np.nan)[seen].set(0.0)
    path = scan.simulated(layout, series.given(z=z + gaps, uniform=uniform + gaps), c)
    return pt.exp(path.log_volume)[seen]
