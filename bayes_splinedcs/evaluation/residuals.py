"""The papers' checks on residuals: their distribution, and what is left of serial correlation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import product
from math import isqrt

import numpy as np
import pandas as pd
from scipy import fft, stats
from scipy.special import ndtr, ndtri

from ..arrays import Floats
from ..baselines.peer import PeerFit
from ..data import Bins
from ..distributions.scaled import Scaled
from ..errors import InputError, require_count
from ..fits.fitted import Fitted
from ..forecasting.forecast import marked
from ..forecasting.score_driven import Draws
from ..inference.components import filtered_components
from ..inference.fit import Fit
from ..recursion.draws import LAW
from .pit import Kind, judged_bins, pit
from .replay import scored
from .uniformity import Calibration

type _Row = tuple[float, float, float]  # a statistic, its p-value and its degrees of freedom

# The gains and the memories of the log scale.
_DYNAMIC = ("kappa_mu", "kappa_star", "kappa_beta", "kappa_eta", "kappa_asym", "rho", "pacf")
_MIN_BINS = 8
_ROWS_AT_ONCE = 100
_EDGE = 1e-12  # keeps the normal score of a PIT of 0 or 1 finite


@dataclass(frozen=True, eq=False)
class Residuals:
    """Series that a right model leaves uncorrelated, and `values` that should follow `cdf`.

    A multi-step PIT is correlated even then, so it comes with `replicates` of each series, of
    shape (paths, bins), to be judged against. The first series is the one that `values` is from.
    """

    kind: str
    series: pd.DataFrame
    bins_per_day: int
    problems: tuple[str, ...]
    values: Floats | None = None
    cdf: Callable[[Floats], Floats] = ndtr
    quantile: Callable[[Floats], Floats] = ndtri
    replicates: dict[str, Floats] = field(default_factory=dict)

    def tests(
        self, lags: Sequence[int] | None = None, estimated: int | None = None
    ) -> pd.DataFrame:
        """Ljung-Box loses a degree of freedom for each of the `estimated` dynamic parameters."""
        lags, rows = self._lags(lags, estimated or 0), {}
        if self.values is not None:
            rows["Kolmogorov-Smirnov", self.series.columns[0]] = self._kolmogorov_smirnov()
        series = dict(self.series.items())
        if "score" in series:
            series["squared score"] = series["score"] ** 2
        for name, lag in product(series, lags):
            found = self._ljung_box(series[name], self.replicates.get(name), lag, estimated or 0)
            rows[f"Ljung-Box to lag {lag}", name] = found
        if self.values is not None:
            rows["Jarque-Bera", "normal score"] = self._jarque_bera()
        index = pd.MultiIndex.from_tuples(rows, names=["test", "of"])
        table = pd.DataFrame(rows.values(), index, ["statistic", "p_value", "df"])
        return marked(table.drop(columns="df") if estimated is None else table, self.problems)

    def autocorrelation(self, name: str, n_lags: int) -> pd.DataFrame:
        """By lag, with the pointwise 95% limits of a right model."""
        lower, upper = np.array([-1.96, 1.96]) / np.sqrt(len(self.series))
        if self.replicates:
            lower, upper = np.quantile(_acf(self.replicates[name], n_lags), [0.025, 0.975], axis=0)
        observed = _acf(self.series[name].to_numpy()[None], n_lags)[0]
        columns = {"observed": observed, "lower": lower, "upper": upper}
        return pd.DataFrame(columns, pd.RangeIndex(1, n_lags + 1, name="lag"))

    def quantiles(self) -> pd.DataFrame:
        """Sorted values beside the quantiles that they should have, with pointwise 95% limits."""
        if self.values is None:
            raise InputError("A peer's residuals have no stated law. If it has a density, use pit.")
        n = len(self.values)
        rank = np.arange(1, n + 1)
        if self.replicates:
            ordered = np.sort(self.replicates[self.series.columns[0]])
            lower, upper = np.quantile(ordered, [0.025, 0.975], axis=0)
        else:
            lower, upper = map(self.quantile, stats.beta.interval(0.95, rank, n + 1 - rank))
        columns = {"expected": self.quantile(rank / (n + 1)), "lower": lower, "upper": upper}
        return pd.DataFrame({"observed": np.sort(self.values), **columns})

    def _lags(self, lags: Sequence[int] | None, estimated: int) -> list[int]:
        n = len(self.series)
        if lags is None:  # with few degrees of freedom left, the papers go as far as the root of n
            lags = [estimated + isqrt(n)] if estimated else [1, min(self.bins_per_day, n // 4)]
        for lag in lags:
            require_count("A lag", lag)
            if not estimated < lag < n:
                raise InputError(f"A lag lies between {estimated + 1} and {n - 1} here, not {lag}.")
        return list(dict.fromkeys(lags))

    def _kolmogorov_smirnov(self) -> _Row:
        test = stats.kstest(self.values, self.cdf)
        if not self.replicates:
            return test.statistic, test.pvalue, np.nan
        null = stats.kstest(self.replicates[self.series.columns[0]], ndtr, axis=1, method="asymp")
        return test.statistic, _share_beyond(test.statistic, null.statistic), np.nan

    def _jarque_bera(self) -> _Row:
        assert self.values is not None
        test = stats.jarque_bera(_normal_scores(self.cdf(self.values)))
        if not self.replicates:
            return test.statistic, test.pvalue, 2
        null = stats.jarque_bera(self.replicates[self.series.columns[0]], axis=1)
        return test.statistic, _share_beyond(test.statistic, null.statistic), np.nan

    @staticmethod
    def _ljung_box(series: pd.Series, null: Floats | None, n_lags: int, estimated: int) -> _Row:
        n = len(series)
        weights = n * (n + 2) / (n - np.arange(1, n_lags + 1))
        statistic = _acf(series.to_numpy()[None], n_lags)[0] ** 2 @ weights
        if null is None:
            return statistic, stats.chi2.sf(statistic, n_lags - estimated), n_lags - estimated
        return statistic, _share_beyond(statistic, _acf(null, n_lags) ** 2 @ weights), np.nan


def residual_tests(
    fit: Fitted | Calibration,
    kind: Kind | None = None,
    *,
    lags: int | Sequence[int] | None = None,
    adjust: bool = False,
) -> pd.DataFrame:
    """Test the residuals by Kolmogorov-Smirnov, Jarque-Bera and Ljung-Box.

    The first two look at bins with trades. A peer's residual is volume over its one-step mean.
    A model of counts, of lots or of returns alone is tested by the normal scores of its PIT.

    Parameters
    ----------
    fit
        A fit, or the result of `pit`, whose normal scores are then tested.
    kind
        Which forecasts to judge, as in `pit`. The default is "in-sample". "multi-step" and "loo"
        test the normal scores of the PIT.
    lags
        How far Ljung-Box looks, in bins. By default it looks at one bin and at one day.
    adjust
        Whether Ljung-Box loses a degree of freedom for each estimated dynamic parameter, as in the
        papers. It is for a spline fit, in sample.

    Returns
    -------
    pandas.DataFrame
        The `statistic` and `p_value` of each test, and with `adjust` its `df`.
    """
    estimated = None
    if adjust:
        if not isinstance(fit, Fit) or kind not in (None, "in-sample"):
            raise InputError("adjust is for the in-sample residuals of a spline-DCS fit.")
        estimated = sum(p.n_free for p in fit.design.free if p.name.startswith(_DYNAMIC))
    return residuals_of(fit, kind).tests(None if lags is None else list(np.ravel(lags)), estimated)


def residual_series(fit: Fitted | Calibration, kind: Kind | None = None) -> pd.DataFrame:
    return residuals_of(fit, kind).series


def tail_quantiles(fit: Fitted | Calibration, kind: Kind | None = None) -> pd.DataFrame:
    return residuals_of(fit, kind).quantiles()


def residuals_of(source: Fitted | Calibration, kind: Kind | None = None) -> Residuals:
    if isinstance(source, Calibration):
        if kind not in (None, source.kind):
            raise InputError(f"This PIT is {source.kind}. For the {kind} one, pass the fit.")
        found = _of_pit(source)
    elif kind in ("loo", "multi-step") or _has_no_plain_residuals(source):
        found = _of_pit(pit(source, kind or "in-sample"))
    else:
        found = _of_fit(source, kind or "in-sample")
    if len(found.series) < _MIN_BINS:
        raise InputError(
            f"A check of residuals needs {_MIN_BINS} bins or more, and has {len(found.series)}."
        )
    return found


def _has_no_plain_residuals(fit: Fitted) -> bool:
    """Those of returns, counts and lots have no one law, so their PIT takes their place."""
    return isinstance(fit, Fit) and bool(fit.design.spec.returns == "alone" or fit.draws.grain)


def _of_pit(check: Calibration) -> Residuals:
    def scores(values: np.ndarray) -> dict[str, Floats]:
        normal = _normal_scores(values)
        return {"normal score": normal, "squared normal score": normal**2}

    series = pd.DataFrame(scores(check.values.to_numpy()), check.values.index)
    replicates = {} if check.replicates is None else scores(check.replicates)
    values = series["normal score"].to_numpy()
    return Residuals(
        check.kind, series, len(check.labels), check.problems, values, replicates=replicates
    )


def _normal_scores(probabilities: np.ndarray) -> Floats:
    return ndtri(probabilities.astype(float).clip(_EDGE, 1 - _EDGE))


def _of_fit(fit: Fitted, kind: Kind) -> Residuals:
    judged = judged_bins(fit, kind)
    fit.warn_unless_converged()
    # The filter runs from the start, and only the rows that are judged are kept.
    bins, rows = (fit.sample if kind == "in-sample" else fit.data).bins, slice(-len(judged), None)
    per_day = fit.sample.bins_per_day
    if isinstance(fit, PeerFit):
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = (bins.volume / fit.before_sample.one_step(bins).mean)[rows]
        series = pd.DataFrame({"residual": ratio, "squared residual": ratio**2}, judged.index)
        return Residuals(kind, series[scored(judged) & np.isfinite(ratio)], per_day, fit.problems)
    assert isinstance(fit, Fit)
    central = _central(fit.draws)
    series = filtered_components(central, bins, 0.9)[["residual", "score"]].iloc[rows]
    series.insert(1, "squared residual", series["residual"] ** 2)
    values, law = _at_one_dispersion(central, bins)
    if not (judged.volume > 0).any():
        raise InputError(f"The {kind} bins hold no trades, so they have no residuals to check.")
    positive = values[rows][judged.volume > 0]
    return Residuals(
        kind, series[scored(judged)], per_day, fit.problems, positive, law.cdf, law.quantile
    )


def _at_one_dispersion(central: Draws, bins: Bins) -> tuple[Floats, Scaled]:
    """Residuals brought to the typical dispersion, and the law of those that are positive."""
    law = central.law(bins, central.at_start().record(bins, LAW.stop)[1][LAW])
    assert isinstance(law, Scaled)
    nu = np.median(law.nu)
    residuals = ((bins.volume / law.scale) ** (law.nu / nu))[0]
    return residuals, Scaled(z=law.z.take((0, 0)), nu=nu)


def _central(draws: Draws) -> Draws:
    """Scale and shapes trade off along a curve, so their means together fit worse than a draw."""
    values = np.hstack(list(draws.values.values()))
    distance = (((values - np.median(values, axis=0)) / (values.std(axis=0) + 1e-300)) ** 2).sum(1)
    return draws.take([distance.argmin()])


def _acf(rows: Floats, n_lags: int) -> Floats:
    """Each row's autocorrelations from lag 1."""
    size, pieces = fft.next_fast_len(rows.shape[1] + n_lags, real=True), []
    for begin in range(0, len(rows), _ROWS_AT_ONCE):
        some = rows[begin : begin + _ROWS_AT_ONCE]
        spectrum = fft.rfft(some - some.mean(axis=1, keepdims=True), size)
        covariances = fft.irfft(np.abs(spectrum) ** 2, size)
        pieces.append(covariances[:, 1 : n_lags + 1] / covariances[:, :1])
    return np.vstack(pieces)


def _share_beyond(statistic: float, null: Floats) -> float:
    return (1 + (null >= statistic).sum()) / (1 + len(null))
