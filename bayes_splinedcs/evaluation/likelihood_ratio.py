"""The likelihood-ratio test of nested models."""

import numpy as np
import pandas as pd
from scipy import stats

from ..data import VolumeData
from ..errors import InputError
from ..forecasting.forecast import marked
from ..inference.fit import Fit, require_spline_fit
from ..inference.optimise import SAME_OPTIMUM
from ..spec.design import Design
from .comparison import require_same_data
from .fit_caveats import doubts_about_a_test, only_a_guide, with_doubts
from .later_comparison import left_out
from .nesting import MEMORY, nests


def likelihood_ratio(restricted: Fit, full: Fit) -> pd.Series:
    """Test a model against a larger one that contains it.

    If the restriction puts a gain, the overdispersion or the chance of an extra zero at zero, which
    is the edge of its range, the test is conservative. With one of them, halve the p-value.

    Parameters
    ----------
    restricted, full
        Fits of the smaller and the larger model to the same data, by maximum likelihood.

    Returns
    -------
    pandas.Series
        The `statistic`, `df` and chi-squared `p_value`. The degrees of freedom count free
        parameters, after the zero-sum constraints.
    """
    fits = {"the restricted fit": restricted, "the full fit": full}
    for fit in fits.values():
        require_spline_fit(fit, "A likelihood-ratio test", "ml").warn_unless_converged()
    require_same_data(fits)
    wide, narrow = full.design, restricted.design
    df = full.n_parameters - restricted.n_parameters
    if df <= 0 or not nests(wide, narrow) or not _same_drivers(full, restricted):
        raise InputError(
            f"{restricted.model.name} is not a special case of {full.model.name}. Give the "
            "restricted fit first, or compare them by `aic` or `sic`."
        )
    statistic = 2 * (full.log_likelihood - restricted.log_likelihood)
    if statistic < -2 * SAME_OPTIMUM:
        raise InputError(
            "The full fit is worse than the restricted one, so it is not at its highest maximum. "
            "Fit it again, with the restricted fit as its `start`."
        )
    doubts = [*_why_not_chi_squared(wide, narrow), *doubts_about_a_test(fits), *left_out(fits)]
    result = pd.Series({"statistic": statistic, "df": df, "p_value": stats.chi2.sf(statistic, df)})
    return with_doubts(marked(result, restricted.problems + full.problems), doubts)


def _same_drivers(full: Fit, restricted: Fit) -> bool:
    """Events and regressors of one name must also be the same numbers."""
    design = restricted.design
    ours, theirs = _drivers(restricted.sample), _drivers(full.sample)
    used = {*design.events, *design.regressors} & theirs.keys()
    return all(np.array_equal(ours[name], theirs[name]) for name in used)


def _drivers(data: VolumeData) -> dict[str, np.ndarray]:
    columns = [*data.bins.events.T, *data.bins.regressors.T]
    return dict(zip([*data.event_names, *data.regressor_names], columns, strict=True))


def _why_not_chi_squared(full: Design, restricted: Design) -> list[str]:
    added = [parameter for parameter in full.free if parameter.name not in restricted.parameters]
    shared = tuple(f"_{j + 1}" for j in range(len(restricted.spec.ar)))
    reasons = {
        "kept a prior": [p.name for p in added if p.shrinkage],
        "would mean nothing if the restriction held": [
            p.name for p in added if p.name.startswith(MEMORY) and not p.name.endswith(shared)
        ],
    }
    return only_a_guide(reasons)
