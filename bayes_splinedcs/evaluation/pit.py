"""Probability integral transforms: each bin's volume as a quantile of its own forecast."""

import warnings
from typing import Literal, get_args

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..data import Bins
from ..errors import InputError, require_count, unknown
from ..execution.resampled_paths import has_density
from ..execution.weights import DEFAULT_PATHS
from ..fits.fitted import Fitted
from ..forecasting.score_driven import Draws, ScorePredictor
from ..inference.fit import Fit, require_spline_fit
from ..recursion.draws import LAW, LOG_LIKELIHOOD
from .importance import smoothed_weights
from .measures import is_of_returns_alone
from .other_pits import of_returns, of_totals
from .replay import scored
from .uniformity import Calibration, discrepancy_p_values

type Kind = Literal["in-sample", "loo", "one-step", "multi-step"]
type Subject = Literal["volume", "totals", "returns"]

_KINDS_FOR = {"totals": ("in-sample", "multi-step"), "returns": ("in-sample", "one-step")}
_CHECK_DRAWS = 100
_LOO_DRAWS = 1000
_REPLICATES = 1000


def pit(
    fit: Fitted,
    kind: Kind = "in-sample",
    *,
    of: Subject | None = None,
    days: int = 1,
    seed: int = 0,
) -> Calibration:
    """Check whether the forecasts are calibrated, by their probability integral transform.

    The PIT of a bin is the probability that its forecast gave to a volume below the actual one. If
    the forecasts are right, these are uniform, and independent unless the check is multi-step. A
    zero, a count or a number of lots has a probability of its own, and its PIT is drawn within it.

    Parameters
    ----------
    fit
        The fit to check.
    kind
        "in-sample" and "loo" (leave-one-out, by importance sampling) judge the fitted sample.
        "one-step" and "multi-step" judge the bins added since by `Fit.update`, and serve peers too.
    of
        Each bin's "volume", which is the default, or the "totals" of whole days, or "returns". A
        return is judged given its bin's volume. A model of returns alone checks those by default.
    days
        How many whole days a "multi-step" check, or one of totals, forecasts from each origin.
        It then moves on by as many.
    seed
        The same seed gives the same random draws.

    Returns
    -------
    Calibration
        The `verdict`, its `p_value`, and the `values` themselves.

    Examples
    --------
    >>> fit = sd.load_model().fit(sd.example(), "map", progress=False)
    >>> sd.pit(fit).calibrated
    True
    """
    bins = judged_bins(fit, kind)
    require_count("days", days)
    require_count("seed", seed, least=0)
    of = of or ("returns" if is_of_returns_alone(fit.model) else "volume")
    if of not in get_args(Subject.__value__):
        raise unknown("subject", of, get_args(Subject.__value__))
    if (kinds := _KINDS_FOR.get(of)) and kind not in kinds:
        raise InputError(f'A PIT of {of} is "{kinds[0]}" or "{kinds[1]}", and this one is {kind}.')
    if days != 1 and kind != "multi-step" and of != "totals":
        raise InputError(f'days is the horizon of a "multi-step" PIT, and this one is {kind}.')
    predictor, seen = fit.after_sample, scored(bins)
    if kind in ("in-sample", "loo"):
        spline = require_spline_fit(fit, f"The {kind} PIT", "nuts" if kind == "loo" else None)
        predictor = spline.draws.at_start()
    fit.warn_unless_converged()

    if of != "volume":
        if of == "totals" and not has_density(predictor, bins):
            raise _no_density(fit)
        found = (
            of_totals(predictor, bins, days, seed)
            if of == "totals"
            else of_returns(predictor, bins, seed)
        )
        known = found.notna().to_numpy()
        if not known.any():
            raise InputError(f"The {kind} bins hold no {of} to check. Give it more whole days.")
        labels = fit.data.hours.labels
        return Calibration(
            kind, found[known], bins.position[known], labels, None, None, fit.problems, of
        )

    uniform = np.random.default_rng(seed).random(len(bins))
    p_values, replicates = None, None
    if kind == "multi-step":
        values, replicates = _multi_step(fit, bins, days, uniform, seed)
        replicates = replicates[:, seen]
    elif not isinstance(predictor, ScorePredictor):
        step = predictor.one_step(bins)
        if step.cdf is None or step.cdf_below is None:
            raise _no_density(fit)
        values = step.cdf_below + uniform * (step.cdf - step.cdf_below)
    else:
        each = _by_draw(predictor.thinned(_CHECK_DRAWS), bins, uniform)
        p_values = discrepancy_p_values(each[:, seen])
        values = _leave_one_out(spline, uniform) if kind == "loo" else each.mean(axis=0)
    return Calibration(
        kind,
        pd.Series(values, bins.index, name="pit")[seen],
        bins.position[seen],
        fit.data.hours.labels,
        replicates,
        p_values,
        fit.problems,
    )


