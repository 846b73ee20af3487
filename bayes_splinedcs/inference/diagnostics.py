"""Whether a fit converged and, if not, why and what to try."""

import numpy as np
import pandas as pd

from ..arrays import Floats
from .optimise import Mode

MAX_RHAT = 1.01
MIN_ESS = 400


def optimiser_problems(mode: Mode, method: str) -> list[str]:
    priors = 'method="map"' if method == "ml" else "tighter priors"
    if not mode.converged and mode.starts == 1:
        return ["The climb from `start` did not end at a maximum. Try another, or more `starts`."]
    if not mode.converged:
        return [
            f"The best of {mode.starts} starts did not end at a maximum, so the data may not "
            f"identify every parameter. Try {priors}, more days, fewer components, or fixing a "
            "parameter."
        ]
    if mode.agreeing < min(mode.starts, 2):
        return [
            f"Only 1 of {mode.starts} starts reached the best optimum, so a better one may exist. "
            f"Try more starts, {priors}, or fewer components."
        ]
    return []


def chain_diagnostics(draws: Floats) -> dict[str, Floats]:
    """R-hat and effective sample sizes of draws shaped (parameters, chains, draws)."""
    from arviz_stats.base import array_stats

    with np.errstate(divide="ignore", invalid="ignore"):
        return {
            "r_hat": array_stats.rhat(draws),
            "ess_bulk": array_stats.ess(draws, method="bulk"),
            "ess_tail": array_stats.ess(draws, method="tail", prob=(0.05, 0.95)),
        }


def sampler_problems(table: pd.DataFrame, divergences: int) -> list[str]:
    problems = []
    if table["sd"].any():  # leave out what is fixed, unless no chain moved at all
        table = table[table["sd"] > 0]
    if table["r_hat"].isna().any():
        problems.append("R-hat cannot be computed. Run at least two chains, with more draws.")
    elif (rhat := table["r_hat"].max()) > MAX_RHAT:
        problems.append(
            f"The chains disagree on {table['r_hat'].idxmax()} (R-hat {rhat:.3f}, above "
            f"{MAX_RHAT}). Try more tuning and draws, or a tighter prior on it."
        )
    if (ess := table["ess_bulk"].min()) < MIN_ESS:
        problems.append(
            f"{table['ess_bulk'].idxmin()} has a bulk ESS of {ess:.0f}, below {MIN_ESS}. "
            "Try more draws."
        )
    if divergences:
        problems.append(
            f"{divergences} transitions diverged, so the draws may miss part of the posterior. "
            "Try a target_accept nearer 1, tighter priors, or a simpler model."
        )
    return problems
