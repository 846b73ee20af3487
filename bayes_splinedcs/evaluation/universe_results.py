"""What a backtest of many symbols found.

Symbols differ in size by orders of magnitude, so their losses are compared as ratios. They also
move together, so a test counts days, not symbol-days.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..completion import offers
from . import losses
from .losses import ROOT_MEAN_SQUARES, SCORES
from .results import Backtest, daily_loss, scores_by

NOT_LISTED = "It had not traded when the model was"
_KEYS = ["symbol", "day"]
_MOST_NAMED = 8
_LEAST_LEFT = 1e-4  # of a mean loss, without a day that held all of it


@offers("by_symbol failed unread")
@dataclass(frozen=True, eq=False, repr=False)
class UniverseBacktest(Backtest):
    """A `Backtest` whose tables have a column `symbol`.

    `scores` are geometric means over symbols, on the symbol-days that every model traded. The log
    score and the coverage are plain means. `diebold_mariano` tests the log of the ratio of two
    models' scores, on the symbol-days of both, and gives that `ratio` with a 95% interval.
    `failed` says, by model, why a symbol was not traded, and `unread` why one has no data.
    """

    TESTED: ClassVar[tuple[str, ...]] = ("ratio", "lower", "upper", *Backtest.TESTED, "symbols")

    failed: dict[str, dict[str, str]] = field(default_factory=dict)
    unread: dict[str, str] = field(default_factory=dict)

    @property
    def by_symbol(self) -> pd.DataFrame:
        """The scores of each model on each symbol, over all the days on which it traded it."""
        scores = scores_by(["model", "symbol"], self.daily, self.forecasts)
        return scores.assign(days=self.daily.groupby(["model", "symbol"]).size())

    @property
    def faulty(self) -> bool:
        """Whether a symbol is missing for another reason than that it was listed late."""
        reasons = (why for failed in self.failed.values() for why in failed.values())
        return bool(self.unread) or not all(why.startswith(NOT_LISTED) for why in reasons)

    def _tables(self) -> dict[str, pd.DataFrame]:
        return super()._tables() | {"symbols": self.by_symbol.reset_index()}

    def _notes(self) -> dict[str, Any]:
        return super()._notes() | {"failed": self.failed, "unread": self.unread}

    @cached_property
    def in_common(self) -> pd.DataFrame:
        """The rows of the symbol-days that every model traded."""
        daily = self.daily_with_twap
        return daily[daily.groupby(_KEYS)["model"].transform("size") == daily["model"].nunique()]

    @cached_property
    def _scores(self) -> pd.DataFrame:
        models = pd.Index(self.daily_with_twap["model"].unique(), name="model")
        each = scores_by(["model", "symbol"], self.in_common, self.forecasts)
        ratios = [name for name in SCORES if name != "log_score"]
        # A symbol with no loss at all, such as one whose price never moves, would decide the mean.
        flawless = (each[ratios] == 0).groupby("symbol").transform("any")
        scores = each.groupby("model").mean()
        scores[ratios] = np.exp(np.log(each[ratios].mask(flawless)).groupby("model").mean())
        scores["converged"] = ~scores.index.isin(list(self.problems))
        return scores.reindex(models)

    def _losses(self, loss: str) -> pd.DataFrame:
        """The mean over the symbols of each day, each in units of its own usual loss."""
        table = self.in_common.assign(loss=daily_loss(self.in_common, loss))
        if loss != "log_score":
            usual = table["loss"].replace(np.inf, np.nan).groupby(table["symbol"]).transform("mean")
            table["loss"] /= usual
        return table.groupby(["day", "model"])["loss"].mean().unstack()

    def _pair(self, loss: str, model: str, against: str) -> pd.DataFrame:
        """Two models' daily losses, by symbol and day, where both have one."""
        daily = self.daily_with_twap.set_index(_KEYS)
        values = daily_loss(daily, loss)
        pair = {name: values[daily["model"] == name] for name in (model, against)}
        return pd.DataFrame(pair).dropna()

    def _test(self, loss: str, model: str, against: str, lags: int | None) -> dict[str, float]:
        pair = self._pair(loss, model, against)
        if loss != "log_score":
            pair = pair[(pair.groupby("symbol").transform("mean") > 0).all(axis=1)]
        size = {"days": pair.index.unique("day").size, "symbols": pair.index.unique("symbol").size}
        infinite = np.isinf(pair).any()
        if pair.empty or infinite.all():
            return size
        if infinite.any():
            gaps = np.array([np.inf if infinite[model] else -np.inf])
        else:
            by_day = [pair[name].unstack("symbol").to_numpy() for name in (model, against)]
            gaps = daily_gaps(np.array(by_day), loss)
        heavy, resolution = loss in ROOT_MEAN_SQUARES, losses.resolution_of(loss, np.ones(1))
        test = losses.diebold_mariano(gaps, lags, resolution, heavy) | size
        if loss == "log_score":
            return test
        margin = losses.margin(gaps, lags, heavy=heavy)
        ratios = np.exp(test["difference"] + np.array([0, -1, 1]) * margin)
        return test | {"ratio": np.exp(test["difference"]), "lower": ratios[1], "upper": ratios[2]}

    def title(self) -> str:
        symbols = self.in_common["symbol"].nunique()
        return super().title() + f": geometric means over {symbols:,} symbols" * (symbols != 1)

    def doubts(self) -> list[str]:
        return super().doubts() + self.omissions()

    def omissions(self) -> list[str]:
        """Which symbols and days are not in the scores."""
        lines = [f"NOT READ: {_listed(self.unread)}"] if self.unread else []
        lines += [f"NOT TRADED by {model}: {_listed(why)}" for model, why in self.failed.items()]
        if (
            left_out := len(self.daily_with_twap.drop_duplicates(_KEYS))
            - self.in_common.groupby(_KEYS).ngroups
        ):
            lines.append(f"The scores leave out {left_out:,} symbol-days that some model lacks.")
        return lines


def daily_gaps(pair: Floats, loss: str) -> Floats:
    """A series of days whose mean is the gap between two scores, and whose noise is that gap's.

    `pair` has the shape (2, days, symbols), with NaN where a symbol was not traded. A day holds
    what the gap loses without it, as in the jackknife. A slope would not do: one day can hold most
    of a symbol's squared error, and a log then moves much further than its slope says.
    """
    counts, totals = (~np.isnan(pair)).sum(axis=1, keepdims=True), np.nansum(pair, 1, keepdims=True)
    whole = totals / counts
    without = np.where(
        np.isnan(pair) | (counts == 1), whole, (totals - pair) / (counts - 1).clip(1)
    )
    means = np.concatenate([whole, without], axis=1)
    if loss == "log_score":
        scores = -means
    else:
        power = 0.5 if loss in ROOT_MEAN_SQUARES else 1.0
        scores = power * np.log(np.maximum(means, _LEAST_LEFT * whole))
    gaps = (scores[0] - scores[1]).mean(axis=1)
    return gaps[0] + (len(gaps) - 2) * (gaps[1:].mean() - gaps[1:])


def _listed(reasons: dict[str, str]) -> str:
    (first, why), *rest = reasons.items()
    names = ", ".join(symbol for symbol, _ in rest[:_MOST_NAMED]) + ", ..." * (
        len(rest) > _MOST_NAMED
    )
    return f"{first}. {why}" + (f" Also {names}." if rest else "")