def judged_bins(fit: Fitted, kind: Kind) -> Bins:
    """The sample or the bars after it, whichever a check of this kind looks at."""
    if not isinstance(fit, Fitted):
        raise InputError(f"A check takes a fit, not a {type(fit).__name__}.")
    if kind not in get_args(Kind.__value__):
        raise unknown("kind", kind, get_args(Kind.__value__))
    bins = fit.sample.bins if kind in ("in-sample", "loo") else fit.data.since(len(fit.sample))
    if not scored(bins).any():
        raise InputError(f"A {kind} check needs bars after the sample. Call fit.update first.")
    return bins


def _no_density(fit: Fitted) -> InputError:
    return InputError(f"{fit.model.name} has no predictive density, so it has no PIT.")


def _transform(draws: Draws, bins: Bins, record: Floats, uniform: Floats) -> Floats:
    return draws.law(bins, record[LAW]).pit(bins.volume, uniform)


def _by_draw(predictor: ScorePredictor, bins: Bins, uniform: Floats) -> Floats:
    return _transform(predictor.draws, bins, predictor.record(bins, LAW.stop)[1], uniform)


def _leave_one_out(fit: Fit, uniform: Floats) -> Floats:
    draws, values, done = fit.draws.thinned(_LOO_DRAWS), [], 0
    for bins, record in draws.at_start().chunks(fit.sample.bins, LAW.stop):
        weights = np.exp(smoothed_weights(-record[LOG_LIKELIHOOD])[0])
        each = _transform(draws, bins, record, uniform[done : done + len(bins)])
        values.append((weights * each).sum(axis=0))
        done += len(bins)
    return np.concatenate(values)


def _multi_step(
    fit: Fitted, bins: Bins, days: int, uniform: Floats, seed: int
) -> tuple[Floats, np.ndarray]:
    """The PIT of each bin under the forecast from its origin, and that of the forecast's paths."""
    predictor, by_day = fit.after_sample, list(bins.by_day())
    if days > len(by_day):
        message = f"Only {len(by_day)} days follow the sample, so forecasts of {days} go unchecked."
        warnings.warn(message, stacklevel=3)
    rng, ranks, replicates = np.random.default_rng([seed, 1]), [], []
    for origin in range(0, len(by_day), days):
        span = Bins.concatenate(by_day[origin : origin + days])
        paths = predictor.paths(span.unobserved(), DEFAULT_PATHS, seed)
        if paths is None:
            raise _no_density(fit)
        ranks.append([(paths < span.volume).sum(axis=0), (paths == span.volume).sum(axis=0)])
        replicates.append(_own_pit(paths, rng))
        predictor = predictor.observe(span)
    below, tied = np.concatenate(ranks, axis=1)
    return (below + uniform * (tied + 1)) / (DEFAULT_PATHS + 1), np.hstack(replicates)


def _own_pit(paths: Floats, rng: np.random.Generator) -> np.ndarray:
    """The PIT of some of the paths among them all, with ties in a random order.

    Every origin simulates from one seed, so only a fresh choice makes origins independent.
    """
    order = np.lexsort((-rng.random(paths.shape), paths), axis=0)
    ranks = np.empty_like(order)
    np.put_along_axis(ranks, order, np.arange(len(paths))[:, None], axis=0)
    chosen = ranks[rng.choice(len(paths), _REPLICATES, replace=False)]
    return ((chosen + 0.5) / len(paths)).astype(np.float32)
