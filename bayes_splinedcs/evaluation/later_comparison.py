"""Fits compared by their log scores on the bins that follow all their samples."""

import warnings
from collections.abc import Mapping
from itertools import pairwise
from typing import cast

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..data import Bins
from ..errors import ConvergenceWarning, DataWarning, InputError
from ..fits.fitted import Fitted
from ..fits.log_scores import require_later_bins
from ..inference.fit import Fit
from . import losses, measures
from .replay import scored

type Pointwise = Mapping[str, pd.DataFrame]  # by fit: the `log_score` and the `day` of each bin

CRITERION = "log_score"
_LEVEL = 0.05
_LEAST_DAYS = 3  # on fewer, `diebold_mariano` has no standard error


def left_out(fits: Mapping[str, Fitted]) -> list[str]:
    """What a comparison within the sample must say of fits that have been updated, if any has."""
    updated = [str(label) for label, fit in fits.items() if scored(_later_bins(fit)).any()]
    if not updated:
        return []
    return [
        f"This leaves out the later days that `update` added to {', '.join(updated)}. To compare "
        'fits on those days, use compare with on="later".'
    ]


def shared_scores(fits: Mapping[str, Fitted]) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """Each fit's scores on the later bins that all of them have, and what to warn of."""
    later = {label: _later_bins(fit) for label, fit in fits.items()}
    for label, bins in later.items():
        require_later_bins(bins, label)
    shared = _shared_rows(later)
    _require_same_bins({label: later[label][rows] for label, rows in shared.items()})
    grain = measures.common_grain(fits)
    returns = _later_returns(fits, later, shared)

    pointwise = {}
    notes = []
    for label, fit in fits.items():
        bins = later[label][shared[label]]
        scores = _quiet_scores(fit)
        if grain and not measures.grain_of(fit.model):
            scores[:] = measures.log_scores_on_lots(fit, label, later[label], grain)
            notes.append(
                f"{label} has a density, so it is scored by the probability that it gives to the "
                f"same multiples of {grain:g}. That is not its own `log_scores`."
            )
        counted = scored(later[label])
        if returns:
            counted &= ~np.isnan(returns[label])
        rows = shared[label]
        table = scores.iloc[rows].to_frame().assign(day=bins.day)[counted[rows]]
        if failed := table[CRITERION].isna().sum():
            raise InputError(f"The forecasts of {label} are not numbers in {failed:,} later bins.")
        pointwise[label] = table
        if fit.problems:
            notes.append(f"{label} did not converge. {' '.join(fit.problems)}")
        notes += [f"{label}: {caution}" for caution in scores.attrs["cautions"]]
        if unused := counted.sum() - len(table):
            notes.append(
                f"{label}: {unused:,} of its later bins are left out, because another fit has "
                "them in its sample or does not have them."
            )
        if impossible := np.isneginf(table[CRITERION]).sum():
            notes.append(f"{label} gave no probability to what happened in {impossible:,} bins.")
    if len({(fit.sample.bins.start[0], len(fit.sample)) for fit in fits.values()}) > 1:
        notes.append("The fits have different samples, so a gap may come from those alone.")
    return pointwise, notes


def tested_totals(pointwise: Pointwise) -> pd.DataFrame:
    """The fits from best to worst, each with its total and a test of its gap to the first.

    Summing each day's gaps allows for any dependence within a day, and Newey and West's variance
    allows for some between days.
    """
    totals = {label: table[CRITERION].sum() for label, table in pointwise.items()}
    order = sorted(totals, key=lambda label: -totals[label])
    leader = daily_sums(pointwise[order[0]])
    rows = []
    for label in order:
        with np.errstate(invalid="ignore"):  # two infinite scores have no gap
            gaps = daily_sums(pointwise[label]) - leader
            gap = totals[label] - totals[order[0]]
        test = losses.diebold_mariano(gaps, resolution=losses.resolution_of(CRITERION, leader))
        rows.append(
            {
                CRITERION: totals[label],
                f"{CRITERION}_diff": gap,
                f"{CRITERION}_dse": len(gaps) * losses.standard_error(gaps),
                "p_value": np.nan if np.isnan(gap) else test["p_value"],
            }
        )
    return pd.DataFrame(rows, order)


