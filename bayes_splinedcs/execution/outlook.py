"""What to expect of an order: its distance from VWAP, its participation and its finish."""

from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from ..arrays import Floats
from ..errors import InputError, require_count
from ..forecasting.forecast import interval_bounds
from ..forecasting.quantiles import quantiles
from . import vwap
from .finish_chance import chance_of_finishing
from .horizon import times_in
from .plan import Completion, Plan
from .resampled_paths import has_density
from .tracking import shares_of

# Given the volume, the error is Student's t, since tomorrow's volatility is not known either. Real
# days with both a surge and a jump are more common than the model has them, hence the widening.
DEGREES, WIDENING = 4.0, 1.3
_DRAWS = 8192  # of the error, over all paths
_FEWEST_PATHS = 16  # with fewer, the regression of `_expected` would foresee each path
_BASIS_POINTS = 1e4


class Outlook(NamedTuple):
    """The prospects of one order. Distances are in basis points, and NaN if they cannot be known.

    Parameters
    ----------
    tracking_error
        The root mean square of the order's average price less VWAP.
    tracking_lower, tracking_upper
        An interval for that difference, with its sign.
    participation
        What is left of the order, over the market's volume in that time.
    participation_lower, participation_upper
        An interval for the participation.
    p_finish
        The probability that the order is done by the end of its window.
    finish
        The window's end, or when the order would be done at its cap.
    days_needed
        The fewest `days` with which `schedule` can plan it.
    cautions
        Reasons to doubt these figures.
    """

    tracking_error: float
    tracking_lower: float
    tracking_upper: float
    participation: float
    participation_lower: float
    participation_upper: float
    p_finish: float
    finish: pd.Timestamp | None
    days_needed: int | None
    cautions: tuple[str, ...]


def outlook_of(plan: Plan, interval: float, paid: float | None, replanned: bool) -> Outlook:
    order, horizon, bounds = plan.order, plan.horizon, interval_bounds(interval)
    if paid is not None and not (order.traded and 0 < paid < np.inf):
        raise InputError("paid is the average price of the shares that are `traded`, and positive.")
    if order.shares is None:
        raise InputError("An outlook needs an order: give shares.")
    if not has_density(plan.market.forecaster, horizon.future):
        raise InputError("An outlook needs a model with a predictive density.")
    require_count("paths, for an outlook,", plan.n_paths, least=_FEWEST_PATHS)
    totals = vwap.require_density(plan.volume).sum(axis=1)
    # A path with next to no volume would make the mean infinite.
    participation = order.left / np.maximum(
        totals, min(order.left, 0.1 * totals.mean()) or order.left or 1
    )
    p_finish = chance_of_finishing(plan, replanned)
    tracking, cautions = [np.nan] * 3, plan.cautions()
    completion = Completion(times_in(horizon.bins, horizon.ends)[-1], plan.n_days)
    if not plan.fits():
        completion = plan.completion()
    elif np.isnan(level := plan.market.volatility.observe(plan.market.data.today()).level):
        cautions += ("The data have too few prices to give the tracking error in basis points.",)
    elif order.traded and horizon.traded and not (horizon.past.price > 0).any():
        cautions += ("The bars so far have no prices, so the tracking error cannot be known.",)
    else:
        errors = _errors(plan, level, paid, replanned) * _BASIS_POINTS
        tracking = [np.sqrt(np.mean(errors**2)), *quantiles(errors[:, None], bounds)[:, 0]]
        if order.traded and paid is None and horizon.begun:
            cautions += ("The shares traded are taken to have matched VWAP so far. Set paid.",)
    figures = *tracking, participation.mean(), *quantiles(participation[:, None], bounds)[:, 0]
    return Outlook._make([*map(float, figures), p_finish, *completion, cautions])


def _errors(plan: Plan, level: float, paid: float | None, replanned: bool) -> Floats:
    """Draws of the order's average price over VWAP, less 1."""
    horizon, paths = plan.horizon, vwap.require_density(plan.paths)
    shares, before = shares_of(horizon.part_of(paths), plan.market_traded)
    market = before + np.cumsum(shares, axis=0) - shares  # as each bin begins
    done = 1 - plan.order.left / plan.size if plan.size else 1.0
    gaps = _progress(plan, shares, market, done, replanned) - market
    if (variances := plan.variances) is None:
        variances = level * plan.market.volatility.relative(horizon.future.position, paths)
    spread = np.sqrt(np.einsum("tp,pt->p", gaps**2, horizon.leading_to(variances)))

    # What is done is already off the last price: the market's part of the day, and the order's.
    past = horizon.past
    weights = np.where(past.price > 0, np.nan_to_num(past.volume) * horizon.past_parts, 0.0)
    settled = np.zeros(len(spread))
    if weights.any():
        so_far = np.nan_to_num(past.price) @ weights / weights.sum()
        last = past.price[past.price > 0][-1]
        settled = done * ((paid or so_far) / last - 1) - before * (so_far / last - 1)
    return (settled + spread * _unit_errors(len(spread))).ravel()


