"""The log scale taken apart into its components."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from scipy import special

from ..arrays import Floats, Ints
from ..data import Bins
from ..forecasting.forecast import interval_bounds
from ..forecasting.score_driven import Draws
from ..recursion import draws as kernel
from ..spec.equations import LearningShape

# The order of the columns is part of the interface. Those of newer components follow.
_LATER = ("spline", "offset", "recentring", "events", "calendar", "regressors", "learned_shape")


def filtered_components(draws: Draws, bins: Bins, interval: float) -> pd.DataFrame:
    tables = [summarise(chunk, interval) for chunk in _in_chunks(draws, bins)]
    return pd.concat(tables).set_axis(bins.index)


def by_draw(draws: Draws, bins: Bins) -> dict[str, Floats]:
    """Each component, with a row for each draw and a column for each bin."""
    chunks = list(_in_chunks(draws, bins))
    return {name: np.hstack([chunk[name] for chunk in chunks]) for name in chunks[0]}


def summarise(drawn: Mapping[str, Floats], interval: float) -> pd.DataFrame:
    """The mean over draws of each array and, if there are several draws, its interval."""
    columns, bounds = {}, interval_bounds(interval)
    for name, values in drawn.items():
        columns[name] = values.mean(axis=0)
        if len(values) > 1:
            columns[f"{name}_lower"], columns[f"{name}_upper"] = np.quantile(values, bounds, axis=0)
    return pd.DataFrame(columns)


def diurnal(draws: Draws, states: Floats, interval: float) -> pd.DataFrame:
    drawn, design = {}, draws.design
    if design.spec.returns != "alone":
        drawn["spline"] = spline_at(draws, states[:, kernel.SCORE_SUM, None])
        if (extra := beyond_spline(draws, states)) is not None:
            drawn["shape"] = drawn["spline"] + extra
    if design.spec.returns:
        usual = draws.coefficient("return_usual", slots=np.arange(len(design.basis.matrix)))
        usual = np.broadcast_to(usual, (len(draws), len(design.basis.matrix)))
        drawn["volatility"] = usual - usual.mean(axis=1, keepdims=True)
    return summarise(drawn, interval).set_axis(pd.Index(design.basis.slot_labels, name="bin"))


def spline_at(draws: Draws, score_sum: Floats, slots: Ints | slice = slice(None)) -> Floats:
    """The spline in `slots` for each draw, once the scores have summed to `score_sum`."""
    basis = draws.design.basis.matrix.T[:, slots]
    spline = draws.values.get("gamma", np.zeros((len(draws), 0))) @ basis
    if "kappa_star" in draws.values:
        return spline + draws.values["kappa_star"] @ basis * score_sum
    return spline + 0 * score_sum


def beyond_spline(draws: Draws, states: Floats) -> Floats | None:
    """Bin offsets plus the learned shape about its mean, by draw and slot, if there are any."""
    form, n_bins = draws.form, draws.layout.n_positions
    learns = draws.design.spec.learning_shape
    if "offset" not in draws.values and not learns:
        return None
    extra = draws.values.get("offset", 0.0)
    if learns:
        held = states[:, len(form.states) :].reshape(len(states), -1, n_bins)
        learned = held[:, [form.memories.index(name) for name in LearningShape.memories]].sum(1)
        extra = extra + learned - learned.mean(axis=1, keepdims=True)
    return extra[:, draws.design.setting.position]


def _in_chunks(draws: Draws, bins: Bins) -> Iterator[dict[str, Floats]]:
    rows = kernel.STATE + len(draws.form.states) + len(draws.form.terms)
    for piece, record in draws.at_start().chunks(bins, rows):
        yield _components(draws, piece, record)


def _components(draws: Draws, bins: Bins, record: Floats) -> dict[str, Floats]:
    form, log_scale = draws.form, record[kernel.LOG_SCALE]
    terms = zip(form.terms, record[kernel.STATE + len(form.states) :], strict=True)
    parts = {component.label: term for component, term in terms}
    autoregressive = [label for label in parts if label.startswith("ar_")]
    parts = {
        x: parts[x] for x in ("level", "drift", *autoregressive, *_LATER) if x in parts
    } | parts
    if "coefficient" not in draws.values:
        del parts["regressors"]
    score = np.where(np.isnan(bins.volume), np.nan, record[kernel.SCORE])
    residual = bins.volume * np.exp(-log_scale)
    parts |= {"log_scale": log_scale, "score": score, "residual": residual}
    if form.wideners:
        parts["widening"] = np.exp(record[kernel.WIDENING])
    if draws.design.zeros_move:
        parts["p_zero"] = special.expit(record[kernel.ZERO_LOGIT])
    return parts