def verdict_of(table: pd.DataFrame, pointwise: Pointwise) -> tuple[str | None, str]:
    """The winner, if it beats every other fit in `table`, and a sentence that says so."""
    leader = table.index[0]
    others = table.iloc[1:]
    undecided = others[~(others["p_value"] < _LEVEL)]
    rival = (undecided if len(undecided) else others).iloc[0]
    days = pointwise[leader]["day"]
    span = f"On {days.nunique():,} later day(s), {days.min():%F} to {days.max():%F}"
    if np.isinf(table.loc[leader, CRITERION]):
        return None, f"{span}, no fit has a finite log score, so they cannot be ranked."
    lead = f"{abs(rival[f'{CRITERION}_diff']):,.1f} in log score"
    if np.isfinite(error := rival[f"{CRITERION}_dse"]):
        lead += f", with a standard error of {error:,.1f}"
    if undecided.empty:
        return leader, f"{span}, {leader} predicts best: it leads {rival.name} by {lead}."
    verdict = f"{span}, the test cannot tell {leader} from {rival.name}: {leader} leads by {lead}."
    if days.nunique() < _LEAST_DAYS:
        verdict += f" It needs at least {_LEAST_DAYS} days."
    return None, verdict


def daily_sums(scores: pd.DataFrame) -> Floats:
    days = np.unique(scores["day"], return_inverse=True)[1]
    return np.bincount(days, weights=scores[CRITERION])


def _later_bins(fit: Fitted) -> Bins:
    return fit.data.since(len(fit.sample))


def _later_returns(
    fits: Mapping[str, Fitted], later: Mapping[str, Bins], shared: Mapping[str, slice]
) -> dict[str, Floats]:
    """Those of each fit, if they model returns alone. All must then be scored on the same ones."""
    found = {
        label: cast(Fit, fit).after_sample.returns_in(later[label])
        for label, fit in fits.items()
        if measures.is_of_returns_alone(fit.model)
    }
    for (first, own), (second, other) in pairwise(found.items()):
        if not np.array_equal(own[shared[first]], other[shared[second]], equal_nan=True):
            raise InputError(
                f"{first} and {second} count different later returns, so their log scores cannot "
                "be compared. Give them the same prices, and the same price_gaps."
            )
    return found


def _quiet_scores(fit: Fitted) -> pd.Series:
    """The comparison gives these warnings itself, with the fit's label."""
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        warnings.simplefilter("ignore", DataWarning)
        return fit.log_scores()


def _shared_rows(later: Mapping[str, Bins]) -> dict[str, slice]:
    """Of each fit's later bins, those after the last sample ends and before any data end."""
    first = max(bins.start[0] for bins in later.values())
    last = min(bins.start[-1] for bins in later.values())
    rows = {
        label: slice(bins.start.searchsorted(first), bins.start.searchsorted(last, "right"))
        for label, bins in later.items()
    }
    if not any(scored(bins[rows[label]]).any() for label, bins in later.items()):
        raise InputError(
            "The fits share no bin that follows all their samples. Update each of them with the "
            "same later days."
        )
    return rows


def _require_same_bins(shared: Mapping[str, Bins]) -> None:
    (first, reference), *others = shared.items()
    for label, bins in others:
        alike = (
            np.array_equal(getattr(bins, name), getattr(reference, name))
            for name in ("start", "day", "idle")
        )
        if not all(alike):
            raise InputError(
                f"{first} and {label} have different later bins, so their log scores cannot be "
                "compared. Read their data with the same hours, bin width and calendar."
            )
        differs = (bins.volume != reference.volume) & (bins.observed | reference.observed)
        if differs.any():
            raise InputError(
                f"{first} and {label} have different volume in {differs.sum():,} later bin(s), "
                f"first at {bins.index[differs][0]:%F %R}, so their log scores cannot be compared."
            )
