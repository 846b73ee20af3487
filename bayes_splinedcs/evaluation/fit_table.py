"""Several fits side by side, for a paper."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import get_args

import numpy as np
import pandas as pd

from ..errors import PACKAGE, DataWarning, InputError, unknown
from ..fits.fitted import Fitted
from ..inference.covariance import Kind
from ..inference.fit import Fit
from . import criteria, later_comparison, latex
from .comparison import require_same_data
from .digits import estimate_and_error
from .display import as_html
from .importance import MAX_PARETO_K
from .labels import labelled_fits
from .measures import grain_of

_OFFSETS = ("offset", "return_offset")
_ERROR_COLUMNS = {"hessian": "sd", "outer_product": "sd_outer_product", "sandwich": "sd_sandwich"}
_ERROR_SOURCES = {
    "hessian": "the Hessian",
    "outer_product": "the outer product of the scores",
    "sandwich": "the sandwich estimator",
}
# Each row below the estimates, with its printed name and its format.
_CRITERIA = {
    "log_likelihood": ("Log-likelihood", "{:,.1f}"),
    "aic": ("AIC", "{:,.1f}"),
    "sic": ("SIC", "{:,.1f}"),
    "loo": ("LOO", "{:,.1f}"),
    "n_parameters": ("Parameters", "{:,.0f}"),
    "n_observations": ("Observations", "{:,.0f}"),
    "data_set": ("Data set", "{:.0f}"),
}
_ROWS_ON_A_PAGE = 42  # of LaTeX's article class, with room for a caption and notes
_UNCONVERGED = " (not converged)"


@dataclass(frozen=True, eq=False, repr=False)
class FitTable:
    """The result of `table`. It prints as text, and shows as a table in a notebook.

    `notes` tell the reader how to take the figures, and are printed with them in every form.
    `warnings` are the fits' own problems and doubts, which are for the author to settle.
    """

    _estimates: pd.DataFrame  # by parameter; the columns are each fit's `estimate` and `sd`
    _criteria: pd.DataFrame  # by criterion and fit
    _converged: dict[str, bool]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def to_frame(self) -> pd.DataFrame:
        """Give the numbers, unrounded.

        Returns
        -------
        pandas.DataFrame
            An `estimate` and an `sd` column for each fit. The rows are the parameters, then the
            criteria, and last `converged`, which is 1 or 0. Its `attrs` hold the `notes` and the
            `warnings`.
        """
        below = self._criteria.copy()
        below.loc["converged"] = pd.Series(self._converged, dtype=float)
        below.columns = pd.MultiIndex.from_product([below.columns, ["estimate"]])
        frame = pd.concat([self._estimates, below])
        frame.attrs = {"notes": self.notes, "warnings": self.warnings}
        return frame

    def to_latex(self, caption: str | None = None, label: str | None = None) -> str:
        """Give a LaTeX table that needs no packages. The `warnings` are comments above it.

        Parameters
        ----------
        caption
            The caption, which is LaTeX and is not escaped.
        label
            The key by which to refer to the table. It needs a caption.

        Returns
        -------
        str
            A `table` environment, with the `notes` under the figures.
        """
        if label is not None and caption is None:
            raise InputError("LaTeX numbers only a table with a caption, so a label needs one.")
        if (n_rows := len(self._estimates) + len(self._criteria)) > _ROWS_ON_A_PAGE:
            message = f"{n_rows} rows may run off the page. Choose fewer with `parameters`."
            warnings.warn(message, stacklevel=2)
        return latex.table(
            self._blocks(), notes=self.notes, comments=self.warnings, caption=caption, label=label
        )

    def __repr__(self) -> str:
        return "\n".join([self._as_text().to_string(), "", *self._lines()])

    def _repr_html_(self) -> str:
        return as_html("Estimates", self._lines(), self._as_text().to_html())

    def _lines(self) -> list[str]:
        return [*self.notes, *(f"Warning: {warning}" for warning in self.warnings)]

    def _as_text(self) -> pd.DataFrame:
        return pd.concat(self._blocks()).map(lambda cell: " ".join(cell).strip())

    def _blocks(self) -> list[pd.DataFrame]:
        """The estimates and the criteria. Each cell is a figure and its error, both as text."""
        estimates = {}
        below = {}
        for label, converged in self._converged.items():
            heading = str(label) if converged else f"{label}{_UNCONVERGED}"
            rows = self._estimates[label].itertuples(index=False)
            estimates[heading] = [estimate_and_error(row.estimate, row.sd) for row in rows]
            below[heading] = [
                ("" if np.isnan(value) else _CRITERIA[name][1].format(value), "")
                for name, value in self._criteria[label].items()
            ]
        names = [_CRITERIA[name][0] for name in self._criteria.index]
        return [pd.DataFrame(estimates, self._estimates.index), pd.DataFrame(below, names)]


def table(
    fits: Mapping[str, Fitted] | Sequence[Fitted],
    parameters: str | Sequence[str] | None = None,
    *,
    errors: Kind = "hessian",
) -> FitTable:
    """Set fits side by side, with their estimates, errors and criteria.

    Parameters
    ----------
    fits
        The fits, in a list or by label. They may differ in model, method and data.
    parameters
        The rows to show, in order, such as "tail_index", "gamma[09:30]" or all of "gamma". By
        default it shows all but the bin offsets.
    errors
        Where a point estimate's standard errors come from: the "hessian", or for ML fits that keep
        no prior the "outer_product" or the "sandwich". A posterior has its standard deviations.

    Returns
    -------
    FitTable
        Its `to_frame` gives a DataFrame, and its `to_latex` gives LaTeX.

    Examples
    --------
    >>> fits = [sd.load_model(name).fit(sd.example(), "map", progress=False)
    ...         for name in ("static", "dynamic")]
    >>> sd.table(fits, ["kappa_star", "tail_index"]).to_frame().columns[0]
    ('static', 'estimate')
    """
    if errors not in get_args(Kind.__value__):
        raise unknown("kind of errors", errors, get_args(Kind.__value__))
    labelled = labelled_fits(fits)
    if not labelled:
        raise InputError("Give at least one fit.")
    columns = {label: _estimates_of(label, fit, errors) for label, fit in labelled.items()}
    every_name = _in_order([list(each.index) for each in columns.values()])
    shown = _chosen(every_name, parameters)

    notes = [_meaning_of_errors(labelled, errors), *_notes_on_fits(labelled)]
    if parameters is None and len(shown) < len(every_name):
        notes.append("The bin offsets are not shown.")
    doubts = [*later_comparison.left_out(labelled), *_doubts(labelled)]

    by_fit = {label: _criteria_of(fit) for label, fit in labelled.items()}
    below = pd.DataFrame(by_fit, list(_CRITERIA), dtype=float)
    for label, fit in labelled.items():
        if isinstance(fit, Fit) and len(fit.draws) >= criteria.MIN_DRAWS:
            pointwise = criteria.pointwise(fit)
            below.loc["loo", label] = pointwise["loo"].sum()
            if high := (pointwise["pareto_k"] > MAX_PARETO_K).sum():
                doubts.append(f"{label}: LOO is too hopeful, as {high} bins have a high Pareto k.")
    data_sets = _data_sets(labelled)
    if max(data_sets) > 1:
        below.loc["data_set"] = data_sets
        notes.append("The fits are of different data. Compare criteria only within a data set.")
        if len({grain_of(fit.model) for fit in labelled.values()}) > 1:
            notes[-1] += " Probabilities of counts or lots make a data set of their own."
        warnings.warn(notes[-1], DataWarning, skip_file_prefixes=(PACKAGE,))
    return FitTable(
        _estimates=pd.concat({label: own.reindex(shown) for label, own in columns.items()}, axis=1),
        _criteria=below.dropna(how="all"),
        _converged={label: fit.converged for label, fit in labelled.items()},
        notes=tuple(notes),
        warnings=tuple(doubts),
    )


def _estimates_of(label: str, fit: Fitted, errors: Kind) -> pd.DataFrame:
    own = fit.parameters.rename_axis(None)
    column = _ERROR_COLUMNS[errors]
    if errors != "hessian" and (column not in own or own[column].isna().all()):
        raise InputError(f'errors="{errors}" needs ML fits that keep no prior, unlike {label}.')
    # An error of 0 is printed as a fixed value, which a peer never has.
    sd = own[column] if isinstance(fit, Fit) else own[column].replace(0.0, np.nan)
    return pd.DataFrame({"estimate": own["estimate"], "sd": sd})


def _in_order(lists: Sequence[list[str]]) -> list[str]:
    """All the names. One that only a later list has goes after its neighbour in that list."""
    merged: list[str] = []
    for names in lists:
        place = len(merged)
        for name in names:
            if name not in merged:
                merged.insert(place, name)
            place = merged.index(name) + 1
    return merged


def _family(name: str) -> str:
    return name.partition("[")[0]


def _chosen(names: list[str], wanted: str | Sequence[str] | None) -> list[str]:
    if wanted is None:
        return [name for name in names if _family(name) not in _OFFSETS]
    chosen = []
    for each in [wanted] if isinstance(wanted, str) else wanted:
        found = [name for name in names if each in (name, _family(name))]
        if not found:
            raise unknown("parameter", each, dict.fromkeys(map(_family, names)))
        chosen += found
    return list(dict.fromkeys(chosen))


def _criteria_of(fit: Fitted) -> dict[str, float | None]:
    """A peer has a likelihood at most."""
    names = "log_likelihood", "aic", "sic", "n_parameters"
    found = {name: getattr(fit, name, None) for name in names}
    n_observed = fit.sample.bins.observed.sum()
    return found | {"n_observations": getattr(fit, "n_observations", n_observed)}


def _data_sets(fits: Mapping[str, Fitted]) -> list[int]:
    """A number for each fit, which it shares with those whose likelihood is of the same data."""
    firsts: list[Fitted] = []
    numbers = []
    for fit in fits.values():
        same = [_have_same_data(first, fit) for first in firsts]
        if not any(same):
            firsts.append(fit)
        numbers.append(same.index(True) + 1 if any(same) else len(firsts))
    return numbers


def _have_same_data(first: Fitted, second: Fitted) -> bool:
    try:
        require_same_data({"first": first, "second": second})
    except InputError:
        return False
    return True


def _meaning_of_errors(fits: Mapping[str, Fitted], errors: Kind) -> str:
    meanings: dict[str, list[str]] = {}
    for label, fit in fits.items():
        meanings.setdefault(_meaning(fit, errors), []).append(str(label))
    return " ".join(f"{', '.join(labels)}: {meaning}." for meaning, labels in meanings.items())


def _meaning(fit: Fitted, errors: Kind) -> str:
    if not isinstance(fit, Fit):
        return "point estimates, with any standard errors in brackets"
    if fit.method == "nuts":
        point = "their mean" if "sampler" in fit.estimation.facts else "the sampler's start"
        return (
            "means of the posterior draws, with standard deviations in brackets, and the "
            f"log-likelihood, AIC and SIC at {point}"
        )
    estimates = "maximum likelihood estimates" if fit.method == "ml" else "posterior modes"
    return f"{estimates}, with standard errors from {_ERROR_SOURCES[errors]} in brackets"


def _notes_on_fits(fits: Mapping[str, Fitted]) -> list[str]:
    notes = []
    for label, fit in fits.items():
        if not fit.converged:
            notes.append(f"{label} did not converge, so its figures are not reliable.")
        if isinstance(fit, Fit) and (edge := fit.estimation.facts.get("at_the_edge")):
            notes.append(
                f"{label}: no standard error is valid at an edge, as for {', '.join(edge)}."
            )
    return notes


def _doubts(fits: Mapping[str, Fitted]) -> list[str]:
    doubts = []
    for label, fit in fits.items():
        own = (*fit.problems, *fit.doubts) if isinstance(fit, Fit) else fit.problems
        doubts += [f"{label}: {doubt}" for doubt in own]
    return doubts
