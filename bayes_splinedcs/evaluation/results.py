"""What a backtest found."""

import json
import warnings
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ..completion import offers
from ..data.files.writing import write_table
from ..errors import InputError, require_count, unknown
from ..files import PathLike, atomic_path
from . import losses
from .circumstances import FORMAT, KIND, NOTES, Circumstances
from .display import as_html
from .losses import ROOT_MEAN_SQUARES, SCORES

TWAP = "twap"
_HEADLINE = {name: name for name in ("mae", "rmse", "log_score", "coverage_90", "static_kl")} | {
    "dynamic_kl": "dynamic_kl",
    "dynamic_tracking": "abs_bp",
    "dynamic_tracking_rms": "rms_bp",
    "dynamic_impact": "impact",
}
_UNSTATED = Circumstances()
_LEGEND = "bp: the distance from VWAP in basis points, which needs prices. Impact is 1 at best."


@offers("scores daily forecasts problems twap orders simulated diebold_mariano save")
@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """Out-of-sample forecasts and their losses.

    `forecasts` has a row for each model and bin, and `daily` for each model and day. `problems`
    has an entry for each model with a fit that did not converge, which says when and why.
    `twap` is as `daily`, for an order spread evenly over time.
    """

    TESTED: ClassVar[tuple[str, ...]] = ("difference", "statistic", "p_value", "days")

    forecasts: pd.DataFrame
    daily: pd.DataFrame
    problems: dict[str, tuple[str, ...]]
    twap: pd.DataFrame | None = None
    simulated: bool = False
    circumstances: Circumstances = field(default=_UNSTATED, kw_only=True)

    @property
    def scores(self) -> pd.DataFrame:
        """By model: the mean of each daily loss, and how often the central 90% interval held."""
        return self._scores.loc[self.daily["model"].unique()]

    @property
    def orders(self) -> pd.DataFrame:
        """By model, what became of the order that was traded on each day.

        `filled` is the mean part that was filled, `finished` how often all of it was, and
        `p_finish` the mean probability of that before the open. `rms_bp` is the root mean square
        distance from VWAP, and `impact` the mean impact, of the shares that were traded.
        """
        if "order_filled" not in self.daily:
            raise InputError("This backtest traded no order. Give it shares or size.")
        daily = self.daily
        table = {
            "filled": daily["order_filled"],
            "finished": (daily["order_filled"] == 1)
            .where(daily["order_filled"].notna())
            .astype(float),
            "p_finish": daily["order_p_finish"],
            "rms_bp": daily["order_tracking"] ** 2,
            "impact": daily["order_impact"],
        }
        means = pd.DataFrame(table).groupby(daily["model"], sort=False).mean()
        return means.assign(rms_bp=np.sqrt(means["rms_bp"]))

    def diebold_mariano(
        self, loss: str = "dynamic_kl", against: str | None = None, *, lags: int | None = None
    ) -> pd.DataFrame:
        """Test each model's daily loss against that of one model.

        A model with an infinite loss on any day loses. If both have one, there is no verdict.

        Parameters
        ----------
        loss
            The name of a column of `scores`. A root mean square is tested by its squares.
        against
            The model to test against, which can always be "twap". By default it is the first.
        lags
            How many days of autocorrelation to allow for. By default the number of days decides.

        Returns
        -------
        pandas.DataFrame
            A row for each model. A negative difference or statistic favours that model, so the log
            score is negated.
        """
        if lags is not None:
            require_count("lags", lags, least=0)
        table, against = self.loss_by_day(loss, against)
        for model, count in np.isinf(table).sum().items():
            if count:
                message = f"{model} has an infinite {loss} on {count} of {len(table)} days."
                warnings.warn(message, stacklevel=2)
        others = pd.Index(table.columns.drop(against), name="model")
        rows = [self._test(loss, model, against, lags) for model in others]
        tests = pd.DataFrame(rows, others, list(self.TESTED))
        tests["converged"] = [not {model, against} & self.problems.keys() for model in others]
        return tests

    def save(self, folder: PathLike) -> None:
        """Write forecasts.csv, daily.csv, scores.csv, twap.csv and notes.json.

        A universe's backtest also writes symbols.csv.

        Parameters
        ----------
        folder
            Where to write them. `splinedcs report` makes a page of it.
        """
        notes = Path(folder) / NOTES
        notes.unlink(missing_ok=True)  # if this is cut short, they must not describe the new tables
        for name, table in self._tables().items():
            write_table(table, Path(folder) / f"{name}.csv", index=False)
        with atomic_path(notes) as scratch:
            scratch.write_text(json.dumps(self._notes(), indent=1, default=str), encoding="utf-8")

    def __repr__(self) -> str:
        table = self._headline().to_string(float_format=_digits, na_rep="", index_names=False)
        return "\n".join([self.title(), *self.doubts(), "", table, "", _LEGEND])

    def _repr_html_(self) -> str:
        table = self._headline().to_html(float_format=_digits, na_rep="", index_names=False)
        return as_html(self.title(), self.doubts(), f"{table}<p>{_LEGEND}</p>")

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {
            "forecasts": self.forecasts,
            "daily": self.daily,
            "scores": self.scores.reset_index(),
            "twap": self.daily_with_twap[self.daily_with_twap["model"] == TWAP],
        }

    def _notes(self) -> dict[str, Any]:
        return {
            "kind": KIND,
            "format": FORMAT,
            "symbol": self.circumstances.symbol,
            "terms": dict(self.circumstances.terms),
            "cautions": self.circumstances.cautions,
            "problems": self.problems,
            "simulated": self.simulated,
        }

    @cached_property
    def daily_with_twap(self) -> pd.DataFrame:
        """With TWAP among the models."""
        if self.twap is None or (self.daily["model"] == TWAP).any():
            return self.daily
        return pd.concat([self.daily, self.twap], ignore_index=True)

    @cached_property
    def _scores(self) -> pd.DataFrame:
        return scores_by(["model"], self.daily_with_twap, self.forecasts)

    def _benchmark(self, loss: str, against: str | None) -> str:
        """The model that the others are held against."""
        models = list(self.daily_with_twap["model"].unique())
        against = models[0] if against is None else against
        if loss not in SCORES:
            raise unknown("loss", loss, SCORES)
        if against not in models:
            raise unknown("model", against, models)
        if (
            daily_loss(self.daily_with_twap, loss)[self.daily_with_twap["model"] == against]
            .isna()
            .all()
        ):
            raise InputError(f"{against} has no {loss} on these data to test against.")
        return against

    def loss_by_day(self, loss: str, against: str | None) -> tuple[pd.DataFrame, str]:
        """A loss with a column for each model, and the model that the others are held against."""
        against = self._benchmark(loss, against)
        models = dict.fromkeys([*self.daily["model"].unique(), against])
        return self._losses(loss)[list(models)], against

    def _losses(self, loss: str) -> pd.DataFrame:
        table = self.daily_with_twap.assign(loss=daily_loss(self.daily_with_twap, loss))
        return table.pivot(index="day", columns="model", values="loss")

    def _test(self, loss: str, model: str, against: str, lags: int | None) -> dict[str, float]:
        pair = self._losses(loss)[[model, against]].dropna() * (-1 if loss == "log_score" else 1)
        if np.isinf(pair).any().all():
            return {"days": len(pair)}
        resolution = losses.resolution_of(loss, pair.to_numpy())
        return losses.diebold_mariano((pair[model] - pair[against]).to_numpy(), lags, resolution)

    def title(self) -> str:
        days = self.daily["day"]
        return (
            f"Backtest on {days.nunique():,} days, {days.min():%Y-%m-%d} to {days.max():%Y-%m-%d}"
        )

    def doubts(self) -> list[str]:
        """One line for each model, however many of its refits failed."""
        return [
            f"NOT CONVERGED: {model}, {first}"
            + (f" See `problems` for {len(rest)} more." if rest else "")
            for model, (first, *rest) in self.problems.items()
        ]

    def _headline(self) -> pd.DataFrame:
        return self._scores[list(_HEADLINE)].rename(columns=_HEADLINE).dropna(axis=1, how="all")


def daily_loss(daily: pd.DataFrame, score: str) -> pd.Series:
    """What `score` is the mean of, or the root of the mean of."""
    return daily[ROOT_MEAN_SQUARES[score]] ** 2 if score in ROOT_MEAN_SQUARES else daily[score]


def scores_by(keys: list[str], daily: pd.DataFrame, forecasts: pd.DataFrame) -> pd.DataFrame:
    squared = daily.assign(**{name: daily_loss(daily, name) for name in ROOT_MEAN_SQUARES})
    days = squared.groupby(keys, sort=False)
    scores = days[list(SCORES)].mean()
    scores[list(ROOT_MEAN_SQUARES)] **= 0.5
    scored = forecasts[[*keys, "pit"]].dropna()
    held = scored.assign(held=scored["pit"].between(0.05, 0.95))
    scores["coverage_90"] = held.groupby(keys)["held"].mean()
    scores["converged"] = days["converged"].all()
    return scores


def _digits(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:#.5g}"
