"""Whether PIT values are uniform, overall and by time of day."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import pandas as pd
from scipy import stats

from ..arrays import Floats, Ints

LEVEL = 0.05
GRID = np.linspace(0, 1, 101)[1:-1]
_NULL_SAMPLES = 2000
_MAX_PERIODS = 13


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """The result of `pit`.

    `values` are uniform if the forecasts are right. Bins forecast from one origin are not
    independent, so a multi-step check counts only its origins in `n_independent`, which makes
    it conservative. `predictive_p_values` are posterior predictive, for one-step checks.
    """

    kind: str
    values: pd.Series
    _positions: Ints
    _labels: list[str]
    n_independent: int
    predictive_p_values: pd.Series | None
    problems: tuple[str, ...] = ()

    @cached_property
    def p_value(self) -> float:
        """Below 0.05 when the empirical cdf leaves its simultaneous band."""
        return band_p_value(self.values.to_numpy(), self.n_independent)

    @property
    def calibrated(self) -> bool:
        return self.p_value >= LEVEL

    @property
    def coverage_90(self) -> float:
        return float(self.values.between(0.05, 0.95).mean())

    @property
    def largest_gap(self) -> float:
        """The most by which a forecast probability misses the frequency observed."""
        return float(np.abs(_ecdf(self.values.to_numpy()) - GRID).max())

    @property
    def verdict(self) -> str:
        return f"{'Calibrated' if self.calibrated else 'Not calibrated'}. {self.evidence}"

    @property
    def evidence(self) -> str:
        return (
            f"The {self.kind} PIT has p = {self.p_value:.3f}. Forecast probabilities are off by at "
            f"most {100 * self.largest_gap:.1f} points, and 90% intervals cover "
            f"{self.coverage_90:.1%} of {len(self.values):,} bins."
        )

    def ecdf(self) -> pd.DataFrame:
        """The empirical cdf, and the band within which all of it stays 95% of the time."""
        lower, upper = band(self.n_independent)
        columns = {"ecdf": _ecdf(self.values.to_numpy()), "lower": lower, "upper": upper}
        return pd.DataFrame(columns, pd.Index(GRID, name="probability"))

    def by_time_of_day(self) -> pd.DataFrame:
        """The check in each of up to 13 parts of the day. The p-values allow for their number."""
        width = -(-len(self._labels) // _MAX_PERIODS)
        rows = {}
        for period, values in self.values.groupby(self._positions // width):
            n = min(len(values), self.n_independent)
            rows[self._labels[period * width]] = {
                "bins": len(values),
                "mean": values.mean(),
                "coverage_90": values.between(0.05, 0.95).mean(),
                "p_value": band_p_value(values.to_numpy(), n),
                "n_independent": n,
            }
        table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("from")
        return table.assign(p_value=np.minimum(table["p_value"] * len(table), 1.0))

    def __repr__(self) -> str:
        lines = [*(f"NOT CONVERGED: {problem}" for problem in self.problems), self.verdict]
        if self.predictive_p_values is not None:
            shown = ", ".join(f"{name} {p:.3f}" for name, p in self.predictive_p_values.items())
            lines.append(f"Posterior predictive p-values: {shown}.")
        return "\n".join(lines)


def band(n: int) -> tuple[Floats, Floats]:
    """Pointwise binomial limits, all widened alike until they hold together."""
    tail = np.quantile(_null_extremes(n), LEVEL)
    return stats.binom.ppf(tail, n, GRID) / n, stats.binom.isf(tail, n, GRID) / n


def band_p_value(values: Floats, n: int) -> float:
    observed = _extremes(np.round(_ecdf(values) * n), n)
    return float((1 + (_null_extremes(n) <= observed).sum()) / (1 + _NULL_SAMPLES))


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


def _ecdf(values: Floats) -> Floats:
    return np.sort(values).searchsorted(GRID, "right") / len(values)


def _extremes(counts: np.ndarray, n: int) -> Floats:
    """The smallest binomial tail probability along the grid."""
    return np.minimum(stats.binom.cdf(counts, n, GRID), stats.binom.sf(counts - 1, n, GRID)).min(-1)


@lru_cache(64)
def _null_extremes(n: int) -> Floats:
    cells = np.diff(GRID, prepend=0, append=1)
    counts = np.random.default_rng(0).multinomial(n, cells, _NULL_SAMPLES).cumsum(axis=1)
    return _extremes(counts[:, :-1], n)
