"""The PyMC model: named priors, the recursion, and observed volume."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ..arrays import Tensor
from ..data import Bins
from ..distributions.base import Situation
from ..distributions.shapes import Shapes
from ..distributions.symbolic import SymbolicRandom
from ..recursion import op, scan
from ..recursion.coefficients import coefficients, derive, layout_of, series_of, with_own_term
from ..recursion.layout import Layout, Series
from ..spec.design import Design
from .density import Engine
from .extension import Extension, of_size
from .pymc_starts import Laplace, guided_variables

ENGINES: dict[str, Callable[..., Tensor]] = {
    "fused": op.log_likelihood,
    "scan": scan.log_likelihood,
}


def build_model(design: Design, bins: Bins, engine: Engine, extension: Extension) -> pm.Model:
    free, laplace = extension.free_values(design), Laplace.of(design, bins)
    with pm.Model(extension.name) as model:
        dims = _add_coords(design, bins)
        for name, variable, transform in guided_variables(laplace, free):
            model.register_rv(variable, name, dims=dims.get(name), default_transform=transform)
            free[name] = pt.atleast_1d(variable)
        values = {name: pt.as_tensor(value) for name, value in derive(design, free, pt).items()}
        for name, value in values.items():
            if model.name_for(name) not in model.named_vars:
                pm.Deterministic(
                    name, (value if name in dims else value[0]).copy(), dims=dims.get(name)
                )
        extension.leave_record(design, bins)

        known, c = (layout_of(design), series_of(design, bins)), coefficients(design, values, pt)
        if extension.log_scale is not None:
            term = of_size("log_scale", extension.log_scale, len(bins))
            known, c = with_own_term(*known), pt.concatenate([c, term])
        pm.CustomDist(
            "volume",
            c,
            np.flatnonzero(bins.observed),
            dist=partial(_free_running, *known, design.spec.grain),
            logp=partial(_logp, *known, engine),
            logcdf=partial(_logcdf, *known),
            signature="(c),(o)->(o)",
            observed=pm.Data("observed_volume", bins.volume[bins.observed]),
            dims=dims["volume"],
        )
    return model


def _add_coords(design: Design, bins: Bins) -> dict[str, tuple[str]]:
    """Each variable's dim. Models side by side share one if its labels are the same for both."""
    model, dims = pm.modelcontext(None), {}
    for name, (dim, labels) in {**design.axes, "volume": ("time", bins.observed_times)}.items():
        if dim in model.coords and list(model.coords[dim] or ()) != list(labels):
            dim = model.name_for(dim) if model.prefix else f"volume::{dim}"
        model.add_coord(dim, labels)
        dims[name] = (dim,)
    return dims


def _observing(series: Series, volume: Tensor, seen: Tensor) -> Series:
    volume = of_size("volume", volume, int((~np.isnan(series.inputs["log_volume"])).sum()))
    return series.given(log_volume=pt.full(len(series.slot), np.nan)[seen].set(pt.log(volume)))


def _logp(
    layout: Layout, series: Series, engine: Engine, volume: Tensor, c: Tensor, seen: Tensor
) -> Tensor:
    """Each observed bin's log-likelihood given the bins before it."""
    return ENGINES[engine](layout, _observing(series, volume, seen), c)[seen]


def _logcdf(layout: Layout, series: Series, volume: Tensor, c: Tensor, seen: Tensor) -> Tensor:
    """Each observed bin's log cdf given the bins before it."""
    path = scan.filtered(layout, _observing(series, volume, seen), c)
    situation = Situation(path.log_scale, path.widening if layout.form.wideners else None)
    whole = pt.zeros(len(series.slot))[seen].set(volume)
    own = layout.form.errors.volume_cdf(whole, _of_the_law(layout, series, c), situation, pt)
    p_zero = pt.sigmoid(path.zero_logit)
    return pt.log(p_zero + (1 - p_zero) * own)[seen]


def _free_running(
    layout: Layout, series: Series, grain: float | None, c: Tensor, seen: Tensor, _: Tensor
) -> Tensor:
    """A replicate that feeds on its own draws. It keeps the sample's gaps and return signs."""
    errors, size = layout.form.errors, len(series.slot)
    random = SymbolicRandom(pt.random.shared_rng(seed=None), size)
    gaps = pt.full(size, np.nan)[seen].set(0.0)
    drawn = {
        "z": errors.draw_z(random, _of_the_law(layout, series, c)) + gaps,
        "uniform": random.uniform() + gaps,
    }
    if names := errors.further_innovations:
        drawn |= zip(names, errors.further_from(random.normal(), pt), strict=True)
    volume = pt.exp(scan.simulated(layout, series.given(**drawn), c).log_volume)[seen]
    return volume if grain is None else pt.round(volume / grain) * grain


def _of_the_law(layout: Layout, series: Series, c: Tensor) -> Shapes:
    """The coefficients that its distributions read. Only nu can differ from bin to bin."""
    names = layout.form.errors.predictive_coefficients
    single = Shapes({name: c[layout.spans[name].start] for name in names})
    return Shapes(single, nu=scan.by_bin(layout, series, c, "nu"))
