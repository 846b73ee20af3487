"""A user's `CountLaw`, as the model needs it. Its cdf and its draws come from summing."""

from collections.abc import Iterator
from typing import Any, cast

import numpy as np

from ...arrays import NUMPY, Floats, Tensor
from ...compiler.code import Code
from ...compiler.formula import evaluate
from ...compiler.values import Value, where
from ..counts import CountLaw
from ..shapes import Shapes
from . import agreement
from .base import OwnLaw

LARGEST_IN_A_SAMPLE = 5_000  # a draw takes time in proportion to the count
_LARGEST = 100_000  # at which a sum stops
_MEANS = 0.4, 3.0, 40.0  # at which a law is checked
_MEAN_TOLERANCE = 0.01
_PRIOR_DRAWS = 50


class OwnCounts(OwnLaw, CountLaw):
    def log_mass(self, count: Tensor, mean: Tensor, shapes: Shapes, xp: Any) -> Tensor:
        with self.reading("log_probability"):
            return self.written().log_probability(count, mean, shapes, xp) + 0.0

    def score_unit(self, busy_mean: float, noise: float | None) -> float:
        """The sample's noise, as far as the priors of the shapes let the law have it."""
        rng = np.random.default_rng(0)
        shapes = {
            each.name: each.draw(rng, _PRIOR_DRAWS) if noise else each.free_start[None]
            for each in self.written.shapes
        }
        counts = np.arange(min(200 + 20 * busy_mean, _LARGEST))
        with np.errstate(all="ignore"):
            known = self.as_coefficients(shapes) | {"count": counts, "log_scale": np.log(busy_mean)}
            log_mass, score = evaluate(self.formulas.whole, known, NUMPY)
            units = 1 / np.nansum(np.exp(log_mass) * score**2, axis=-1)
        return float(np.clip(noise or 0.0, np.min(units), np.max(units)))

    def drawn_count(self, now: Any, mean: Tensor) -> Tensor:
        if isinstance(mean, Value):
            return self._searched_in_kernel(now, mean)
        xp = now.xp
        counts = xp.arange(xp.minimum(1000 + 200 * mean, _LARGEST))
        cdf = xp.cumsum(xp.exp(self.count_logpmf(counts, mean, now, xp)))
        return (cdf < now.level).sum().astype("float64")

    def count_cdf(self, count: Tensor, mean: Tensor, c: Shapes, xp: Any) -> Tensor:
        if xp is not NUMPY:
            counts = xp.arange(count.max() + 1)[:, None]
            return (xp.exp(self.count_logpmf(counts, mean, c, xp)) * (counts <= count)).sum(axis=0)
        found = np.zeros(np.broadcast_shapes(count.shape, mean.shape))
        for reached, cdf in self._running_cdf(mean, c):
            np.copyto(found, cdf, where=reached <= count)
            if reached >= count.max():
                break
        return found

    def count_quantile(self, probability: Any, mean: Floats, c: Shapes) -> Floats:
        found = np.zeros(mean.shape)
        for _, cdf in self._running_cdf(mean, c):
            if not (is_short := cdf < probability).any():
                break
            found += is_short
        return found

    def fault_at(self, shapes: Shapes) -> str | None:
        for mean in _MEANS:
            if fault := self._fault_at_mean(shapes, mean):
                return f"with a mean of {mean:g}, {fault}"
        return None

    def _fault_at_mean(self, shapes: Shapes, mean: float) -> str | None:
        c = self.as_coefficients(shapes)
        counts, written = np.arange(float(_LARGEST)), self.written()
        mass = np.exp(self.count_logpmf(counts, mean, c)) + 0 * counts
        if fault := agreement.fault_of_total(np.nansum(mass), np.isnan(mass[:10]).any()):
            return fault
        if abs((true_mean := np.nansum(mass * counts)) / mean - 1) > _MEAN_TOLERANCE:
            return f"its counts average {true_mean:.4g}. Write it in terms of its mean."
        cdf = np.nancumsum(mass)
        likely = slice(cdf.searchsorted(1 - agreement.TOLERANCE) + 1)
        return agreement.fault_against(
            points=counts[likely],
            by_density=cdf[likely],
            cdf=written.cdf and (lambda count: written.cdf(count, mean, shapes)),
            draw=written.draw and (lambda rng, size: written.draw(rng, size, mean, shapes)),
        )

    def _running_cdf(self, mean: Floats, c: Shapes) -> Iterator[tuple[int, Floats]]:
        cdf = np.zeros(mean.shape)
        for count in range(_LARGEST):
            cdf = cdf + np.exp(self.count_logpmf(float(count), mean, c))
            yield count, cdf

    def _searched_in_kernel(self, now: Any, mean: Value) -> Value:
        code = cast(Code, mean.code)
        count, cdf = code.variable(), code.variable()
        with code.repeat() as again:
            before = cdf.get()
            mass = now.xp.exp(self.count_logpmf(count.get(), mean, now, now.xp))
            # A lane that is done ignores the others' turns.
            reached = where(before < now.level, before + mass, before)
            is_short = (reached < now.level) & (count.get() < _LARGEST)
            cdf.set(reached)
            count.add(where(is_short, 1.0, 0.0))
            again(is_short)
        return count.get()
