"""What a test on point estimates must say of the fits behind it."""

import warnings
from collections.abc import Collection, Mapping, Sequence

import pandas as pd

from ..errors import PACKAGE
from ..inference import zero_scores
from ..inference.fit import Fit


def doubts_about_a_test(fits: Mapping[str, Fit]) -> list[str]:
    """A chi-squared law needs one round maximum, and a score that means what it should."""
    found = []
    for label, fit in fits.items():
        reasons = [*fit.doubts_about_modes, zero_scores.complaint(fit.draws, fit.sample.bins)]
        found += [f"The p-value may mislead, because of {label}. {r}" for r in reasons if r]
    return found


def only_a_guide(reasons: Mapping[str, Collection[str]]) -> list[str]:
    """A doubt for each reason that holds of any parameters."""
    return [
        f"The p-value is only a guide, because {', '.join(sorted(names))} {reason}."
        for reason, names in reasons.items()
        if names
    ]


def with_doubts(result: pd.Series, doubts: Sequence[str]) -> pd.Series:
    """Warn of each, and keep them with the result, since Python shows a warning only once."""
    for doubt in doubts:
        warnings.warn(doubt, skip_file_prefixes=(PACKAGE,))
    result.attrs["warnings"] = tuple(doubts)
    return result