def _progress(plan: Plan, shares: Floats, market: Floats, done: float, replanned: bool) -> Floats:
    """The part of the order that is done as each bin begins, on each path.

    Planning anew on each path would need paths within paths. A rule is linear in what it expects,
    though, and a regression on the path so far gives that (Longstaff and Schwartz, 2001).
    """
    size, n_bins = plan.size or 1, len(shares)
    if not replanned or not plan.order.left:
        slices = plan.slices(plan.order.left) / size
        return (done + np.cumsum(slices) - slices)[:, None]
    volume = vwap.require_density(plan.volume).T
    if plan.rule == "tracking":
        gains, aims = _feedback(plan, market + shares)
        expected, doubt = _expected(aims, volume)
        aims, rates = expected - plan.problem.lag * doubt[:, None], gains[:, None]
    else:
        rest = np.cumsum(shares[::-1], axis=0)[::-1]
        expected = _expected(shares / np.maximum(rest, 1e-300), volume)[0]
        weights = plan.weights()
        planned = weights / np.maximum(np.cumsum(weights[::-1])[::-1], 1e-300)
        rates = planned[:, None] * expected / np.maximum(expected.mean(axis=1)[:, None], 1e-300)
        aims = np.ones((n_bins, 1))
    caps = np.where(plan.horizon.parts > 0, 1.0 if plan.caps is None else plan.caps / size, 0.0)
    least = 1 - (caps.sum() - np.cumsum(caps))  # to be done by each bin's end, or it cannot finish
    progress = np.full(shares.shape, done)
    for t, now in enumerate(progress[:-1]):
        wanted = np.maximum(now + rates[t] * (aims[t] - now), np.maximum(now, least[t]))
        progress[t + 1] = np.minimum(wanted, np.minimum(now + caps[t], 1.0))
    return progress


def _feedback(plan: Plan, market: Floats) -> tuple[Floats, Floats]:
    """Riccati's recursion: each slice is a gain times the distance to a blend of later targets."""
    risk, cost = plan.problem.risk, 1 / plan.problem.depth
    gains, aims, stiffness = np.ones(len(cost)), np.ones(market.shape), cost[-1]
    for t in reversed(range(len(risk))):
        total = stiffness + risk[t]
        aims[t] = (stiffness * aims[t + 1] + risk[t] * market[t]) / total
        gains[t] = total / (total + cost[t])
        stiffness = gains[t] * cost[t]
    return gains, aims


def _expected(values: Floats, volume: Floats) -> tuple[Floats, Floats]:
    """Given each path's volume before the bin, and the standard deviation of what remains."""
    known = np.zeros((len(volume), 2, volume.shape[1]))
    for i, amounts in enumerate((volume[:-1], np.cumsum(volume[:-1], axis=0))):
        known[1:, i] = np.log(amounts + 0.1 * amounts.mean(axis=1, keepdims=True) + 1e-300)
    known -= known.mean(axis=2, keepdims=True)
    gram = known @ known.transpose(0, 2, 1) + 1e-3 * np.eye(2)
    slopes = np.linalg.solve(gram, known @ values[..., None])
    fitted = values.mean(axis=1, keepdims=True) + (slopes.transpose(0, 2, 1) @ known)[:, 0]
    return fitted, (values - fitted).std(axis=1)


@cache
def _unit_errors(n_paths: int) -> Floats:
    """Stratified and symmetric, with shape (draws, paths) and a variance of about WIDENING ** 2."""
    n = max(_DRAWS // 2 // n_paths, 1)
    strata = np.random.default_rng(0).permuted(np.arange(n * n_paths).reshape(n, -1), axis=1)
    half = special.stdtrit(DEGREES, (strata + 0.5) / (2 * strata.size))
    return WIDENING * np.sqrt(1 - 2 / DEGREES) * np.concatenate([half, -half])
