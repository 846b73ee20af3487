"""Reasons not to take a filter's estimates at their word, which its residuals and states show."""

from ..data import Bins
from ..distributions.own.continuous import OwnContinuous
from ..forecasting.score_driven import Draws
from . import invertibility, zero_scores


def doubts_about_the_filter(draws: Draws, bins: Bins, method: str, converged: bool) -> list[str]:
    """A fit that did not converge has any failure to invert among its `problems` already."""
    found = []
    if converged and (reason := invertibility.complaint(draws, bins, method)):
        found.append(reason)
    if reason := zero_scores.complaint(draws, bins):
        found.append(reason)
    if reason := doubt_about_a_users_centre(draws):
        found.append(reason)
    return found


def doubt_about_a_users_centre(draws: Draws) -> str | None:
    law = draws.design.law
    is_stretched = draws.form.wideners or draws.design.spec.varying_dispersion
    if not (isinstance(law, OwnContinuous) and is_stretched):
        return None
    return law.doubt_about_the_centre(draws.thinned(1).coefficients(("mode", *law.z_shapes)))
