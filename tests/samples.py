"""Simulated samples that several test files use."""

import numpy as np
import pandas as pd

from bayes_splinedcs.inference.simulation import true_draws
from bayes_splinedcs.spec.scales import Scales

KNOTS = ["09:30", "11:00", "12:30", "14:30", "16:00"]


def roughened(data, seed=0, zeros=0.06, gaps=0.06):
    """`data` with zeros, gaps, flat prices, two kinds of event and a regressor."""
    rng, bins = np.random.default_rng(seed), data.bins
    marks = rng.choice([1, 0, np.nan], len(data), p=[1 - zeros - gaps, zeros, gaps])
    rough = data.with_volume(bins.volume * marks, bins.price.round(1))
    times = bins.index[rng.choice(len(data), 8, replace=False)]
    calendar = pd.DataFrame({"timestamp": times, "category": ["High", "Low"] * 4})
    news = pd.DataFrame({"news": rng.normal(size=len(data))}, bins.index)
    return rough.with_events(calendar).with_regressors(news)


def at_values(model, data):
    """A fit whose parameters are all fixed: the model's values, and typical ones for the rest."""
    draws = true_draws(model, data.with_volume(data.bins.volume * np.nan))
    names = [*draws.design.parameters, *(f"phi_{j + 1}" for j in range(len(model.ar)))]
    kept = [name for name in names if not name.startswith(("rho_", "pacf_"))]
    fixed = {name: tuple(draws.values[name][0]) for name in kept}
    if "zero_slope" in fixed:  # zero_logit is stated at the sample's mean log volume
        shift = Scales.of(data.bins, data.hours).centre - draws.design.scales.centre
        fixed["zero_logit"] = fixed["zero_logit"][0] + fixed["zero_slope"][0] * shift
    return model.replace(fixed=fixed, priors={}).fit(data, "ml", progress=False)
