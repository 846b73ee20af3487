"""Simulated data from a specification and its values."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..data import VolumeData
from ..errors import InputError
from ..forecasting.score_driven import Draws
from ..recursion.draws import LOG_VOLUME, MEAN_RETURN
from ..spec.components import Market
from ..spec.design import Design
from ..spec.specification import Specification
from .coordinates import Coordinates

_DAILY_VOLATILITY = 0.015


def blank_market(market: Market, rng: np.random.Generator) -> VolumeData:
    """The market's grid, with its events scattered at random."""
    grid = VolumeData.blank(market.trading_hours(), market.days, market.start)
    if not market.events_per_day:
        return grid
    counts = {
        name: max(round(rate * market.days), 1) for name, rate in market.events_per_day.items()
    }
    times = grid.bins.index[rng.integers(len(grid), size=sum(counts.values()))]
    calendar = pd.DataFrame(
        {"timestamp": times, "category": np.repeat(list(counts), list(counts.values()))}
    )
    return grid.with_events(calendar, keep=list(counts))


def true_draws(spec: Specification, grid: VolumeData) -> Draws:
    """The specification's values as one draw. Any that it lacks take a typical value."""
    design = Design(spec.replace(fixed=spec.values | spec.fixed, priors={}), grid)
    return Draws(design, Coordinates(design).values(np.zeros((1, design.n_free))))


def simulate(spec: Specification, grid: VolumeData, rng: np.random.Generator) -> VolumeData:
    """Volume on `grid`, beside a random-walk price whose returns drive any asymmetry."""
    if spec.returns:
        return _simulate_both(spec, grid, rng)
    steps = _DAILY_VOLATILITY / np.sqrt(grid.bins_per_day) * rng.standard_normal(len(grid))
    price = 100 * np.exp(np.cumsum(steps))
    signs = np.sign(np.diff(price, prepend=price[0]))
    bins = replace(grid.bins, volume=np.ones(len(grid)), price=price, return_sign=signs)
    volume = true_draws(spec, grid).at_start().replicates(bins, 1, rng)[0]
    if not np.isfinite(volume).all():
        raise InputError("Simulated volume overflowed. Use smaller gains or fewer days.")
    return grid.with_volume(volume, price)


def _simulate_both(spec: Specification, grid: VolumeData, rng: np.random.Generator) -> VolumeData:
    """A model of returns alone has the same volume in every bin."""
    if spec.prices or spec.asymmetry:
        raise InputError("A model with returns cannot yet simulate `prices` or asymmetry as well.")
    draws, bins = true_draws(spec, grid), replace(grid.bins, volume=np.ones(len(grid)))
    record, innovations = draws.at_start().run_free(bins, 1, rng, MEAN_RETURN + 1)
    volume = np.exp(record[LOG_VOLUME, 0]) if spec.returns == "joint" else bins.volume
    scale = draws.return_scale(bins, record, record[LOG_VOLUME])
    returns = record[MEAN_RETURN] * (scale > 0) + scale * innovations[-1]
    price = 100 * np.exp(np.cumsum(returns[0]))
    return grid.with_volume(volume, np.where(volume > 0, price, np.nan))
