"""Which of several fits predicts best, and whether the data can tell."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, cast

import numpy as np
import pandas as pd
from scipy import stats

from ..completion import offers
from ..errors import InputError, unknown
from ..fits.fitted import Fitted
from ..inference.fit import Fit, require_spline_fit
from . import criteria, later_comparison
from .display import as_html
from .importance import MAX_PARETO_K
from .labels import labelled_fits
from .measures import require_one_measure

# Below about 4, the standard error of a difference is itself unreliable.
_LEAST_DIFFERENCE = 4.0
_MAX_P_WAIC = 0.4
_NOT_RELIABLE = "Not reliable, because a fit did not converge."
_FORMATS: dict[str, Any] = {
    "float_format": "{:,.1f}".format,
    "formatters": {"p_value": "{:.3f}".format},
    "na_rep": "",
}


@offers("table criterion best verdict warnings")
@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The result of `compare`. Higher criteria are better, and `table` has the best fit first.

    For each criterion it has the total, its gap to the first row (`_diff`) and that gap's standard
    error (`_dse`). A comparison on later bins also has the gap's `p_value`. `best` is None when the
    data cannot tell the first fit from every other. `criterion` is the one that ranks them,
    `verdict` gives the result in words, and `warnings` are reasons to doubt it.
    """

    table: pd.DataFrame
    criterion: str
    best: str | None
    verdict: str
    warnings: tuple[str, ...]
    pointwise: dict[str, pd.DataFrame]

    def to_dict(self) -> dict[str, Any]:
        return {
            "verdict": self.verdict,
            "best": self.best,
            "criterion": self.criterion,
            "warnings": list(self.warnings),
            "models": self.table.to_dict("index"),
        }

    def __repr__(self) -> str:
        table = self.table.to_string(**_FORMATS)
        return "\n".join([self.verdict, *self._cautions(), "", table])

    def _repr_html_(self) -> str:
        table = self.table.to_html(**_FORMATS)
        return as_html(self.verdict, self._cautions(), table)

    def _cautions(self) -> list[str]:
        return [f"Warning: {warning}" for warning in self.warnings]


def compare(
    fits: Mapping[str, Fitted] | Sequence[Fitted],
    by: criteria.Unit = "bin",
    *,
    on: Literal["sample", "later"] = "sample",
    future_days: int | None = None,
    **fit_options: Any,
) -> Comparison:
    """Compare how well fits predict one step ahead, within their sample or after it.

    Within the sample it uses PSIS-LOO and WAIC, which need NUTS fits of the same data. A bin that
    is left out there still drives later states.

    Parameters
    ----------
    fits
        The fits, in a list or by label.
    by
        Whether to leave out one "bin" or one "day" at a time.
    on
        "sample", or "later" for the `log_scores` of the bins that `update` added. That takes fits
        by any method, and none of the other options. It scores the bins that follow every fit's
        sample, and tests their daily sums as Diebold and Mariano do. Beside a fit of counts or
        lots, one with a density is put on the same lots.
    future_days
        If it is given, each of this many last days is predicted from earlier days alone, and the
        verdict rests on that. It is the strict test, and needs refits.
    **fit_options
        Options of `SplineDCS.fit` for those refits.

    Returns
    -------
    Comparison
        Its `verdict` is a sentence. `best` is a label, or None if the data cannot tell. It also has
        a `table` and `warnings`.

    Examples
    --------
    >>> data = sd.example()
    >>> sample = data.select_days(0, -40)
    >>> fits = [sd.load_model(name).fit(sample, "map", progress=False).update(data)
    ...         for name in ("kalman", "adaptive")]
    >>> sd.compare(fits, on="later").table.columns.tolist()
    ['log_score', 'log_score_diff', 'log_score_dse', 'p_value']
    """
    if on not in ("sample", "later"):
        raise unknown("value of on", on, ["sample", "later"])
    labelled = labelled_fits(fits)
    if len(labelled) < 2:
        raise InputError("Give two or more fits with different model names, or a dict of them.")
    if on == "sample":
        return _on_the_sample(labelled, by, future_days, fit_options)
    refused = list(fit_options)
    if by != "bin":
        refused.append(f"by={by!r}")
    if future_days is not None:
        refused.append("future_days")
    if refused:
        raise InputError(
            f'{", ".join(refused)} does not apply with on="later", which leaves nothing out and '
            "fits nothing again."
        )
    return _on_later_bins(labelled)


