"""How much the priors decide about kappa* and the tail index."""

import numpy as np
import pandas as pd
import xarray as xr

from ..arrays import Floats
from ..errors import InputError
from ..inference.fit import Fit, require_spline_fit
from ..inference.tables import flatten
from ..recursion.draws import LOG_LIKELIHOOD
from .importance import smoothed_weights

THRESHOLD = 0.05  # that of Kallioinen, Paananen, Buerkner and Vehtari, and of ArviZ
_PRIORS = {"kappa_star": ("kappa_star",), "tail_index": ("nu", "zeta", "tail_index")}


def prior_sensitivity(fit: Fit) -> pd.DataFrame:
    """Raise each quantity's priors to a power, by importance sampling, and see what moves.

    `prior` and `likelihood` are ArviZ's power-scaling sensitivities. `weaker` and `stronger` are
    the posterior means with the log prior halved and doubled, and `pareto_k` above 0.7 says that
    these two are not to be trusted.
    """
    from arviz_stats import psense

    draws = require_spline_fit(fit, "Prior sensitivity", "nuts")._draws
    fit._warn_unless_converged()
    everything = flatten(draws.design, draws.values)
    chunks = draws.at_start().chunks(fit.sample.bins, LOG_LIKELIHOOD + 1)
    log_likelihood = sum(record[LOG_LIKELIHOOD].sum(axis=1) for _, record in chunks)

    def group(values: Floats, *dims: str) -> xr.Dataset:
        return xr.Dataset({"value": (("chain", "draw", *dims), values[None])})

    tables = []
    for target, names in _PRIORS.items():
        values = everything.filter(regex=f"^{target}")
        values = values.loc[:, values.nunique() > 1]
        if values.empty:
            continue
        log_prior = np.sum([_log_prior(fit, name) for name in names], axis=0)
        groups = {
            "posterior": group(values.to_numpy(), "parameter"),
            "log_prior": group(log_prior),
            "log_likelihood": group(log_likelihood),
        }
        tree = xr.DataTree.from_dict(groups)
        table = pd.DataFrame({"estimate": values.mean(), "sd": values.std()})
        weights, k = smoothed_weights(np.outer(log_prior, [-0.5, 1.0]))
        table[["weaker", "stronger"]] = values.to_numpy().T @ np.exp(weights)
        table["pareto_k"] = k.max()
        table["prior"] = psense(tree, group="prior")["value"] if np.ptp(log_prior) else 0.0
        table["likelihood"] = psense(tree, group="likelihood")["value"]
        tables.append(table)
    if not tables:
        raise InputError("This model estimates neither kappa* nor a tail index.")
    table = pd.concat(tables)
    by_prior, by_data = table["prior"] >= THRESHOLD, table["likelihood"] >= THRESHOLD
    verdicts = ["prior and data both matter", "the prior decides"]
    table["verdict"] = np.select([by_prior & by_data, by_prior], verdicts, "the data decide")
    return fit._marked(table)


def _log_prior(fit: Fit, name: str) -> Floats:
    """Up to a constant, which is all that truncation changes."""
    import pymc as pm

    parameter = fit._draws.design.parameters.get(name)
    if parameter is None or not parameter.n_free:
        return np.zeros(len(fit._draws))
    arguments = {key: np.asarray(value) for key, value in parameter.prior.arguments.items()}
    prior = getattr(pm, parameter.prior.distribution).dist(**arguments)
    return pm.logp(prior, fit._draws.values[parameter.free_name]).eval(mode="FAST_COMPILE").sum(1)
