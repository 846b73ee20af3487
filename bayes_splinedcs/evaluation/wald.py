"""The Wald test of linear restrictions on a point estimate."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy import stats

from ..errors import InputError, unknown
from ..forecasting.forecast import marked
from ..inference.covariance import Kind
from ..inference.fit import Fit, require_spline_fit
from ..spec.parameter import split_key
from .fit_caveats import doubts_about_a_test, only_a_guide, with_doubts

_TIED = 1e-8  # a correlation matrix has such eigenvalues only where a constraint ties its rows


def wald_test(
    fit: Fit,
    restrictions: str | Sequence[str] | Sequence[Mapping[str, float]],
    values: float | Sequence[float] = 0.0,
    covariance: Kind = "hessian",
) -> pd.Series:
    """Test linear restrictions on a point estimate.

    Parameters
    ----------
    fit
        A fit by ML or MAP.
    restrictions
        A name or a list of names, where "kappa_star" stands for all of its elements. Or a list of
        weighted sums, such as ``{"kappa_eta_1": 1, "kappa_eta_2": -1}``.
    values
        What they equal under the null hypothesis: one number, or one for each.
    covariance
        The kind of `Fit.covariance` to use.

    Returns
    -------
    pandas.Series
        The `statistic`, `df` and chi-squared `p_value`. The degrees of freedom leave out what a
        zero sum implies.
    """
    if require_spline_fit(fit, "A Wald test").method == "nuts":
        raise InputError('A Wald test needs a fit by method="ml" or "map". Use `compare` for NUTS.')
    fit.warn_unless_converged()
    estimates = fit.parameters["estimate"]
    weights = _weights(restrictions, list(estimates.index))
    if np.ndim(values) and np.shape(values) != (len(weights),):
        raise InputError(f"Give one value, or one for each of the {len(weights)} restrictions.")
    spread = (weights @ fit.covariance(covariance) @ weights.T).to_numpy()
    errors = np.sqrt(np.maximum(np.diag(spread), 0))
    if not errors.all():
        raise InputError("A restriction is on values that are fixed, so it cannot be tested.")
    variances, axes = np.linalg.eigh(spread / np.outer(errors, errors))
    distances = axes.T @ (((weights @ estimates).to_numpy() - values) / errors)
    free = variances > _TIED
    if np.abs(distances[~free]).max(initial=0) > 1e-3:
        raise InputError("No parameters meet these restrictions. A spline must sum to zero.")
    tested = {split_key(name)[0] for name in weights.columns[weights.any()]}
    doubts = [*_why_not_chi_squared(fit, tested), *doubts_about_a_test({"this fit": fit})]
    statistic, df = (distances[free] ** 2 / variances[free]).sum(), free.sum()
    result = pd.Series({"statistic": statistic, "df": df, "p_value": stats.chi2.sf(statistic, df)})
    return with_doubts(marked(result, fit.problems), doubts)


def _weights(
    restrictions: str | Sequence[str] | Sequence[Mapping[str, float]], labels: list[str]
) -> pd.DataFrame:
    """A row for each restriction, and a column for each reported parameter."""
    if isinstance(restrictions, Mapping) or not len(restrictions):
        raise InputError("Give a name, a list of names, or a list of dicts of names and weights.")
    rows: list[Mapping[str, float]] = []
    for each in [restrictions] if isinstance(restrictions, str) else restrictions:
        if isinstance(each, str):
            elements = [label for label in labels if each in (label, split_key(label)[0])]
            rows += [{label: 1.0} for label in elements or [each]]
        else:
            rows.append(each)
    for label in (label for row in rows for label in row if label not in labels):
        raise unknown("parameter", label, labels)
    return pd.DataFrame(rows, columns=labels, dtype=float).fillna(0.0)


def _why_not_chi_squared(fit: Fit, tested: set[str]) -> list[str]:
    with_prior = {p.name for p in fit.design.free if fit.method != "ml" or p.shrinkage}
    reasons = {
        "kept a prior": tested & with_prior,
        "ended at the edge of its range": tested & set(fit.estimation.facts.get("at_the_edge", ())),
    }
    return only_a_guide(reasons)
