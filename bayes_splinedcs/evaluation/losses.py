"""The losses of one day's forecasts and weights, and a test of their differences."""

import numpy as np
import pandas as pd
from scipy import stats
from scipy.linalg import toeplitz
from scipy.special import entr, xlogy

from ..arrays import Floats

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
)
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
    paid, vwap = np.average(price, weights=weights), np.average(price, weights=volume)
    return float(1e4 * abs(paid / vwap - 1))


def day_losses(day: pd.DataFrame, price: Floats) -> dict[str, float]:
    """Every loss of one day of a backtest's forecasts; NaN for those that it cannot have.

    Missing bins are left out, and shares and weights are taken over the bins that remain.
    """
    losses = dict.fromkeys(LOSSES, np.nan)
    known = day["volume"].notna().to_numpy()
    if not known.any():
        return losses
    column = {name: day[name].to_numpy()[known] for name in day.columns}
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
        # A slice in a bin with no price trades at the last one, or at the day's first.
        price = pd.Series(price).ffill().bfill().to_numpy()[known]
        for strategy in ("static", "dynamic"):
            weights = column[f"{strategy}_weight"]
            losses[f"{strategy}_slicing"] = slicing_loss(volume, weights)
            losses[f"{strategy}_kl"] = kl_loss(volume, weights)
            losses[f"{strategy}_tracking"] = tracking_error(volume, weights, price)
    return losses


def resolution_of(loss: str, values: Floats) -> float:
    """The difference in a mean loss that its computation alone could cause."""
    finite = np.abs(values[np.isfinite(values)])
    return (_CRPS_ACCURACY if loss == "crps" else _ROUNDING) * finite.sum() / max(finite.size, 1)


def diebold_mariano(
    differences: Floats, lags: int | None = None, resolution: float = 0.0
) -> dict[str, float]:
    """Test that daily differences in loss have mean zero, with Newey and West's variance.

    Days whose difference is NaN are left out. No number of good days makes up for an infinite
    loss, so one decides the test, unless both sides have one. A mean within `resolution` of zero
    gets no verdict, however steady it is.
    """
    differences = differences[~np.isnan(differences)]
    n = len(differences)
    with np.errstate(invalid="ignore"):
        mean = differences.mean() if n else np.nan
    statistic = p_value = np.nan
    if np.isinf(mean):
        statistic, p_value = mean, 0.0
    elif n > 2 and abs(mean) >= resolution and np.ptp(differences) > 0:
        lags = min(int(4 * (n / 100) ** (2 / 9)) if lags is None else lags, n - 1)
        bartlett = toeplitz(np.maximum(1 - np.arange(n) / (lags + 1), 0))
        form = bartlett - bartlett.mean(0) - bartlett.mean(1, keepdims=True) + bartlett.mean()
        centred = differences - mean
        statistic = mean / np.sqrt(centred @ form @ centred / (n * (n - 1)))
        # On few days that variance is low and noisy. Match its first two moments for white noise.
        bias, degrees = np.trace(form) / (n - 1), np.trace(form) ** 2 / (form**2).sum()
        p_value = 2 * stats.t.sf(abs(statistic) * np.sqrt(bias), degrees)
    return {"difference": mean, "statistic": statistic, "p_value": p_value, "days": n}
