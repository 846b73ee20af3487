"""Tables of estimates: posterior summaries, and standard errors at a mode."""

import numpy as np
import pandas as pd

from ..arrays import Floats, Named
from ..data import Bins
from ..forecasting.score_driven import Draws
from ..recursion.draws import LOG_LIKELIHOOD
from ..spec.design import Design
from .coordinates import Coordinates
from .diagnostics import chain_diagnostics
from .optimise import Mode

_STEP = 1e-5
_ERRORS = {"hessian": "sd", "outer_product": "sd_outer_product", "sandwich": "sd_sandwich"}


def flatten(design: Design, values: Named) -> pd.DataFrame:
    """A row for each draw and a column for each reported number, such as "gamma[11:00]"."""
    names = []
    for name in design.parameters:
        if name.startswith("kappa_eta_"):
            names.append(name.replace("kappa_eta_", "phi_"))
        if name in ("p_zero", "zero_logit"):  # the error's derived shapes belong before it
            names += ["zeta", "tail_index"]
        names.append("return_freedom" if name == "return_excess_freedom" else name)
    names = [name for name in dict.fromkeys([*names, "zeta", "tail_index"]) if name in values]
    if design.spec.returns == "alone":
        # The parameters of volume are all held, while those of a user's component have any name.
        free = {parameter.name for parameter in design.free} | design.spec.fixed.keys()
        names = [name for name in names if name.startswith("return_") or name in free]
    labels = [
        f"{name}[{label}]" if name in design.axes else name
        for name in names
        for label in design.axes.get(name, ("", [""]))[1]
    ]
    return pd.DataFrame(np.hstack([values[name] for name in names]), columns=labels)


def posterior_table(design: Design, values: Named, chains: int) -> pd.DataFrame:
    draws = flatten(design, values)
    table = pd.DataFrame({"estimate": draws.mean(), "sd": draws.std()})
    table[["q05", "q95"]] = draws.quantile([0.05, 0.95]).T.to_numpy()
    by_chain = draws.to_numpy().T.reshape(len(table), chains, -1)
    table = table.assign(**chain_diagnostics(by_chain))
    fixed = [name for name in table.index if np.ptp(draws[name]) == 0]
    table.loc[fixed, ["sd", "r_hat", "ess_bulk", "ess_tail"]] = [0.0, np.nan, np.nan, np.nan]
    return table


def mode_table(coordinates: Coordinates, mode: Mode, bins: Bins, penalised: bool) -> pd.DataFrame:
    """Estimates, with a standard error for each kind of covariance."""
    values = coordinates.values(mode.point[None])
    table = flatten(coordinates.design, values).T.set_axis(["estimate"], axis=1)
    if not coordinates.size:
        return table.assign(**dict.fromkeys(_ERRORS.values(), 0.0))
    found = covariances(coordinates, mode.point, mode.curvature, bins, penalised)
    errors = {_ERRORS[kind]: np.sqrt(np.diag(x).clip(0)) for kind, x in found.items()}
    return table.assign(**dict.fromkeys(_ERRORS.values(), np.nan) | errors)


def covariances(
    coordinates: Coordinates, point: Floats, curvature: Floats, bins: Bins, penalised: bool
) -> dict[str, pd.DataFrame]:
    """By kind, carried to each reported parameter by the delta method.

    The outer product knows nothing of priors, so a `penalised` fit has only the Hessian's.
    """
    design, size = coordinates.design, coordinates.size

    def slopes(either_side: Floats) -> Floats:
        return (either_side[:size] - either_side[size:]) / (2 * _STEP)

    nearby = coordinates.values(point + _STEP * np.vstack([np.eye(size), -np.eye(size)]))
    found = {"hessian": inverse(curvature)}
    if not penalised:
        outer = np.zeros((size, size))
        for _, record in Draws(design, nearby).at_start().chunks(bins, LOG_LIKELIHOOD + 1):
            scores = np.nan_to_num(slopes(record[LOG_LIKELIHOOD]), posinf=0.0, neginf=0.0)
            outer += scores @ scores.T
        found["outer_product"] = inverse(outer)
        found["sandwich"] = found["hessian"] @ outer @ found["hessian"]
    reported = flatten(design, nearby)
    jacobian, labels = slopes(reported.to_numpy()), reported.columns
    return {k: pd.DataFrame(jacobian.T @ x @ jacobian, labels, labels) for k, x in found.items()}


def at_the_edge(coordinates: Coordinates, mode: Mode) -> list[str]:
    """Bounded parameters that ran to the end of their range, where standard errors fail."""
    if not coordinates.size:
        return []
    vague = np.diag(inverse(mode.curvature)) > 10**2
    vague |= (mode.point < coordinates.fence[0] + 1) | (mode.point > coordinates.fence[1] - 1)
    return [
        parameter.name
        for parameter in coordinates.design.free
        if np.isfinite(parameter.bounds[0]) and vague[coordinates.slices[parameter.free_name]].any()
    ]


def inverse(information: Floats) -> Floats:
    eigenvalues, vectors = np.linalg.eigh(information)
    return vectors / np.maximum(np.abs(eigenvalues), 1e-6) @ vectors.T
