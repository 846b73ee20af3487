"""Reasons not to take a filter's estimates at their word, which its residuals and states show."""

from ..data import Bins
from ..forecasting.score_driven import Draws
from . import invertibility, zero_scores


def doubts_about_the_filter(draws: Draws, bins: Bins, method: str, converged: bool) -> list[str]:
    """A fit that did not converge has any failure to invert among its `problems` already."""
    found = []
    if converged and (reason := invertibility.complaint(draws, bins, method)):
        found.append(reason)
    if reason := zero_scores.complaint(draws, bins):
        found.append(reason)
    return found