def _on_later_bins(fits: Mapping[str, Fitted]) -> Comparison:
    pointwise, notes = later_comparison.shared_scores(fits)
    table = later_comparison.tested_totals(pointwise)
    best, verdict = later_comparison.verdict_of(table, pointwise)
    if not all(fit.converged for fit in fits.values()):
        verdict = f"{_NOT_RELIABLE} {verdict}"
    return Comparison(
        table=table,
        criterion=later_comparison.CRITERION,
        best=best,
        verdict=verdict,
        warnings=tuple(notes),
        pointwise=pointwise,
    )


def _on_the_sample(
    fits: Mapping[str, Fitted], by: criteria.Unit, future_days: int | None, fit_options: Any
) -> Comparison:
    if fit_options and future_days is None:
        raise InputError(f"{', '.join(fit_options)} applies only with future_days.")
    require_same_data(fits)
    labelled = {label: _as_posterior(fit) for label, fit in fits.items()}
    pointwise = {label: criteria.pointwise(fit, by) for label, fit in labelled.items()}
    scores = {"loo": pointwise, "waic": pointwise}
    if future_days is not None:
        scores["lfo"] = {
            label: criteria.leave_future_out(fit, future_days, **fit_options)
            for label, fit in labelled.items()
        }
    criterion = "lfo" if "lfo" in scores else "loo"
    order, best, verdict = judge(criterion, scores[criterion])
    table = pd.concat([totals(name, scores[name], order) for name in scores], axis=1)
    table["p_loo"] = [pointwise[label]["p_loo"].sum() for label in order]
    table["high_k"] = [int((pointwise[label]["pareto_k"] > MAX_PARETO_K).sum()) for label in order]

    notes = [*later_comparison.left_out(labelled), *_warnings(labelled, scores, table, by)]
    if any(fit.influences for fit in labelled.values()):
        verdict += " A prior or a fixed value may have settled this: see the warnings."
    refits_converged = all(each["converged"].all() for each in scores.get("lfo", {}).values())
    if not (refits_converged and all(fit.converged for fit in labelled.values())):
        verdict = f"{_NOT_RELIABLE} {verdict}"
    return Comparison(table, criterion, best, verdict, tuple(notes), scores[criterion])


def _as_posterior(fit: Fitted) -> Fit:
    try:
        return require_spline_fit(fit, "LOO or WAIC", "nuts")
    except InputError as error:
        hint = 'Fits by any method can be compared on days that `update` added, with on="later".'
        raise InputError(f"{error} {hint}") from None


def judge(
    criterion: str, pointwise: Mapping[str, pd.DataFrame]
) -> tuple[list[str], str | None, str]:
    """The fits from best to worst, the winner if there is a clear one, and the verdict."""
    order = sorted(pointwise, key=lambda label: -pointwise[label][criterion].sum())
    leader, others = order[0], totals(criterion, pointwise, order).iloc[1:]
    n_days = pointwise[leader]["day"].nunique()
    lead, error = -others[f"{criterion}_diff"], others[f"{criterion}_dse"]
    needed = standard_errors_needed(n_days)
    undecided = ~((lead > needed * error) & (lead > _LEAST_DIFFERENCE))
    rival = (lead[undecided] if undecided.any() else lead).index[0]
    margin = f"{lead[rival]:,.1f} in {criterion.upper()}"
    if n_days > 1:
        margin += f", with a standard error of {error[rival]:,.1f}"
    if not undecided.any():
        return order, leader, f"{leader} predicts best: it leads {rival} by {margin}."
    verdict = f"Cannot tell {leader} from {rival}: {leader} leads by {margin}."
    if n_days == 1:
        verdict += " One day gives no standard error."
    elif 2 * error[rival] < lead[rival] <= needed * error[rival]:
        verdict += f" With only {n_days} days, a lead must be {needed:.1f} standard errors."
    return order, None, verdict


