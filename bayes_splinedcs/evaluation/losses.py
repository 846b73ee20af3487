"""The losses of one day's forecasts and weights, and a test of their differences."""

import numpy as np
import pandas as pd
from scipy import stats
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


def diebold_mariano(differences: Floats, lags: int | None = None) -> dict[str, float]:
    """Test that daily differences in loss have mean zero, with Newey and West's variance.

    Days with no finite difference are left out. The p-value is two-sided, from Student's t.
    """
    from statsmodels.stats.sandwich_covariance import S_hac_simple  # slow to import

    differences = differences[np.isfinite(differences)]
    n = len(differences)
    mean = differences.mean() if n else np.nan
    statistic = np.nan
    if n > 2 and np.ptp(differences) > 0:
        lags = int(4 * (n / 100) ** (2 / 9)) if lags is None else lags
        variance = S_hac_simple(differences - mean, min(lags, n - 1)).item() / (n * (n - 1))
        statistic = mean / np.sqrt(variance)
    p_value = 2 * stats.t.sf(abs(statistic), n - 1)
    return {"difference": mean, "statistic": statistic, "p_value": p_value, "days": n}
