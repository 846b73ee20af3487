"""The model's log density and gradient, compiled once for each structure."""

from collections.abc import Hashable
from threading import Lock

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph import ancestors, clone_replace, graph_replace, rewrite_graph

from ..arrays import Floats
from ..data import Bins
from ..recursion.coefficients import form_of, log_volume_of
from ..spec.design import Design
from .coordinates import Coordinates
from .graph import Engine, build_model, model_data, prior_data, static_shape
from .variables import is_plain

# The weights of the priors and of the Jacobian that turn one graph into each objective.
WEIGHTS = {"ml": (0.0, 0.0), "map": (1.0, 0.0), "nuts": (1.0, 1.0)}


class Density:
    """The objective of one method on one sample, as a function of the coordinates."""

    def __init__(self, coordinates: Coordinates, bins: Bins, engine: Engine, method: str) -> None:
        design = coordinates.design
        arrays = model_data(design, bins) | prior_data(design)
        data = arrays | coordinates.arrays
        data |= {"log_volume": log_volume_of(bins), "weights": np.array(WEIGHTS[method])}
        key = _structure(design, engine, data)
        with _LOCK:
            if key not in _GRAPHS:
                model = build_model(design, bins, engine, arrays, default_transform=None)
                _GRAPHS[key] = _Graph(model, coordinates, data)
            graph = _GRAPHS[key]
        self._function = graph.function
        self._inputs = [np.array(data[name], order="C") for name in graph.inputs]

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        """The log density and its gradient."""
        value, gradient = self._function(point, *self._inputs)
        return float(value), gradient


class _Graph:
    """The PyMC model's logp, with the coordinates as its input and the sample as data."""

    def __init__(
        self, model: pm.Model, coordinates: Coordinates, data: dict[str, np.ndarray]
    ) -> None:
        design = coordinates.design
        *priors, likelihood = model.logp([*model.free_RVs, model["volume"]], sum=False)

        inputs = {
            name: pt.tensor(name, dtype=array.dtype, shape=static_shape(design, name, array))
            for name, array in data.items()
        }
        point = pt.dvector("point")
        free, log_jacobian = coordinates.constrain(point, inputs, pt)
        # A missing bin's term is zero, so there is no need to pick out the others.
        (terms,) = (var for var in ancestors([likelihood]) if var.name == "terms_on_grid")
        total = terms.sum() + inputs["weights"][1] * log_jacobian
        for parameter, prior in zip(design.free, priors, strict=True):
            total += prior.sum() if parameter.shrinkage else inputs["weights"][0] * prior.sum()

        # Taking logs of the data once, outside the graph, spares a log for each bin.
        logs = [var for var in ancestors([total]) if var.name == "log_volume"]
        total = graph_replace(total, dict.fromkeys(logs, inputs["log_volume"]))
        replacements = {model[name]: inputs[name] for name in inputs if name in model.named_vars}
        for variable in model.free_RVs:
            value = free[variable.name]
            replacements[model.rvs_to_values[variable]] = value if variable.ndim else value[0]
        total = clone_replace(total, replacements)
        # The coordinates keep every parameter in range, so PyMC's checks are dead weight.
        rewrites = ["local_remove_check_parameter", "canonicalize", "stabilize"]
        total = rewrite_graph(total, include=rewrites)

        used = set(ancestors([total]))
        self.inputs = {name: variable for name, variable in inputs.items() if variable in used}
        outputs = [total, pt.grad(total, point)]
        compiled = pytensor.function([point, *self.inputs.values()], outputs, mode="NUMBA")
        # The bare numba function holds no buffers, so without the GIL chains can share it.
        self.function = compiled.vm.jit_fn
        self.function.targetoptions["nogil"] = True


def _structure(design: Design, engine: Engine, data: dict[str, np.ndarray]) -> Hashable:
    """All that a graph depends on. Samples of any length and any hours share one."""
    shapes = [(name, static_shape(design, name, array)) for name, array in data.items()]
    priors = [(p.name, p.laws[0].family if is_plain(p.laws) else p.laws) for p in design.free]
    funnel = Coordinates(design).has_funnel
    form, days = form_of(design)._replace(n_positions=0), design.days_in_period
    return engine, form, days, design.spec.errors, design.spec.ar, funnel, *shapes, *priors


_GRAPHS: dict[Hashable, _Graph] = {}
_LOCK = Lock()
