"""The columns of a schedule, from a plan: weights with their bands, volume and slices."""

from typing import Any

import numpy as np

from ..forecasting.forecast import interval_bounds
from ..forecasting.quantiles import quantiles, share_bands
from .plan import Plan
from .too_large import require_room

VOLUME_PERCENTILES = (5, 25, 50, 75, 95)


def weight_columns(plan: Plan, interval: float | None) -> dict[str, Any]:
    """The weights and their running sum, each with a band for the market's own shares."""
    bounds = None if interval is None else interval_bounds(interval)
    each = {"weight": plan.weights}
    cumulative = {"cumulative": np.cumsum(plan.weights)}
    if bounds and plan.volume is not None:
        paths = plan.volume if plan.volume.max() else plan.weights[None]
        band, cumulative_band = share_bands(paths, bounds)
        each["weight_lower"], each["weight_upper"] = band
        cumulative["cumulative_lower"], cumulative["cumulative_upper"] = cumulative_band
    return each | cumulative


def schedule_columns(plan: Plan, interval: float | None) -> dict[str, Any]:
    """All the columns of a schedule but its times."""
    columns = weight_columns(plan, interval)
    cap = plan.order.max_participation
    # Asked for no interval, a rule that simulates nothing stays that quick.
    simulated = interval is not None or plan.rule.simulates or cap is not None
    volume = plan.volume if simulated else None
    if volume is not None:
        levels = [percent / 100 for percent in VOLUME_PERCENTILES]
        for percent, column in zip(VOLUME_PERCENTILES, quantiles(volume, levels), strict=True):
            columns[f"volume_q{percent:02d}"] = column
    if plan.order.shares is None:
        return columns
    require_room(plan)
    columns["shares"] = plan.planned
    if volume is not None and cap is not None:
        columns["p_exceed"] = (plan.planned > cap * volume).mean(axis=0)
    return columns
