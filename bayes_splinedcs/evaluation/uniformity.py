"""Whether PIT values are uniform, overall and by time of day, and free of autocorrelation."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import stats

from ..arrays import Flags, Floats, Ints
from ..completion import offers
from ..errors import InputError
from .bands import GRID, LEVEL, Band, ecdf, independent_band
from .display import as_html

MIN_POWER = 0.8
_MAX_PERIODS = 13
# An autocorrelation is strong if it is this large, and also this many standard errors from zero.
# Chance does the second once in a thousand checks, so a right model's verdicts hardly change.
_STRONG_CORRELATION = 0.05
_STANDARD_ERRORS = 3.3


@offers(
    """values predictive_p_values problems verdict calibrated p_value power coverage_90
    n_independent ecdf by_time_of_day autocorrelation"""
)
@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """The result of `pit`.

    `values` are uniform if the forecasts are right. Bins forecast from one origin rise and fall
    together, so a multi-step check is judged against the PIT of the forecast's own paths.
    `predictive_p_values` are posterior predictive, for one-step checks. `problems` says why the
    fit did not converge, if it did not.
    """

    kind: str
    values: pd.Series
    _positions: Ints
    labels: list[str]
    replicates: np.ndarray | None  # (paths, bins), or None if the values are independent
    predictive_p_values: pd.Series | None
    problems: tuple[str, ...] = ()
    of: str = "volume"

    @cached_property
    def p_value(self) -> float:
        """Below 0.05 when the empirical cdf leaves its simultaneous band."""
        return self._band.p_value(self.values.to_numpy())

    @property
    def power(self) -> float:
        """The chance of failing forecasts a third too narrow, or off by a standard deviation."""
        return self._band.power

    @cached_property
    def autocorrelation(self) -> float:
        """Of each value with the one before. It is near zero unless the check is multi-step."""
        centred = self.values.to_numpy() - self.values.mean()
        squares = centred @ centred
        return float(centred[1:] @ centred[:-1] / squares) if squares else 0.0

    @property
    def calibrated(self) -> bool | None:
        """Whether the values are uniform, and not strongly autocorrelated where they should not be.

        It is None if the check passes but has too little `power` for that to mean much.
        """
        if self.p_value < LEVEL or self._is_autocorrelated:
            return False
        return True if self.power >= MIN_POWER else None

    @property
    def n_independent(self) -> int:
        """How many independent values would fix the mean PIT as well as these do."""
        return self._worth(np.ones(len(self.values), bool))

    @property
    def coverage_90(self) -> float:
        """The share of bins that fell within their 90% intervals."""
        return float(self.values.between(0.05, 0.95).mean())

    @property
    def largest_gap(self) -> float:
        """The most by which a forecast probability misses the frequency observed."""
        return float(np.abs(ecdf(self.values.to_numpy()) - GRID).max())

    @property
    def outcome(self) -> str:
        if self._is_autocorrelated and self.p_value >= LEVEL:
            return "Uniform but autocorrelated"
        return {True: "Calibrated", False: "Not calibrated", None: "Cannot tell"}[self.calibrated]

    @property
    def verdict(self) -> str:
        """The outcome and its evidence, in words."""
        return f"{self.outcome}. {self.evidence}"

    @property
    def evidence(self) -> str:
        subject, unit = ("", "bins") if self.of == "volume" else (f" of {self.of}", self.of)
        found = (
            f"The {self.kind} PIT{subject} has p = {self.p_value:.3f}. Forecast probabilities "
            f"are off by at most {100 * self.largest_gap:.1f} points, and 90% intervals cover "
            f"{self.coverage_90:.1%} of {len(self.values):,} {unit}."
        )
        if self._is_autocorrelated:
            return (
                f"{found} Each value has a correlation of {self.autocorrelation:.2f} with the one "
                f"before, so the forecasts' errors are partly predictable. {self._remedy}"
            ).strip()
        if self.calibrated is not None:
            return found
        return (
            f"{found} They are worth {self.n_independent:,} independent ones, so a badly wrong "
            f"forecast could pass {1 - self.power:.0%} of the time. Check more days."
        )

    def ecdf(self) -> pd.DataFrame:
        """Give the empirical cdf of the values.

        Returns
        -------
        pandas.DataFrame
            The `ecdf`, and the band within which all of it stays 95% of the time.
        """
        lower, upper = self._band.limits
        columns = {"ecdf": ecdf(self.values.to_numpy()), "lower": lower, "upper": upper}
        return pd.DataFrame(columns, pd.Index(GRID, name="probability"))

    def by_time_of_day(self) -> pd.DataFrame:
        """Repeat the check in each of up to 13 parts of the day.

        Returns
        -------
        pandas.DataFrame
            A row for each part. The p-values allow for the number of parts.
        """
        if self.of == "totals":
            raise InputError("A total spans the whole day, so it has no time of day.")
        width = -(-len(self.labels) // _MAX_PERIODS)
        periods, rows = self._positions // width, {}
        for period in np.unique(periods):
            chosen = periods == period
            values = self.values[chosen]
            rows[self.labels[period * width]] = {
                "bins": len(values),
                "mean": values.mean(),
                "coverage_90": values.between(0.05, 0.95).mean(),
                "p_value": self._band_of(chosen).p_value(values.to_numpy()),
                "n_independent": self._worth(chosen),
            }
        table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("from")
        return table.assign(p_value=np.minimum(table["p_value"] * len(table), 1.0))

    def __repr__(self) -> str:
        lines = [*self._doubts(), self.verdict]
        if self.predictive_p_values is not None:
            shown = ", ".join(f"{name} {p:.3f}" for name, p in self.predictive_p_values.items())
            lines.append(f"Posterior predictive p-values: {shown}.")
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        table = ""
        if self.predictive_p_values is not None:
            row = self.predictive_p_values.to_frame("posterior predictive p-value").T
            table = row.to_html(float_format="{:.3f}".format)
        return as_html(self.outcome, [*self._doubts(), self.evidence], table)

    @property
    def _is_autocorrelated(self) -> bool:
        if self.replicates is not None:  # bins forecast from one origin rightly move together
            return False
        by_chance = _STANDARD_ERRORS / np.sqrt(len(self.values))
        return bool(abs(self.autocorrelation) > max(_STRONG_CORRELATION, by_chance))

    @property
    def _remedy(self) -> str:
        if self.of != "volume":
            return ""
        return 'Try a model with more memory, or zeros="moving" if many bins have no trades.'

    def _doubts(self) -> list[str]:
        return [f"NOT CONVERGED: {problem}" for problem in self.problems]

    @cached_property
    def _band(self) -> Band:
        return self._band_of(np.ones(len(self.values), bool))

    def _band_of(self, chosen: Flags) -> Band:
        if self.replicates is None:
            return independent_band(int(chosen.sum()))
        return Band.of_replicates(self.replicates[:, chosen])

    def _worth(self, chosen: Flags) -> int:
        n = int(chosen.sum())
        if self.replicates is None:
            return n
        return int(np.clip(np.round(1 / (12 * self.replicates[:, chosen].mean(1).var())), 1, n))


def discrepancy_p_values(each: Floats) -> pd.Series:
    """Posterior predictive p-values from the PIT under each draw, of shape (draws, bins).

    Under a draw, a replicate's PIT values are independent and uniform. So the chance that it is
    further out than the data is known exactly, and only the average over draws is needed.
    """
    n = each.shape[1]
    centred = each - 0.5
    lag_one = 12 * (centred[:, 1:] * centred[:, :-1]).sum(axis=1) / np.sqrt(n)
    chances = {
        "uniformity": stats.kstest(each, "uniform", axis=1, method="asymp").pvalue,
        "upper_tail": stats.binom.sf((each > 0.99).sum(axis=1) - 1, n, 0.01),
        "lower_tail": stats.binom.sf((each < 0.01).sum(axis=1) - 1, n, 0.01),
        "autocorrelation": 2 * stats.norm.sf(np.abs(lag_one)),
    }
    return pd.Series({name: chance.mean() for name, chance in chances.items()})
