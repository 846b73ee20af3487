import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

from bayes_splinedcs.evaluation.uniformity import Calibration


def check_of(values, replicates=None):
    kind = "one-step" if replicates is None else "multi-step"
    return Calibration(
        kind, pd.Series(values), np.zeros(len(values), int), ["09:30"], replicates, None
    )


def exactly_uniform(phi, n, rng):
    """The ranks of a Gaussian AR(1), whose cdf cannot be faulted."""
    series = signal.lfilter([1], [1, -phi], rng.normal(size=n))
    return (stats.rankdata(series) - 0.5) / n


@pytest.mark.parametrize("phi", [0.2, -0.2])
def test_uniform_values_that_follow_one_another_are_not_called_calibrated(phi):
    check = check_of(exactly_uniform(phi, 5000, np.random.default_rng(0)))
    assert check.p_value > 0.5
    assert check.calibrated is False
    assert check.verdict.startswith("Uniform but autocorrelated")
    # Spearman's correlation of a Gaussian pair.
    assert check.autocorrelation == pytest.approx(6 / np.pi * np.arcsin(phi / 2), abs=0.04)


def test_a_slight_autocorrelation_passes_however_many_bins_show_it():
    check = check_of(exactly_uniform(0.03, 100_000, np.random.default_rng(0)))
    assert check.autocorrelation * np.sqrt(100_000) > 5
    assert check.calibrated


@pytest.mark.parametrize("n", [13, 260, 2250])
def test_independent_values_are_hardly_ever_called_autocorrelated(n):
    samples = np.random.default_rng(0).random((1000, n))
    assert sum(check_of(values)._is_autocorrelated for values in samples) <= 5


def test_bins_forecast_together_may_move_together():
    rng = np.random.default_rng(0)
    shocks = rng.normal(size=(1001, 500))
    paths = stats.norm.cdf(signal.lfilter([0.8], [1, -0.6], shocks))
    check = check_of(exactly_uniform(0.6, 500, rng), paths)
    assert check.autocorrelation > 0.4
    assert check.calibrated
