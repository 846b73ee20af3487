"""A market so simple that its figures can be worked out by hand.

Volume is log-normal around the same median in every bin, and the price moves by a known amount.
"""

import numpy as np

import bayes_splinedcs as sd
from bayes_splinedcs.data import TradingHours

HOURS = TradingHours.parse(freq="30min", calendar="XNYS")
BLANK = sd.VolumeData.blank(HOURS, 50, "2024-01-02")
SAMPLE, MEDIAN, STEADY = 40 * 13, 30_000, 0.002
NOISE = np.random.default_rng(0).normal(size=len(BLANK))
TICK = 10.0  # the size of every return, in basis points


def model(spread):
    fixed = {"omega": np.log(MEDIAN), "gamma": 0.0, "sigma": spread}
    return sd.SplineDCS(errors="log-normal", ar=[], level=False, zeros="none", fixed=fixed)


def market(spread=STEADY, sizes=1.0, noise=NOISE):
    """Its price goes up and down in turn, by `sizes` ticks."""
    returns = 1e-4 * TICK * sizes * (-1) ** np.arange(len(BLANK))
    return BLANK.with_volume(MEDIAN * np.exp(spread * noise), 100 * np.exp(returns.cumsum()))


def universe_fit(data, spread=STEADY):
    return model(spread).fit(sd.Universe({"A": data.head(SAMPLE)}), "ml", progress=False)
