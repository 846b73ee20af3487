"""The model, and its fits of one symbol and of a universe."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field

from ...cores import available_cores
from ...data import Bins, Universe, VolumeData
from ...errors import PACKAGE, InputError, require_count
from ...fits.fitted import Fitted
from ...parallel.mapping import Workers
from ...progress import stage
from ...spec.market_days import MarketDays
from ...storage.group import Group, Groups
from ...universe.fits import UniverseFit
from ...universe.shared import Options, Shared
from ..peer import Estimates, Peer, PeerFit
from .features import CrossSection
from .forest import Forest, level_of
from .learner import lightgbm
from .predictor import BoostedPredictor, recent
from .usual import Usual

_NO_TRADES = "Too little data for boosted: it has no volume."


class Boosted(Peer):
    """Trees on about 80 features of volume, prices, the calendar and the other symbols.

    A setting that is not given follows the size of the sample.
    """

    estimator: ClassVar[str] = "gradient boosting"

    kind: Literal["boosted"] = "boosted"
    name: str = "boosted"
    trees: Annotated[int, Field(ge=1, le=10_000)] | None = None
    leaves: Annotated[int, Field(ge=2, le=1024)] | None = None
    learning_rate: Annotated[float, Field(gt=0, le=1)] | None = None
    market_days: MarketDays = Field(
        default=MarketDays(), exclude_if=lambda days: days == MarketDays()
    )

    def _fit_one(self, data: VolumeData, **options: Any) -> "BoostedFit":
        workers = Workers(progress=options.get("progress", False))
        return self.grown({"": data}, workers, options).fit_of(data)

    @property
    def needs_universe(self) -> bool:
        return True

    def learn(self, universe: Universe, workers: Workers, options: Options) -> UniverseFit:
        self._warn_of_unmet(options["method"], options)
        if workers.scheduler is not None:
            message = f"{self.name} trains on this machine, not the scheduler's."
            warnings.warn(message, skip_file_prefixes=(PACKAGE,))
        return UniverseFit(self.grown(universe, workers, options), {}, {})

    def grown(
        self, symbols: Mapping[str, VolumeData], workers: Workers, options: Options
    ) -> "Trees":
        if not (traded := [data for data in symbols.values() if _has_traded(data.bins)]):
            raise InputError(f"Too little data for {self.name}: no symbol has any volume.")
        lightgbm()
        require_count(
            "workers", threads := workers.count or options.get("cores") or available_cores()
        )
        require_count("seed", seed := options.get("seed") or 0, least=0)
        with stage("Growing trees", workers.progress):
            forest = Forest.grown(
                traded,
                self.market_days,
                num_iterations=self.trees,
                num_leaves=self.leaves,
                learning_rate=self.learning_rate,
                num_threads=threads,
                seed=seed % 2**31,
            )
        return Trees(self, forest, CrossSection()).informed(symbols)

    def trees_in(self, groups: Groups) -> "Trees":
        forest = Forest.from_groups(groups["forest"], groups["share"], groups["volume"])
        return Trees(self, forest, CrossSection(**groups["market"].arrays))

    def restore_universe(self, groups: Groups) -> UniverseFit:
        return UniverseFit(self.trees_in(groups), {}, {})

    def restore(self, sample: VolumeData, groups: Groups) -> "BoostedFit":
        return self.trees_in(groups).fit_of(sample)

    def in_other_shares(self, groups: Groups, sample: VolumeData, factor: float) -> "BoostedFit":
        return self.restore(sample, groups)  # the trees see only ratios


@dataclass(frozen=True, eq=False, repr=False)
class BoostedFit(PeerFit):
    """Its `parameters` are the features' parts of what each set of trees gained."""

    predictor: BoostedPredictor

    def facts(self) -> dict[str, str]:
        forest = self.predictor.forest
        return {"Trained on": f"{len(forest.features)} features of {forest.n_symbols:,} symbol(s)"}

    def groups(self) -> Groups:
        return Trees(self.model, self.predictor.forest, self.predictor.market).groups()

    def moved_to(self, data: VolumeData, unchanged: int) -> Self:
        predictor = replace(self.predictor, symbol=data, past=recent(data.bins))
        return replace(self, data=data, predictor=predictor, earlier_days=None)

    def cautions(self, future: Bins) -> tuple[str, ...]:
        more = super().cautions(future)
        market, past = self.predictor.market, self.predictor.past
        if len(market.times) and not market.holds(past[-1:]):
            more += (
                "The trees learnt from other symbols, whose latest bars they lack. "
                "Update the universe's fit, and not this symbol's alone.",
            )
        return more


@dataclass(frozen=True, eq=False)
class Trees(Shared):
    """One forest serves every symbol, a new one from its first bin, and each sees the market."""

    model: Peer
    forest: Forest
    market: CrossSection

    def groups(self) -> Groups:
        times, outcomes = self.market
        market = Group({"times": (("bin",), times), "outcomes": (("outcome", "bin"), outcomes)})
        return {**self.forest.groups, "market": market}

    def estimator(self, data: VolumeData, options: Options) -> None:
        if not _has_traded(data.bins):
            raise InputError(_NO_TRADES)

    def informed(self, symbols: Mapping[str, VolumeData], replay: bool = False) -> Self:
        usuals = (
            Usual(data.bins if replay else recent(data.bins), self.forest.shape(data.hours), 1.0)
            for data in symbols.values()
        )
        return replace(self, market=CrossSection.of(usuals))

    def joined[F: Fitted](self, fit: F) -> F:
        if not isinstance(fit.predictor, BoostedPredictor):
            return fit
        return replace(fit, predictor=replace(fit.predictor, market=self.market))

    def replaying(self, fit: Fitted | None, whole: VolumeData, n_known: int) -> BoostedPredictor:
        return self._before(whole, whole.bins[:n_known]).observe(whole.bins[:n_known])

    def fit_of(self, sample: VolumeData) -> BoostedFit:
        estimates = Estimates(self.forest.gains, self.forest.gains * np.nan)
        return BoostedFit.of(self.model, sample, estimates, self._before(sample, sample.bins))

    def _before(self, symbol: VolumeData, sample: Bins) -> BoostedPredictor:
        level = level_of(sample) if _has_traded(sample) else self.forest.level
        return BoostedPredictor(self.forest, self.market, symbol, level, sample[:0])


def _has_traded(bins: Bins) -> bool:
    return bool((bins.volume > 0).any())