def standard_errors_needed(n_days: int) -> float:
    """Two, or Student's t where the standard error itself rests on few days."""
    return max(2.0, stats.t.isf(0.025, n_days - 1)) if n_days > 1 else np.nan


def require_same_data(fits: Mapping[str, Fitted]) -> None:
    (first, reference), *others = ((label, fit.sample.bins) for label, fit in fits.items())
    kinds = {label: getattr(fit.model, "returns", None) for label, fit in fits.items()}
    for label, bins in others:
        if kinds[label] != kinds[first] or not _have_same_returns(fits[first], fits[label]):
            raise InputError(
                f"{first} and {label} do not model the same returns and volume, so their "
                "likelihoods cannot be compared. Compare their forecasts in a backtest."
            )
        same_times = np.array_equal(bins.start, reference.start)
        if not (same_times and np.array_equal(bins.volume, reference.volume, equal_nan=True)):
            raise InputError(
                f"{first} and {label} were fitted to different data ({len(reference):,} and "
                f"{len(bins):,} bins), so their likelihoods cannot be compared."
            )
    require_one_measure(fits, 'On later days, compare with on="later" puts both on the same lots.')


def _have_same_returns(first: Fitted, second: Fitted) -> bool:
    if not getattr(first.model, "returns", None):
        return True
    one, other = (
        cast(Fit, fit).draws.at_start().returns_in(fit.sample.bins) for fit in (first, second)
    )
    return np.array_equal(one, other, equal_nan=True)


def totals(name: str, pointwise: Mapping[str, pd.DataFrame], order: list[str]) -> pd.DataFrame:
    values = pd.DataFrame({label: pointwise[label][name].to_numpy() for label in order})
    gaps = values.sub(values[order[0]], axis=0)
    # Gaps are correlated within a day, which the usual formula misses, so take the larger error.
    daily = gaps.groupby(pointwise[order[0]]["day"].to_numpy()).sum()
    error = np.fmax(*(np.sqrt(len(part)) * part.std() for part in (gaps, daily)))
    return pd.DataFrame({name: values.sum(), f"{name}_diff": gaps.sum(), f"{name}_dse": error})


def _warnings(
    fits: Mapping[str, Fit], scores: Mapping[str, Any], table: pd.DataFrame, by: str
) -> list[str]:
    notes = []
    for label, fit in fits.items():
        if fit.problems:
            notes.append(f"{label} did not converge. {' '.join(fit.problems)}")
        notes += [f"{label}: {caution}" for caution in fit.doubts]
        if "lfo" in scores and "sampler" in fit.estimation.facts:
            notes.append(f"{label}: its refits leave out any potential or likelihood of your own.")
        if high := table.loc[label, "high_k"]:
            notes.append(
                f"{label}: Pareto k is above {MAX_PARETO_K} for {high} of "
                f"{len(scores['loo'][label]):,} {by}s, where LOO is too hopeful."
            )
        if high := (scores["waic"][label]["p_waic"] > _MAX_P_WAIC).sum():
            notes.append(f"{label}: WAIC is unreliable for {high} {by}s. Prefer LOO.")
        if "lfo" in scores and not scores["lfo"][label]["converged"].all():
            notes.append(f"{label}: a refit for leave-future-out did not converge.")
    leaders = {name.upper(): table[name].idxmax() for name in scores}
    if len(set(leaders.values())) > 1:
        ranking = ", ".join(f"{name} favours {label}" for name, label in leaders.items())
        notes.append(f"The criteria disagree: {ranking}.")
    return notes
