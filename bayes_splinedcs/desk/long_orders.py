"""Slicing a long order at no more cost than a short one, so that it cannot hold up the others.

A plan costs in proportion to its bins, and 64 days of one-minute bins are 25,000. So the slice of
such an order is planned on its next few days alone. Today stays as it is. The volume of the other
days is stretched, until it stands for that of all the days that the order has after today.
"""

from dataclasses import replace

import numpy as np

from ..execution.horizon import Horizon, parts_in
from ..execution.order import Order
from ..execution.rules import rule_for
from ..execution.window import Window
from ..fits.fitted import Fitted

MOST_BINS = 1000  # of a slice's plan, which is about two and a half days of one-minute bins
_FEWEST_DAYS = 2  # today, and one to stand for the rest


def shortened(order: Order, fit: Fitted) -> Order:
    """The order with only the `days` that its slice is planned on. It still `expires` as it did."""
    if order.expires is None or not rule_for(order, fit.forecaster).obeys_stretch:
        return order
    n_days = max(MOST_BINS // fit.data.hours.bins_per_day, _FEWEST_DAYS)
    days_left = order.window.counted(fit.data).days or 1
    while n_days < days_left:
        window = order.window._replace(days=n_days)
        if _usual_volume_after_today(window, fit):  # a half day may have none in the window
            return replace(order, days=n_days)
        n_days += 1
    return order


def stretched(horizon: Horizon, window: Window, fit: Fitted) -> Horizon:
    """The horizon of an order's window. If that was shortened, it is made to stand for it all."""
    if window.days is None or window.expires is None:
        return horizon
    whole = _usual_volume_after_today(window._replace(days=None), fit)
    kept = _usual_volume_after_today(window, fit)
    days = horizon.future.day
    return horizon._replace(stretch=np.where(days > days[0], whole / kept, 1.0))


def _usual_volume_after_today(window: Window, fit: Fitted) -> float:
    future = fit.data.future(window.counted(fit.data).days or 1)
    parts = parts_in(fit.data, window, future) * (future.day > future.day[0])
    usual = fit.norms.mean[future.position]
    if not np.nansum(usual):  # the symbol has not traded lately, so all bins count alike
        return float(parts.sum())
    return float(np.nansum(usual * parts))
