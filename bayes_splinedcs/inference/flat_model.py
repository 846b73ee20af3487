"""Any PyMC model as a function of one vector that holds all of its values."""

from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.basic import transformed_conditional_logp
from pymc.logprob.utils import replace_rvs_by_values
from pymc.pytensorf import compile as compile_graph
from pymc.pytensorf import rewrite_pregrad
from pytensor.graph import ancestors, clone_replace, vectorize_graph

from ..arrays import Floats, Ints, Tensor
from ..compiler.lanes import Lanes, Room
from ..compiler.native import in_turn
from ..compiler.program import TRACED, Program, Traced
from ..recursion import op
from ..recursion.likelihood import bound_passes
from .tracing import Tracer, TracerWithGaps


class Flattened:
    """Its log density and gradient at many points, which share lanes.

    numba takes minutes over the graph of a few spline-DCS models. So the graph is recorded into a
    `Program`, from whose registers the recursions of the `observed` volumes read. Only what cannot
    be recorded is compiled. Each value is PyMC's unconstrained one, unless it is `untransformed`.
    """

    def __init__(
        self, model: pm.Model, observed: Sequence[Tensor], untransformed: Collection[Tensor] = ()
    ) -> None:
        self.model = model
        transforms = model.rvs_to_transforms | dict.fromkeys(untransformed)
        self._maps: dict[str, Any] = {"rvs_to_values": model.rvs_to_values}
        self._maps["rvs_to_transforms"] = transforms

        initial = model.initial_point(random_seed=0)
        starts = {rv: initial[model.rvs_to_values[rv].name] for rv in model.free_RVs}
        self.start = np.concatenate([start.ravel() for start in starts.values()])
        self.size = len(self.start)
        self.places: dict[Tensor, Ints] = {}  # of each free variable's values in a point
        for rv, start in starts.items():
            begin = sum(places.size for places in self.places.values())
            self.places[rv] = begin + np.arange(start.size).reshape(start.shape)
        self._point = pt.dvector("point")

        logps = transformed_conditional_logp(model.basic_RVs, **self._maps)
        terms = dict(zip(model.basic_RVs, logps, strict=True))
        fused = {rv: found for rv in observed if (found := op.recursion_in(terms[rv]))}
        self._recursions = [(layout, series) for layout, series, _ in fused.values()]
        others = [term for rv, term in terms.items() if rv not in fused]
        others += self._of_values(model.potentials)
        coefficients = [pt.specify_shape(c, layout.size) for layout, _, c in fused.values()]
        self._record([term.sum() for term in others], coefficients)
        self._lanes = Lanes(self._room)

    def many(self, points: Floats) -> tuple[Floats, Floats]:
        return self._lanes(points)

    def traced(self, variables: Sequence[Tensor], values: dict[Tensor, Traced]) -> list[Any]:
        """What a `Tracer` makes of the model's variables, given the values of some free ones."""
        if not values:
            return Tracer(Program(0), {})(self._of_values(variables))
        inputs = {self.model.rvs_to_values[rv]: value for rv, value in values.items()}
        return Tracer(next(iter(values.values())).program, inputs)(self._of_values(variables))

    def named(self, points: Floats) -> dict[str, Floats]:
        """The random variables and deterministics at points of shape (chains, draws, size)."""
        wanted, rows = self.model.unobserved_RVs, pt.dmatrix("points")
        batched = vectorize_graph(self._of_point(self._of_values(wanted)), {self._point: rows})
        evaluate = compile_graph([rows], batched, mode="FAST_COMPILE", on_unused_input="ignore")
        values = {}
        for variable, value in zip(wanted, evaluate(np.concatenate(points)), strict=True):
            shape = value.shape[value.ndim - variable.ndim :]
            by_row = np.broadcast_to(value, (points[..., 0].size, *shape))
            values[variable.name] = by_row.reshape(*points.shape[:2], *shape).copy()
        return values

    def _record(self, terms: list[Tensor], coefficients: list[Tensor]) -> None:
        # The rewrites keep such terms as log(sigmoid(x)) accurate.
        outputs = rewrite_pregrad(self._of_point([*terms, *coefficients]))
        terms, coefficients = outputs[: len(terms)], outputs[len(terms) :]
        program = self._program = Program(self.size, branches=True)
        inputs = {self._point: program.inputs}

        recorded = dict(zip(terms, Tracer(program, inputs)(terms), strict=True))
        known = [recorded[term] for term in terms if recorded[term] is not None]
        self._total = program.places(TRACED.stack([0.0, *known]).sum())
        left = [term for term in terms if recorded[term] is None]

        tracer = TracerWithGaps(program, inputs)
        self._coefficients = [program.places(each) for each in tracer(coefficients)]
        needed = [each for each in ancestors(coefficients, tracer.gaps) if each in tracer.gaps]
        places = [tracer.gaps[each].places.ravel() for each in needed]
        self._gaps = np.concatenate([np.zeros(0, np.int64), *places])
        self._compile(left, needed)

    def _compile(self, terms: list[Tensor], gaps: list[Tensor]) -> None:
        """The functions that fill the gaps, and that add the other terms and the gaps' slopes."""
        self._fill = self._rest = None
        filling = pt.concatenate([pt.zeros(0), *(gap.ravel() for gap in gaps)])
        if gaps:
            self._fill = self._compiled([self._point], [filling])
        if gaps or terms:
            rest, slopes = pt.sum(terms, dtype="float64"), pt.dvector("slopes")
            linear = rest + (slopes * filling).sum()
            gradient = pt.grad(linear, self._point, disconnected_inputs="ignore")
            self._rest = self._compiled([self._point, slopes], [rest, gradient])

    def _room(self, width: int) -> Room:
        registers, bars, run, reverse = self._program.bind(width, self._total)
        calls, totals = [run], [registers[int(self._total)]]
        for recursion, places in zip(self._recursions, self._coefficients, strict=True):
            passes, total = bound_passes(*recursion, registers, bars, places)
            calls += passes
            totals.append(total[0])
        call = in_turn(*calls, reverse)

        def evaluate(points: Floats, n: int) -> tuple[Floats, Floats]:
            registers[: self.size] = points.T
            if self._fill:
                registers[self._gaps, :n] = np.transpose([self._fill(x)[0] for x in points[:n]])
            call()
            values, gradients = np.sum(totals, axis=0)[:n], bars[: self.size, :n].T.copy()
            if self._rest:
                for lane in range(n):
                    value, gradient = self._rest(points[lane], bars[self._gaps, lane])
                    values[lane] += value
                    gradients[lane] += gradient
            return values, gradients

        return evaluate

    def _of_values(self, graphs: Sequence[Tensor]) -> list[Tensor]:
        return replace_rvs_by_values(graphs, **self._maps)

    def _of_point(self, graphs: list[Tensor]) -> Any:
        parts = {}
        for rv, places in self.places.items():
            value = self.model.rvs_to_values[rv]
            parts[value] = self._point[places.ravel()].reshape(places.shape).astype(value.dtype)
        return clone_replace(graphs, parts)

    def _compiled(self, inputs: list[Tensor], outputs: list[Tensor]) -> Callable[..., Any]:
        with self.model:
            compiled = compile_graph(inputs, outputs, mode="NUMBA", on_unused_input="ignore")
        # The bare numba function holds no buffers, so without the GIL chains can share it.
        function = compiled.vm.jit_fn
        function.targetoptions["nogil"] = True
        data = [container.data for container in compiled.input_storage[len(inputs) :]]
        return lambda *arguments: function(*arguments, *data)
