"""Pooled fits whose forecasts are corrected. Beside each symbol's fit stands that of the trees."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Self

from ..baselines.boosting.model import Boosted, BoostedFit, Trees
from ..data import Bins, VolumeData
from ..fits.fitted import Fitted
from ..fits.summary import Summary
from ..forecasting.predictor import Predictor
from ..inference.fit import Fit
from ..storage.group import Groups
from .correction import Corrected
from .fits import Pool
from .new_listings import MemberFit

TREES = Boosted()


@dataclass(frozen=True, eq=False, repr=False)
class CorrectedFit(MemberFit):
    """Its parameters, components and checks are the model's. Only its forecasts are corrected."""

    trees: BoostedFit
    weight: float

    @classmethod
    def wrapping(cls, fit: Fit, trees: BoostedFit, weight: float) -> Self:
        own = {field.name: getattr(fit, field.name) for field in fields(Fit)}
        return cls(**own, trees=trees, weight=weight)

    def summary(self) -> Summary:
        own, grown = super().summary(), self.trees.facts()["Trained on"]
        said = f"forecasts give a weight of {self.weight:g} to trees on {grown}"
        return replace(own, facts={**own.facts, "Correction": said})

    @property
    def forecaster(self) -> Predictor:
        return Corrected(self.predictor, self.trees.predictor, self.weight)

    def groups(self) -> Groups:
        return {**super().groups(), **self.trees.groups()}

    def moved_to(self, data: VolumeData, unchanged: int) -> Self:
        moved = super().moved_to(data, unchanged)
        return self.wrapping(moved, self.trees.moved_to(data, unchanged), self.weight)

    def cautions(self, future: Bins) -> tuple[str, ...]:
        return self.trees.cautions(future)


@dataclass(frozen=True, eq=False)
class CorrectedPool(Pool):
    """One forest serves all symbols of the population's hours. Any others stay uncorrected."""

    trees: Trees
    weight: float

    def groups(self) -> Groups:
        return {**super().groups(), **self.trees.groups()}

    def informed(self, symbols: Mapping[str, VolumeData], replay: bool = False) -> Self:
        members = {s: data for s, data in symbols.items() if self.population.suits(data.hours)}
        return replace(self, trees=self.trees.informed(members, replay))

    def joined(self, fit: Fitted) -> Fitted:
        if not isinstance(fit, CorrectedFit):
            return fit
        return replace(fit, trees=self.trees.joined(fit.trees))

    def replaying(self, fit: Fitted | None, whole: VolumeData, n_known: int) -> Predictor | None:
        own = super().replaying(fit, whole, n_known)
        if own is None or not self.population.suits(whole.hours):
            return own
        return Corrected(own, self.trees.replaying(fit, whole, n_known), self.weight)
