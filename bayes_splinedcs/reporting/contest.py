"""A backtest's models against the first of them: the figures behind its page."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import InputError
from ..evaluation.losses import ROOT_MEAN_SQUARES
from ..evaluation.results import Backtest, daily_loss
from ..evaluation.universe_results import UniverseBacktest


class Loss(NamedTuple):
    score: str  # a column of a backtest's `scores`
    name: str
    unit: str = ""

    @property
    def heading(self) -> str:
        return f"{self.name}, {self.unit}" if self.unit else self.name

    @property
    def power(self) -> float:
        """Of the mean of its daily values."""
        return 0.5 if self.score in ROOT_MEAN_SQUARES else 1.0


TRACKING = Loss(score="dynamic_tracking_rms", name="RMS tracking error", unit="bp")
SLICING = Loss(score="dynamic_kl", name="Slicing loss (KL)")
IMPACT = Loss(score="dynamic_impact", name="Impact")


class Contest:
    """A lone model is held against TWAP. It has no `rivals` if its folder lacks TWAP's scores."""

    def __init__(self, result: Backtest) -> None:
        self.result = result
        self.whole = result if isinstance(result, UniverseBacktest) else _as_universe(result)
        if self.whole.in_common[SLICING.score].isna().all():
            raise InputError("The models have no day of trading in common, so there is no report.")
        self._common = replace(self.whole, daily=self.whole.in_common, twap=None)
        self.scores = self._common.scores.dropna(axis=1, how="all")
        self.losses = [loss for loss in (TRACKING, SLICING, IMPACT) if loss.score in self.scores]
        self.leading = self.losses[0]
        self.models: list[str] = result.daily["model"].unique().tolist()
        self.against = self.models[0] if len(self.models) > 1 else str(self.scores.index[-1])
        self.rivals = [model for model in self.models if model != self.against]
        self.n_symbols = self._common.daily["symbol"].nunique()

    @cached_property
    def tests(self) -> pd.DataFrame:
        """By rival and name of loss: the ratio to `against`, its interval and its p-value."""
        tests = pd.concat({loss.name: self._test(loss) for loss in self.losses}, names=["loss"])
        return tests.swaplevel().loc[self.rivals]

    def by(self, *keys: str) -> pd.DataFrame:
        """The leading loss within each group of rows, with a column for each model."""
        daily = self._common.daily
        values = daily.assign(loss=daily_loss(daily, self.leading.score))
        table = values.groupby([*keys, "model"])["loss"].mean().unstack() ** self.leading.power
        return table[list(dict.fromkeys([self.against, *self.models]))].rename_axis(columns=None)

    def ratio_so_far(self, model: str) -> pd.Series:
        """By day, the ratio that the leading loss would have had if the test had ended there."""
        squares = self.by("day", "symbol")[[model, self.against]].dropna() ** (
            1 / self.leading.power
        )
        ours, theirs = (squares[name].unstack().fillna(0).cumsum() for name in squares)
        log_ratios = np.log(ours.where(ours > 0)) - np.log(theirs.where(theirs > 0))
        return np.exp(self.leading.power * log_ratios.mean(axis=1))

    def _test(self, loss: Loss) -> pd.DataFrame:
        tests = self._common.diebold_mariano(loss.score, self.against)
        if self.result is not self.whole:  # one series has its own test, which the command prints
            tests["p_value"] = self.result.diebold_mariano(loss.score, self.against)["p_value"]
        return tests[["ratio", "lower", "upper", "p_value"]]


def _as_universe(result: Backtest) -> UniverseBacktest:
    """One symbol's backtest as a universe's, whose methods give ratios with their intervals."""
    return UniverseBacktest(
        forecasts=result.forecasts.assign(symbol=""),
        daily=result.daily_with_twap.assign(symbol=""),
        problems=result.problems,
    )
