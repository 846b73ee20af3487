"""What a reader of an estimate must be told of the other maxima, and what to do about them."""

import pandas as pd

from .influence import HEADLINES
from .modes import POSTERIOR_SDS_AWAY, Landscape

_REAL_WEIGHT = 0.1
_CLEARLY_HEAVIER = 2.0  # times the share. Less may be the noise of a short run
_STANDARD_ERRORS_APART = 2.0
_USE_NUTS = 'Report the posterior, by method="nuts", which weighs them all'


def mode_warnings(landscape: Landscape, method: str, weak_priors: bool) -> list[str]:
    """Nothing if one maximum tells the posterior's story."""
    if method == "nuts":
        found = [_disagreement(landscape, "Report intervals, since a mean may lie between them")]
    elif chosen := _heaviest_but_lower(landscape):
        found = [chosen]
    else:
        # The second and third would repeat the first in other words.
        of_weight = (
            _outweighed(landscape)
            or _disagreement(landscape, _USE_NUTS)
            or _far_from_the_posterior(landscape, method, weak_priors)
        )
        found = [_not_the_highest(landscape), of_weight]
    return [message for message in found if message]


def overview(landscape: Landscape) -> str | None:
    """A line for the summary, if there are several maxima."""
    shares = landscape.table["share"]
    if len(shares) < 2:
        return None
    line = f"{len(shares)}, which `modes` lists. "
    line += f"The highest holds {_percent(shares[0])} of the posterior"
    if shares[0] < shares.max():
        line += f", and the heaviest {_percent(shares.max())}"
    return line


def _heaviest_but_lower(landscape: Landscape) -> str | None:
    """This is where `_outweighed` sends a user, who must not be sent back."""
    shares, own = landscape.table["share"], landscape.own
    if not own or own != shares.idxmax() or shares[own] <= _CLEARLY_HEAVIER * shares[0]:
        return None
    heights = landscape.table["height"]
    return (
        f"This estimate is the heaviest maximum, with {_percent(shares[own])} of the posterior, "
        f"but another is {heights[0] - heights[own]:.2f} higher. Say which you report. The "
        'posterior, by method="nuts", needs no such choice.'
    )


def _not_the_highest(landscape: Landscape) -> str | None:
    if not landscape.own:
        return None
    heights = landscape.table["height"]
    gain = heights[0] - heights[landscape.own]
    return (
        f"This estimate is not the highest maximum: another is {gain:.2f} higher. "
        "To reach it, fit again with start=fit.modes.loc[0]."
    )


def _outweighed(landscape: Landscape) -> str | None:
    shares = landscape.table["share"]
    heaviest = shares.idxmax()
    if shares[heaviest] <= _CLEARLY_HEAVIER * shares[0]:
        return None
    gaps = _gaps(landscape, heaviest, 0)
    if gaps.filter(regex=HEADLINES).max() > 1:
        gaps = gaps.filter(regex=HEADLINES)
    contrast = _contrast(landscape, gaps.idxmax(), 0, heaviest)
    return (
        f"The highest maximum is not the heaviest. It holds {_percent(shares[0])} of the "
        f"posterior, and a lower one holds {_percent(shares[heaviest])}. {contrast} "
        f"{_USE_NUTS}, or fit the heavier one with start=fit.modes.loc[{heaviest}] and starts=1."
    )


def _disagreement(landscape: Landscape, advice: str) -> str | None:
    shares = landscape.table["share"]
    heaviest = shares.idxmax()
    for other in shares.index[shares >= _REAL_WEIGHT]:
        gaps = _gaps(landscape, heaviest, other).filter(regex=HEADLINES)
        if gaps.max() > _STANDARD_ERRORS_APART:
            contrast = _contrast(landscape, gaps.idxmax(), heaviest, other)
            return (
                f"Two maxima disagree, which hold {shares[heaviest]:.0%} and {shares[other]:.0%} "
                f"of the posterior. {contrast} {advice}. `modes` lists them."
            )
    return None


def _far_from_the_posterior(landscape: Landscape, method: str, weak_priors: bool) -> str | None:
    """A narrow peak can top a broad hill that has no maximum of its own."""
    gaps, draws = landscape.distances(method, weak_priors), landscape.posterior
    if draws is None or not gaps.max() > POSTERIOR_SDS_AWAY:
        return None
    worst = gaps.idxmax()
    estimate = landscape.table.loc[landscape.own, worst]
    return (
        f"This maximum lies away from most of the posterior. {worst} is {estimate:.3g} "
        f"here, and its posterior has a mean of {draws[worst].mean():.3g} and an sd of "
        f'{draws[worst].std():.2g}. Report the posterior, by method="nuts".'
    )


def _gaps(landscape: Landscape, one: int, other: int) -> pd.Series:
    """How far apart two maxima are, in the standard errors of the first."""
    errors = landscape.errors.loc[one]
    labels = errors.index[errors > 0]
    values = landscape.table[labels]
    return (values.loc[one] - values.loc[other]).abs() / errors[labels]


def _percent(share: float) -> str:
    return "under 1%" if share < 0.01 else "over 99%" if share > 0.99 else f"{share:.0%}"


def _contrast(landscape: Landscape, label: str, first: int, second: int) -> str:
    values = landscape.table[label]
    return f"{label} is {values[first]:.3g} at the first and {values[second]:.3g} at the second."
