"""The losses of one day's forecasts and weights, and a test of their differences."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.linalg import toeplitz
from scipy.special import entr, xlogy

from ..arrays import Floats
from ..data import Bins

LOSSES = (
    "mae",
    "rmse",
    "mape",
    "static_slicing",
    "dynamic_slicing",
    "static_kl",
    "dynamic_kl",
    "log_score",
    "crps",
    "static_tracking",
    "dynamic_tracking",
    "static_impact",
    "dynamic_impact",
)
# Scores that are the root mean square of a daily loss, where the others are its mean.
ROOT_MEAN_SQUARES = {f"{loss}_rms": loss for loss in ("static_tracking", "dynamic_tracking")}
SCORES = (*LOSSES, *ROOT_MEAN_SQUARES)
# Relative errors. The spline models' CRPS comes from a quadrature.
_CRPS_ACCURACY, _ROUNDING = 3e-4, 1e-12


def slicing_loss(volume: Floats, weights: Floats) -> float:
    """Minus the sum of each bin's share of volume times the log of its weight."""
    return float(-xlogy(volume / volume.sum(), weights / weights.sum()).sum())


def kl_loss(volume: Floats, weights: Floats) -> float:
    """The slicing loss less that of perfect foresight: the Kullback-Leibler divergence."""
    return slicing_loss(volume, weights) - float(entr(volume / volume.sum()).sum())


def tracking_error(volume: Floats, weights: Floats, price: Floats) -> float:
    """The distance of the order's average price from the market's VWAP, in basis points."""
    paid, vwap = price @ weights / weights.sum(), price @ volume / volume.sum()
    return float(1e4 * abs(paid / vwap - 1))


def carried(price: Floats) -> Floats:
    """A slice in a bin with no price trades at the last one, or at the day's first."""
    priced = ~np.isnan(price)
    return price[np.maximum.accumulate(np.where(priced, np.arange(len(price)), priced.argmax()))]


def impact(volume: Floats, weights: Floats) -> float:
    """The sum of weight squared over share: a linear cost of impact, which is 1 at its least.

    A slice in a bin with no trades waits for the next that has some, or joins the day's last.
    """
    traded = np.flatnonzero(volume)
    filled = np.bincount(traded[:-1].searchsorted(np.arange(len(volume))), weights / weights.sum())
    return float((filled**2 / volume[traded]).sum() * volume.sum())


def daily_losses(bins: Bins, columns: Mapping[str, Floats]) -> pd.DataFrame:
    """A row for each day of `bins`: its `day_losses`, and how many of its bins are missing."""
    days, opens = np.unique(bins.day, return_index=True)
    rows = []
    for day in np.split(np.arange(len(bins)), opens[1:]):
        active = day[~bins.idle[day]]
        table = {name: values[active] for name, values in columns.items()}
        rows.append(
            day_losses(table, bins.price[active]) | {"missing": np.isnan(table["volume"]).sum()}
        )
    return pd.DataFrame(rows, pd.DatetimeIndex(days, name="day")).reset_index()


def day_losses(day: Any, price: Floats) -> dict[str, float]:
    """Every loss of one day of a backtest's forecasts; NaN for those that it cannot have.

    Missing bins are left out, and shares and weights are taken over the bins that remain.
    """
    losses = dict.fromkeys(LOSSES, np.nan)
    known = ~np.isnan(np.asarray(day["volume"]))
    if not known.any():
        return losses
    column = {name: np.asarray(day[name])[known] for name in day}
    volume, traded = column["volume"], column["volume"] > 0
    errors = np.abs(volume - column["median"])
    losses |= {
        "mae": errors.mean(),
        "rmse": np.sqrt(np.mean((volume - column["mean"]) ** 2)),
        "log_score": column["log_score"].mean(),
        "crps": column["crps"].mean(),
    }
    if traded.any():
        losses["mape"] = np.mean(errors[traded] / volume[traded])
        price = carried(price)[known]
        for strategy in ("static", "dynamic"):
            weights = column[f"{strategy}_weight"]
            losses[f"{strategy}_slicing"] = slicing_loss(volume, weights)
            losses[f"{strategy}_kl"] = kl_loss(volume, weights)
            losses[f"{strategy}_tracking"] = tracking_error(volume, weights, price)
            losses[f"{strategy}_impact"] = impact(volume, weights)
    return losses


def resolution_of(loss: str, values: Floats) -> float:
    """The difference in a mean loss that its computation alone could cause."""
    finite = np.abs(values[np.isfinite(values)])
    return (_CRPS_ACCURACY if loss == "crps" else _ROUNDING) * finite.sum() / max(finite.size, 1)


def diebold_mariano(
    differences: Floats, lags: int | None = None, resolution: float = 0.0, heavy: bool = False
) -> dict[str, float]:
    """Test that daily differences in loss have mean zero, with Newey and West's variance.

    Days whose difference is NaN are left out. No number of good days makes up for an infinite
    loss, so one decides the test, unless both sides have one. A mean within `resolution` of zero
    gets no verdict, however steady it is. With `heavy`, the test allows for heavy tails.
    """
    differences = differences[~np.isnan(differences)]
    n = len(differences)
    with np.errstate(invalid="ignore"):
        mean = differences.mean() if n else np.nan
    statistic = p_value = np.nan
    if np.isinf(mean):
        statistic, p_value = mean, 0.0
    elif n > 2 and abs(mean) >= resolution and np.ptp(differences) > 0:
        error, bias, degrees = _newey_west(differences, lags, heavy)
        statistic = mean / error
        p_value = 2 * stats.t.sf(abs(statistic) * np.sqrt(bias), degrees)
    return {"difference": mean, "statistic": statistic, "p_value": p_value, "days": n}


def margin(
    differences: Floats, lags: int | None = None, interval: float = 0.95, heavy: bool = False
) -> float:
    """Half the width of the interval for their mean that agrees with `diebold_mariano`."""
    if len(differences) <= 2 or not np.isfinite(differences).all():
        return np.nan
    error, bias, degrees = _newey_west(differences, lags, heavy)
    return stats.t.ppf((1 + interval) / 2, degrees) * error / np.sqrt(bias)


def standard_error(differences: Floats) -> float:
    """That of their mean, as `diebold_mariano` has it once the bias of few days is allowed for."""
    if len(differences) <= 2 or not np.isfinite(differences).all():
        return np.nan
    error, bias, _ = _newey_west(differences, lags=None, heavy=False)
    return error / np.sqrt(bias)


def _newey_west(differences: Floats, lags: int | None, heavy: bool) -> tuple[float, float, float]:
    """The standard error of the mean, the bias of its square, and its degrees of freedom."""
    n = len(differences)
    lags = min(int(4 * (n / 100) ** (2 / 9)) if lags is None else lags, n - 1)
    bartlett = toeplitz(np.maximum(1 - np.arange(n) / (lags + 1), 0))
    form = bartlett - bartlett.mean(0) - bartlett.mean(1, keepdims=True) + bartlett.mean()
    centred = differences - differences.mean()
    error = np.sqrt(centred @ form @ centred / (n * (n - 1)))
    # On few days that variance is low and noisy. Match its first two moments for white noise.
    noise = (form**2).sum() / np.trace(form) ** 2
    if heavy and centred.any():  # it is noisier still where a few days hold most of it
        noise += max((centred**4).sum() / (centred**2).sum() ** 2 - 3 / n, 0) / 2
    return error, np.trace(form) / (n - 1), 1 / noise
