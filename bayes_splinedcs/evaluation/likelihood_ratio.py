"""The likelihood-ratio test of nested models."""

import numpy as np
import pandas as pd
from scipy import stats

from ..distributions.families import FAMILIES
from ..errors import InputError
from ..forecasting.forecast import marked
from ..inference.fit import Fit, require_spline_fit
from ..inference.optimise import SAME_OPTIMUM
from ..spec.design import Design
from .comparison import require_same_data


def likelihood_ratio(restricted: Fit, full: Fit) -> pd.Series:
    """The `statistic`, `df` and chi-squared `p_value` of two maximum-likelihood fits.

    Degrees of freedom count free parameters, after the zero-sum constraints. Where the
    restriction puts a gain at zero, the edge of its range, the test is conservative.
    """
    fits = {"the restricted fit": restricted, "the full fit": full}
    for fit in fits.values():
        require_spline_fit(fit, "A likelihood-ratio test", "ml")._warn_unless_converged()
    require_same_data(fits)
    df = full.n_parameters - restricted.n_parameters
    if df <= 0 or not _nests(full._draws.design, restricted._draws.design):
        raise InputError(
            f"{restricted.model.name} is not a special case of {full.model.name}. Give the "
            "restricted fit first, or compare them by `aic` or `sic`."
        )
    statistic = 2 * (full.log_likelihood - restricted.log_likelihood)
    if statistic < -2 * SAME_OPTIMUM:
        raise InputError("The full fit is worse than the restricted one. Refit with more starts.")
    result = pd.Series({"statistic": statistic, "df": df, "p_value": stats.chi2.sf(statistic, df)})
    return marked(result, restricted.problems + full.problems)


def _nests(full: Design, restricted: Design) -> bool:
    wide, narrow = FAMILIES[full.spec.errors], FAMILIES[restricted.spec.errors]
    same_errors = wide.parent == narrow.parent and wide.pinned.items() <= narrow.pinned.items()
    orders = [[component.order for component in d.spec.ar] for d in (restricted, full)]
    shorter = len(orders[0]) <= len(orders[1]) and all(map(int.__le__, *orders))
    # An AR component's coefficients go by several names, and `shorter` has dealt with them.
    free = {p.name for p in restricted.free if not p.name.startswith(("rho_", "tail_index"))}

    basis = restricted.basis.matrix
    repeats, remainder = divmod(len(full.basis.matrix), len(basis))
    if remainder:
        return False
    basis = np.tile(basis, (repeats, 1))
    spanned = np.allclose(full.basis.matrix @ np.linalg.lstsq(full.basis.matrix, basis)[0], basis)
    return same_errors and shorter and spanned and free <= {p.name for p in full.free}
