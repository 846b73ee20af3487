"""Any PyMC model as functions of one vector that holds all of its unconstrained values."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.initial_point import make_initial_point_fn
from pymc.pytensorf import compile as compile_graph
from pymc.pytensorf import rewrite_pregrad
from pytensor.graph import clone_replace, vectorize_graph

from ..arrays import Floats, Tensor
from ..errors import InputError
from ..recursion import op
from ..recursion.likelihood import Likelihood
from .attempts import MOST_MODES


class Flattened:
    """Its log density and gradient, at one point or at many.

    Nearly all the work lies in the recursions of the `observed` volumes. Those are taken out of
    the graph, which knows only one point at a time, so that several points can share their lanes.
    """

    def __init__(self, model: pm.Model, observed: list[Tensor]) -> None:
        initial = model.initial_point(random_seed=0)
        starts = [initial[value.name] for value in model.value_vars]
        self.model = model
        self.start = self._flat(initial)
        self.point, edges = pt.dvector("point"), np.cumsum([0, *(s.size for s in starts)]).tolist()
        self.parts = {
            value: self.point[edges[i] : edges[i + 1]].reshape(start.shape).astype(value.dtype)
            for i, (value, start) in enumerate(zip(model.value_vars, starts, strict=True))
        }
        fused = {rv: found for rv in observed if (found := op.recursion_in(model.logp([rv])))}
        self._likelihoods = [Likelihood(layout, series) for layout, series, _ in fused.values()]
        self._edges = np.cumsum([0, *(layout.size for layout, *_ in fused.values())])
        others = [each for each in (*model.basic_RVs, *model.potentials) if each not in fused]
        coefficients = pt.concatenate([pt.zeros(0), *(c for *_, c in fused.values())])
        rest, coefficients = rewrite_pregrad(self._of_point([model.logp(others), coefficients]))
        slopes = pt.dvector("slopes")
        gradient = pt.grad(rest + (slopes * coefficients).sum(), self.point)
        self._rest = self._compiled([self.point, slopes], [rest, gradient])
        if fused:
            self._coefficients = self._compiled([self.point], [coefficients])
        if not np.isfinite(self(self.start)[0]):
            raise InputError("The model's density is not finite at its start. See `model.debug()`.")

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        values, gradients = self.many(point[None])
        return float(values[0]), gradients[0]

    def many(self, points: Floats) -> tuple[Floats, Floats]:
        points = np.ascontiguousarray(points)
        totals, slopes = np.zeros(len(points)), np.empty((len(points), self._edges[-1]))
        if self._likelihoods:
            coefficients = np.array([self._coefficients(point)[0] for point in points])
            for i, likelihood in enumerate(self._likelihoods):
                own = slice(*self._edges[i : i + 2])
                total, slopes[:, own] = likelihood(coefficients[:, own])
                totals += total
        rests, gradients = zip(*map(self._rest, points, slopes), strict=True)
        return totals + rests, np.array(gradients)

    def rival_starts(self, records: Mapping[str, Any]) -> Iterator[Floats]:
        """The start, with one spline-DCS model at a time at another of the modes that it knows."""
        own = {variable.name: variable for variable in self.model.free_RVs}
        rivals = [(prefix, each) for prefix, record in records.items() for each in record["rivals"]]
        for prefix, values in rivals[: MOST_MODES - 1]:
            moved = {
                variable: np.reshape(value, (-1,) * variable.ndim)
                for name, value in values.items()
                if (variable := own.get(prefix + name)) is not None
            }
            start = self._flat(make_initial_point_fn(model=self.model, overrides=moved)(0))
            if np.isfinite(self(start)[0]):
                yield start

    def named(self, points: Floats) -> dict[str, Floats]:
        """The random variables and deterministics at points of shape (chains, draws, size)."""
        wanted = {variable.name for variable in self.model.unobserved_RVs}
        outputs = [each for each in self.model.unobserved_value_vars if each.name in wanted]
        rows = pt.dmatrix("points")
        batched = vectorize_graph(self._of_point(outputs), {self.point: rows})
        evaluate = compile_graph([rows], batched, mode="FAST_COMPILE", on_unused_input="ignore")
        values = {}
        for output, value in zip(outputs, evaluate(np.concatenate(points)), strict=True):
            shape = value.shape[value.ndim - output.ndim :]
            by_row = np.broadcast_to(value, (points[..., 0].size, *shape))
            values[output.name] = by_row.reshape(*points.shape[:2], *shape).copy()
        return values

    def _flat(self, point: Mapping[str, Floats]) -> Floats:
        return np.concatenate([point[value.name].ravel() for value in self.model.value_vars])

    def _of_point(self, graph: Any) -> Tensor:
        return clone_replace(graph, self.parts)

    def _compiled(self, inputs: list[Tensor], outputs: list[Tensor]) -> Callable[..., Any]:
        with self.model:
            compiled = compile_graph(inputs, outputs, mode="NUMBA", on_unused_input="ignore")
        # The bare numba function holds no buffers, so without the GIL chains can share it.
        function = compiled.vm.jit_fn
        function.targetoptions["nogil"] = True
        data = [container.data for container in compiled.input_storage[len(inputs) :]]
        return lambda *arguments: function(*arguments, *data)
