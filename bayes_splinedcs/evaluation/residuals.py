"""The papers' checks on residuals: their distribution, and what is left of serial correlation."""

import numpy as np
import pandas as pd
from scipy import stats

from ..data import Bins
from ..distributions.errors import ErrorDistribution
from ..forecasting.score_driven import Draws
from ..inference.components import filtered_components
from ..inference.fit import Fit, require_spline_fit
from ..recursion.draws import LAW


def residual_tests(fit: Fit) -> pd.DataFrame:
    """Kolmogorov-Smirnov on positive residuals, and Ljung-Box up to one bin and one day."""
    from statsmodels.stats.diagnostic import acorr_ljungbox

    central, bins = _central(fit), fit.sample.bins
    series = _series(central, bins)
    residuals, law = _positive_residuals(central, bins)
    test = stats.kstest(residuals, law.cdf)
    rows = {("Kolmogorov-Smirnov", "residual"): (test.statistic, test.pvalue)}
    lags = [1, min(fit.sample.bins_per_day, len(series) // 4)]
    for name in ("residual", "squared residual", "score"):
        for lag, row in acorr_ljungbox(series[name], lags).iterrows():
            rows[f"Ljung-Box to lag {lag}", name] = tuple(row)
    index = pd.MultiIndex.from_tuples(rows, names=["test", "of"])
    return fit._marked(pd.DataFrame(rows.values(), index, ["statistic", "p_value"]))


def residual_series(fit: Fit) -> pd.DataFrame:
    """The sample's observed bins. A posterior is represented by its most central draw."""
    return _series(_central(fit), fit.sample.bins)


def tail_quantiles(fit: Fit) -> pd.DataFrame:
    """Sorted positive residuals beside the fitted quantiles, with pointwise 95% limits."""
    residuals, law = _positive_residuals(_central(fit), fit.sample.bins)
    n = len(residuals)
    rank = np.arange(1, n + 1)
    lower, upper = stats.beta.interval(0.95, rank, n + 1 - rank)
    levels = {"expected": rank / (n + 1), "lower": lower, "upper": upper}
    columns = {name: law.quantile(level) for name, level in levels.items()}
    return pd.DataFrame({"observed": np.sort(residuals), **columns})


def _series(central: Draws, bins: Bins) -> pd.DataFrame:
    table = filtered_components(central, bins, 0.9)[["residual", "score"]]
    table["squared residual"] = table["residual"] ** 2
    return table[bins.observed]


def _positive_residuals(central: Draws, bins: Bins) -> tuple[np.ndarray, ErrorDistribution]:
    """Residuals brought to the typical dispersion, and the law that they should follow."""
    scale, errors = central.law(bins, central.at_start().record(bins, LAW.stop)[1][LAW])
    nu = np.median(errors.nu)
    residuals = ((bins.volume / scale) ** (errors.nu / nu))[0, bins.volume > 0]
    return residuals, ErrorDistribution(errors.parent, nu, errors.xi.item(), errors.zeta.item())


def _central(fit: Fit) -> Draws:
    """Scale and shapes trade off along a curve, so their means together fit worse than a draw."""
    require_spline_fit(fit, "A check of residuals")._warn_unless_converged()
    values = np.hstack(list(fit._draws.values.values()))
    distance = (((values - np.median(values, axis=0)) / (values.std(axis=0) + 1e-300)) ** 2).sum(1)
    return fit._draws.take([distance.argmin()])
