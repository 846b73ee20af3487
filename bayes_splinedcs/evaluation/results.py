"""What a backtest found."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from ..errors import InputError, unknown
from ..files import PathLike, atomic_path
from . import losses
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
        """
        models = list(self.daily["model"].unique())
        against = models[0] if against is None else against
        if loss not in LOSSES:
            raise unknown("loss", loss, LOSSES)
        if against not in models:
            raise unknown("model", against, models)
        if lags is not None and (not isinstance(lags, int) or lags < 0):
            raise InputError(f"lags is a whole number of at least 0, not {lags!r}.")
        table = self.daily.pivot(index="day", columns="model", values=loss)
        if table[against].isna().all():
            raise InputError(f"{against} has no {loss} on these data to test against.")
        differences = table.sub(table[against], axis=0) * (-1 if loss == "log_score" else 1)
        others = pd.Index([model for model in models if model != against], name="model")
        rows = [losses.diebold_mariano(differences[model].to_numpy(), lags) for model in others]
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
        days = self.daily["day"]
        title = (
            f"Backtest on {days.nunique():,} days, {days.min():%Y-%m-%d} to {days.max():%Y-%m-%d}"
        )
        verdicts = [
            f"NOT CONVERGED: {model}, {problem}"
            for model, problems in self.problems.items()
            for problem in problems
        ]
        headline = self.scores[_HEADLINE].dropna(axis=1, how="all")
        table = headline.to_string(float_format=_digits, na_rep="", index_names=False)
        return "\n".join([title, *verdicts, "", table])


def _digits(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:#.5g}"
