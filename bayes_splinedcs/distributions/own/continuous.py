"""A user's `Law`, as the model needs it. z is the log error, so nu is 1."""

from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np

from ...arrays import NUMPY, Floats, Named, Tensor
from ...compiler.formula import FUNCTIONS, Formula, evaluate, slope
from ..continuous import ContinuousLaw
from ..derived import Formulas
from ..randomness import Random
from ..shapes import Shapes
from ..standardised import Standardised
from . import agreement
from .base import OwnLaw
from .table import Grid, Table, Tabulated

_LEVELS = np.linspace(0.005, 0.995, 199)  # at which the cdfs are compared
_MEAN_SCORE = 0.02  # in its own deviations. Quadrature alone leaves far less
# A graph cannot fit its nodes to the density, so it has many: at 0.02 sinh(t) from the centre.
_GRAPH_NODES = 0.02 * np.sinh(np.linspace(-9.5, 9.5, 2**14 + 1))


class OwnContinuous(OwnLaw, ContinuousLaw):
    @property
    def can_widen(self) -> bool:
        return True

    def coefficients(self, v: Named, one: Tensor, xp: Any) -> Named:
        shapes = self.as_coefficients(v)
        found = {name: one * value for name, value in self.constants_at(shapes, xp).items()}
        return {"nu": one, "log_norm": 0 * one} | shapes | found

    def lowest_score(self, now: Any) -> Tensor:
        return now.nu * now.score_of_zero

    def kernel_and_score(self, z: Tensor, c: Any, xp: Any) -> tuple[Tensor, Tensor]:
        kernel, score = evaluate(self.formulas.in_step, {**c, "z": z}, xp)
        return kernel, score

    def z_logpdf(self, z: Tensor, shapes: Shapes, xp: Any) -> Tensor:
        return evaluate(self.formulas.whole[:1], {**shapes, "z": z}, xp)[0]

    def standardised(self, shapes: Shapes) -> Standardised:
        return Tabulated.of(self, shapes)

    def table_of(self, rows: tuple[tuple[float, ...], ...]) -> Table:
        return _table(self, rows)

    def z_quantile(self, probability: Floats, shapes: Shapes) -> Floats:
        return self.standardised(shapes).quantile(probability)

    def z_cdf(self, z: Tensor, shapes: Shapes, xp: Any) -> Tensor:
        """In a graph, for one set of shapes. NumPy has the table."""
        nodes, cdf = self._on_graph_nodes(shapes, xp)
        return xp.interp(z, nodes, cdf)

    def draw_z(self, random: Random, shapes: Shapes) -> Tensor:
        """Likewise."""
        nodes, cdf = self._on_graph_nodes(shapes, random.xp)
        return random.xp.interp(random.uniform(), cdf, nodes)

    def fault_at(self, shapes: Shapes) -> str | None:
        c = self.as_coefficients(shapes)
        law = Tabulated.of(self, c)
        grid, written = law.table.grid, self.written()
        points = law.quantile(_LEVELS)
        return (
            agreement.fault_of_total(grid.mass.sum(), grid.has_nan)
            or self._fault_of_score(grid, c)
            or agreement.fault_against(
                points=np.exp(points),
                by_density=law.cdf(points),
                cdf=written.cdf and (lambda x: written.cdf(x, shapes)),
                draw=written.draw and (lambda rng, size: written.draw(rng, size, shapes)),
            )
        )

    def doubt_about_the_centre(self, c: Shapes) -> str | None:
        """For a model that stretches the law, at one draw of its coefficients."""
        grid = Tabulated.of(self, Shapes({name: c[name][0] for name in self.z_shapes})).table.grid
        mode = grid.z[0, (grid.mass[0] / np.gradient(grid.z[0])).argmax()]
        if abs(mode - c.mode.item(0)) < grid.spread.item():
            return None
        return (
            f"The dispersion moves about a log error of {c.mode.item(0):.3g}, far from the mode of "
            f"{self.name!r} at {mode:.3g}. So it moves the level too, and the fit is worse than it "
            "need be. Give the law a log_centre."
        )

    def _fault_of_score(self, grid: Grid, c: Shapes) -> str | None:
        likely = grid.mass > 1e-14
        mass = grid.mass[likely]
        score = evaluate(self.formulas.whole[1:], {**c, "z": grid.z[likely]}, NUMPY)[0]
        mean, square = (mass * score).sum(), (mass * score**2).sum()
        if abs(mean) < _MEAN_SCORE * np.sqrt(square):
            return None
        return (
            f"its score has a mean of {mean:.3g}, and not 0. A density that jumps or ends at some "
            "error has no score that can drive a filter."
        )

    def _on_graph_nodes(self, shapes: Shapes, xp: Any) -> tuple[Tensor, Tensor]:
        density = xp.exp(self.z_logpdf(shapes.mode + _GRAPH_NODES, shapes, xp))
        mass = xp.where(density < np.inf, density, 0.0) * np.gradient(_GRAPH_NODES)
        return shapes.mode + _GRAPH_NODES, (xp.cumsum(mass) - mass / 2) / mass.sum()

    @cached_property
    def formulas(self) -> Formulas:
        written, z = self.written(), Formula.variable("z")
        v = self.shape_variables()
        with self.reading("log_density"):
            log_density = written.log_density(FUNCTIONS.exp(z), v, FUNCTIONS) + z
        with self.reading("log_centre or score_of_zero"):
            stated = {
                "mode": written.log_centre(v, FUNCTIONS) + 0.0,
                "score_of_zero": written.score_of_zero(v, FUNCTIONS) + 0.0,
            }
        found = Formulas.of(log_density, -slope(log_density, "z"), changing={"z"})
        return found._replace(constants={**stated, **found.constants})


@lru_cache(maxsize=3)  # a forecast asks for the same one again and again
def _table(law: OwnContinuous, rows: tuple[tuple[float, ...], ...]) -> Table:
    columns = np.array(rows).T[:, :, None]
    shapes = Shapes(zip(law.z_shapes, columns, strict=True))
    return Table(Grid.fitted_to(partial(law.z_logpdf, shapes=shapes, xp=NUMPY), len(rows)))
