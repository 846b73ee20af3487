"""The log scale taken apart into its components."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import special

from ..arrays import Floats, Ints
from ..data import Bins
from ..forecasting.forecast import interval_bounds
from ..forecasting.score_driven import Draws
from ..recursion import draws as kernel
from ..recursion import layout as at
from ..recursion.coefficients import NUMPY, Builder, series_of


def filtered_components(draws: Draws, bins: Bins, interval: float) -> pd.DataFrame:
    rows = kernel.STATE + at.ETA + draws.form.n_ar * draws.form.order
    tables = [
        summarise(_components(draws, piece, record), interval)
        for piece, record in draws.at_start().chunks(bins, rows)
    ]
    return pd.concat(tables).set_axis(bins.index)


def summarise(drawn: Mapping[str, Floats], interval: float) -> pd.DataFrame:
    """The mean over draws of each array and, if there are several draws, its interval."""
    columns, bounds = {}, interval_bounds(interval)
    for name, values in drawn.items():
        columns[name] = values.mean(axis=0)
        if len(values) > 1:
            columns[f"{name}_lower"], columns[f"{name}_upper"] = np.quantile(values, bounds, axis=0)
    return pd.DataFrame(columns)


def spline_at(draws: Draws, score_sum: Floats, slots: Ints | slice = slice(None)) -> Floats:
    """The spline in `slots` for each draw, once the scores have summed to `score_sum`."""
    basis = draws.design.basis.matrix.T[:, slots]
    spline = draws.values["gamma"] @ basis
    if "kappa_star" in draws.values:
        return spline + draws.values["kappa_star"] @ basis * score_sum
    return spline + 0 * score_sum


def beyond_spline(draws: Draws, states: Floats) -> Floats | None:
    """Bin offsets plus the learned shape about its mean, by draw and slot, if there are any."""
    form, n_bins = draws.form, draws.design.hours.bins_per_day
    if "offset" not in draws.values and not form.n_memories:
        return None
    extra = draws.values.get("offset", 0.0)
    if form.n_memories:
        begin = at.ETA + form.n_ar * form.order
        memories = states[:, begin : begin + form.n_memories * n_bins]
        learned = memories.reshape(len(states), form.n_memories, n_bins).sum(axis=1)
        extra = extra + learned - learned.mean(axis=1, keepdims=True)
    return np.tile(extra, draws.design.days_in_period)


def _components(draws: Draws, bins: Bins, record: Floats) -> dict[str, Floats]:
    form, values, series = draws.form, draws.values, series_of(draws.design, bins)
    state, log_scale = record[kernel.STATE :], record[kernel.LOG_SCALE]
    parts = {"level": values["omega"] + values.get("kappa_mu", 0.0) * state[at.SCORE_SUM]}
    if form.drift:
        parts["drift"] = state[at.DRIFT]
    for j in range(form.n_ar):
        load = draws.c.table[:, series.slot, at.GAIN + form.n_ar + form.n_memories + j]
        parts[f"ar_{j + 1}"] = load * state[at.ETA + j * form.order]
    parts["spline"] = spline_at(draws, state[at.SCORE_SUM], series.slot)
    if "offset" in values:
        parts["offset"] = values["offset"][:, series.position]
    if "dispersion" in values:
        builder = Builder(draws.design, values, draws.design.arrays, NUMPY)
        parts["recentring"] = builder.recentring()[:, series.slot]
    if form.n_events:
        parts["events"] = state[at.EVENT]
    users = form.n_events + form.n_regressors - len(draws.design.regressors)
    if "calendar" in values:
        parts["calendar"] = values["calendar"] @ series.covariates[:, form.n_events : users].T
    if "coefficient" in values:
        parts["regressors"] = values["coefficient"] @ series.covariates[:, users:].T
    if form.n_memories:
        parts["learned_shape"] = log_scale - sum(parts.values())
    score = np.where(np.isnan(bins.volume), np.nan, record[kernel.SCORE])
    residual = bins.volume * np.exp(-log_scale)
    parts |= {"log_scale": log_scale, "score": score, "residual": residual}
    if form.widens:
        parts["widening"] = np.exp(record[kernel.WIDENING])
    if form.zeros == at.MOVING:
        parts["p_zero"] = special.expit(record[kernel.ZERO_LOGIT])
    return parts
