"""A small simulated universe whose symbols move together, list late and leave early."""

import numpy as np
from scipy import signal

import bayes_splinedcs as sd
from bayes_splinedcs.data import TradingHours

HOURS = TradingHours.parse(freq="30min", calendar="XNYS")
# The first and last day of the symbols that do not trade on all of them.
SPANS = {"LATE": (10, None), "NEW": (42, None), "GONE": (0, 43)}


def ragged_universe(days=46, seed=0):
    """The 44th day is a half day."""
    rng = np.random.default_rng(seed)
    blank = sd.VolumeData.blank(HOURS, days, "2024-05-01")
    n, symbols = len(blank), {}
    market = signal.lfilter([0.25], [1, -0.7], rng.normal(size=n))
    for size, symbol in enumerate(["AAA", "BBB", "CCC", *SPANS]):
        own = signal.lfilter([0.2], [1, -0.8], rng.normal(size=n))
        volume = rng.lognormal(7 + size + 0.02 * (blank.bins.position - 6) ** 2 + market + own, 0.2)
        volume *= rng.choice([1, 0, np.nan], n, p=[0.98, 0.01, 0.01])
        data = blank.with_volume(volume, 50 * np.exp(np.cumsum(rng.normal(0, 2e-3, n))))
        symbols[symbol] = data.select_days(*SPANS.get(symbol, (0, None)))
    return sd.Universe(symbols)
