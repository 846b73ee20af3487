"""The PyMC model: named priors, the recursion, and observed volume."""

import re
from collections.abc import Callable
from functools import partial
from typing import Any, Literal

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from ..arrays import Tensor
from ..data import Bins
from ..distributions import symbolic
from ..distributions.families import Parent
from ..recursion import layout as at
from ..recursion import op, scan
from ..recursion.coefficients import coefficients, derive, form_of, series_of
from ..recursion.layout import Coefficients, Form, Series
from ..spec.design import Design
from ..spec.parameter import Parameter
from .variables import is_plain, numbers_of, prior_variable

type Engine = Literal["fused", "scan"]

ENGINES: dict[str, Callable[..., Tensor]] = {
    "fused": op.log_likelihood,
    "scan": scan.log_likelihood,
}
_SIGNATURE = "(r,s),(j,p),(m,k),(e),(c),(n),(n),(n),(n),(n,e),(o)->(o)"


def model_data(design: Design, bins: Bins) -> dict[str, np.ndarray]:
    """The numbers in the model that depend on the sample, by the name of their container."""
    seen = np.flatnonzero(bins.observed)
    series = series_of(design, bins)._asdict()
    return {**design.arrays, **series, "seen": seen, "observed_volume": bins.volume[seen]}


def prior_data(design: Design) -> dict[str, np.ndarray]:
    """The priors' arguments, for a graph that is to serve other samples too."""
    return {
        f"{parameter.name}_prior_{name}": np.ascontiguousarray(value)
        for parameter in design.free
        if is_plain(parameter.laws)
        for name, value in numbers_of(parameter.laws).items()
    }


def build_model(
    design: Design, bins: Bins, engine: Engine, arrays: dict[str, np.ndarray], **options: Any
) -> pm.Model:
    """`arrays` holds `model_data`, and may hold `prior_data`. `options` go to every prior."""
    coords = dict(design.axes.values()) | {"time": bins.observed_times}
    with pm.Model(coords=coords) as model:
        data = {name: _container(design, name, array) for name, array in arrays.items()}
        free = {
            parameter.free_name: pt.atleast_1d(_prior(design, parameter, data, **options))
            for parameter in design.free
        }
        values = derive(design, free, data, pt)
        for name, value in values.items():
            if name not in free:
                dim = _dim(design, name)
                pm.Deterministic(name, value.copy() if dim else value[0], dims=dim)

        form = form_of(design)
        pm.CustomDist(
            "volume",
            *coefficients(design, values, data, pt),
            *[data[name] for name in Series._fields],
            data["seen"],
            dist=partial(_free_running, form),
            logp=partial(_logp, form, engine),
            logcdf=partial(_logcdf, form),
            signature=_SIGNATURE,
            observed=data["observed_volume"],
            dims="time",
        )
    return model


def static_shape(design: Design, name: str, array: np.ndarray) -> tuple[int | None, ...]:
    """What a graph may assume of an array's shape: nothing that the sample or its hours decide."""
    if name in (*Series._fields, "seen", "observed_volume", "log_volume", "edge_features"):
        return (None, *array.shape[1:])
    owner = design.parameters.get(re.sub("_(origin|directions|index|prior_.*)$", "", name))
    if name in ("spline_basis", "daily_basis", "starts", "units") or (
        owner and owner.follows_hours
    ):
        return (None,) * array.ndim
    return array.shape


def _container(design: Design, name: str, array: np.ndarray) -> Tensor:
    shape = static_shape(design, name, array)
    container = pytensor.shared(np.array(array, order="C"), name=name, shape=shape)
    pm.modelcontext(None).register_data_var(container)
    return container


def _dim(design: Design, name: str) -> str | None:
    return design.axes[name][0] if name in design.axes else None


def _prior(design: Design, parameter: Parameter, data: dict[str, Tensor], **options: Any) -> Tensor:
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
    if dim and not parameter.follows_hours:
        options["shape"] = parameter.n_free
    numbers = {
        key: data.get(f"{parameter.name}_prior_{key}", value)[slice(None) if dim else 0]
        for key, value in numbers_of(laws).items()
    }
    return getattr(pm, laws[0].family)(name, **numbers, **options)


def _unpack(arguments: tuple[Tensor, ...]) -> tuple[Coefficients, Series, Tensor]:
    return Coefficients(*arguments[:5]), Series(*arguments[5:10]), arguments[10]


def _on_grid(volume: Tensor, series: Series, seen: Tensor) -> Tensor:
    log_volume = pt.full(series.slot.shape, np.nan)[seen].set(pt.log(volume))
    log_volume.name = "log_volume"
    return log_volume


def _logp(form: Form, engine: Engine, volume: Tensor, *arguments: Tensor) -> Tensor:
    """Each observed bin's log-likelihood given the bins before it."""
    c, series, seen = _unpack(arguments)
    terms = ENGINES[engine](form, c, series, _on_grid(volume, series, seen))
    terms.name = "terms_on_grid"
    return terms[seen]


def _logcdf(form: Form, volume: Tensor, *arguments: Tensor) -> Tensor:
    """Each observed bin's log cdf given the bins before it."""
    c, series, seen = _unpack(arguments)
    log_volume = _on_grid(volume, series, seen)
    law = scan.filtered(form, c, series, log_volume)
    shapes = law.nu, c.scalars[at.XI], c.scalars[at.ZETA], pt.sigmoid(law.zero_logit)
    return symbolic.log_cdf(Parent(form.parent), log_volume - law.log_scale, *shapes)[seen]


def _free_running(form: Form, *arguments: Tensor) -> Tensor:
    """A replicate that feeds on its own draws. It keeps the sample's gaps and return signs."""
    c, series, seen = _unpack(arguments)
    size, rng = series.slot.shape, pt.random.shared_rng(seed=None)
    rng, z = symbolic.draw_z(Parent(form.parent), c.scalars[at.XI], c.scalars[at.ZETA], size, rng)
    _, uniform = pt.random.uniform(size=size, rng=rng, return_next_rng=True)
    gaps = pt.full(size, np.nan)[seen].set(0.0)
    return pt.exp(scan.simulate(form, c, series, z + gaps, uniform + gaps))[seen]
