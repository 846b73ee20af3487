"""What a backtest found."""

import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from ..errors import InputError, require_count, unknown
from ..files import PathLike, atomic_path
from . import losses
from .display import as_html
from .losses import LOSSES

_HEADLINE = ["mae", "rmse", "static_kl", "dynamic_kl", "log_score", "coverage_90"]


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """Out-of-sample forecasts and their losses.

    `forecasts` has a row for each model and bin, and `daily` for each model and day. `problems`
    has an entry for each model with a fit that did not converge, which says when and why.
    """

    forecasts: pd.DataFrame
    daily: pd.DataFrame
    problems: dict[str, tuple[str, ...]]

    @property
    def scores(self) -> pd.DataFrame:
        """By model: the mean of each daily loss, and how often the central 90% interval held."""
        days = self.daily.groupby("model", sort=False)
        scores = days[list(LOSSES)].mean()
        scored = self.forecasts.dropna(subset="pit")
        scores["coverage_90"] = scored["pit"].between(0.05, 0.95).groupby(scored["model"]).mean()
        scores["converged"] = days["converged"].all()
        return scores

    def diebold_mariano(
        self, loss: str = "dynamic_kl", against: str | None = None, *, lags: int | None = None
    ) -> pd.DataFrame:
        """Test each model's daily `loss` against one model's, by default the first.

        A negative difference or statistic favours the row's model, so the log score is negated.
        A model with an infinite loss on any day loses. If both have one, there is no verdict.
        """
        if lags is not None:
            require_count("lags", lags, least=0)
        table, against = self._by_day(loss, against)
        table = -table if loss == "log_score" else table
        for model, count in np.isinf(table).sum().items():
            if count:
                message = f"{model} has an infinite {loss} on {count} of {len(table)} days."
                warnings.warn(message, stacklevel=2)
        others = pd.Index(table.columns.drop(against), name="model")
        rows = []
        for model in others:
            pair = table[[model, against]].dropna()
            resolution = losses.resolution_of(loss, pair.to_numpy())
            row = losses.diebold_mariano((pair[model] - pair[against]).to_numpy(), lags, resolution)
            rows.append({"days": len(pair)} if np.isinf(pair).any().all() else row)
        tests = pd.DataFrame(rows, others, ["difference", "statistic", "p_value", "days"])
        tests["converged"] = [not {model, against} & self.problems.keys() for model in others]
        return tests

    def save(self, folder: PathLike) -> None:
        """Write forecasts.csv, daily.csv and scores.csv, each atomically."""
        scores = self.scores.reset_index()
        tables = {"forecasts": self.forecasts, "daily": self.daily, "scores": scores}
        for name, table in tables.items():
            with atomic_path(Path(folder) / f"{name}.csv") as scratch:
                table.to_csv(scratch, index=False)

    def __repr__(self) -> str:
        table = self._headline().to_string(float_format=_digits, na_rep="", index_names=False)
        return "\n".join([self._title(), *self._doubts(), "", table])

    def _repr_html_(self) -> str:
        table = self._headline().to_html(float_format=_digits, na_rep="", index_names=False)
        return as_html(self._title(), self._doubts(), table)

    def _by_day(self, loss: str, against: str | None) -> tuple[pd.DataFrame, str]:
        """A loss with a column for each model, and the model that the others are held against."""
        models = list(self.daily["model"].unique())
        against = models[0] if against is None else against
        if loss not in LOSSES:
            raise unknown("loss", loss, LOSSES)
        if against not in models:
            raise unknown("model", against, models)
        table = self.daily.pivot(index="day", columns="model", values=loss)[models]
        if table[against].isna().all():
            raise InputError(f"{against} has no {loss} on these data to test against.")
        return table, against

    def _title(self) -> str:
        days = self.daily["day"]
        return (
            f"Backtest on {days.nunique():,} days, {days.min():%Y-%m-%d} to {days.max():%Y-%m-%d}"
        )

    def _doubts(self) -> list[str]:
        """One line for each model, however many of its refits failed."""
        return [
            f"NOT CONVERGED: {model}, {first}"
            + (f" See `problems` for {len(rest)} more." if rest else "")
            for model, (first, *rest) in self.problems.items()
        ]

    def _headline(self) -> pd.DataFrame:
        return self.scores[_HEADLINE].dropna(axis=1, how="all")


def _digits(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:#.5g}"
