"""Prices with no volume, for a model of returns alone."""

from typing import Unpack

import numpy as np
import pandas as pd

from ..errors import InputError
from .arguments import Duration, Reading
from .reading import read_volume
from .volume import VolumeData


def read_prices(
    prices: pd.Series, freq: Duration | None = None, **options: Unpack[Reading]
) -> VolumeData:
    """Put closing prices on the trading grid, for the model "returns".

    Each bar counts as a volume of 1. To start from log returns, give ``np.exp(returns.cumsum())``.

    Parameters
    ----------
    prices
        The last price of each bar, indexed by the bar's time.
    freq, **options
        As in `read_volume`.

    Returns
    -------
    VolumeData
        The bins, which `fit` and `update` take.

    Examples
    --------
    >>> closes = sd.example().to_frame()["close"]
    >>> fit = sd.load_model("returns").fit(sd.read_prices(closes), "ml", progress=False)
    >>> len(fit.volatility_forecast())
    13
    """
    return read_volume(price_bars(prices), freq, **options)


def price_bars(prices: pd.Series) -> pd.DataFrame:
    if not isinstance(prices, pd.Series) or not pd.api.types.is_numeric_dtype(prices):
        raise InputError("prices is a pandas Series of numbers, indexed by time.")
    known = prices.dropna()
    if len(wrong := known[(known <= 0) | np.isinf(known)]):
        raise InputError(
            f"Prices are positive and finite, but that at {wrong.index[0]} is {wrong.iloc[0]:g}. "
            "Make it NaN if it is a mistake. For log returns, give np.exp(returns.cumsum())."
        )
    return pd.DataFrame({"volume": 1.0, "close": known}).rename_axis("timestamp")
