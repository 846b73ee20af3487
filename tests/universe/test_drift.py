"""Which symbols need a refit, in a market whose errors are known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.stattools import acf
from steady_market import BLANK, NOISE, SAMPLE, market, universe_fit

import bayes_splinedcs as sd


@pytest.mark.parametrize(
    ("reason", "scores"),
    [
        ("", NOISE),
        ("bias", NOISE + 0.6),
        ("bias", NOISE - 0.6),
        ("spread", 0.6 * NOISE),
        ("autocorrelation", 0.8 * (NOISE + np.roll(NOISE, 1))),
    ],
)
def test_drift_has_the_moments_of_the_standardised_errors(reason, scores):
    data = market(0.5, noise=np.where(np.arange(len(BLANK)) < SAMPLE, NOISE, scores))
    fits = universe_fit(data, 0.5).update(sd.Universe({"A": data}).to_frame())
    found, scores = fits.drift().loc["A"], scores[SAMPLE:].clip(-3.5, 3.5)
    assert (found["refit"], found["reason"], found["bins"]) == (bool(reason), reason, 130)
    moments = found[["bias", "spread", "autocorrelation"]].astype(float)
    assert_allclose(moments, [scores.mean(), scores.std(), acf(scores)[1]], atol=1e-6)
