import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import signal, stats

from bayes_splinedcs.evaluation import losses

nan = np.nan


def a_day(volume):
    return pd.DataFrame(
        {
            "volume": volume,
            "mean": [14.0, 3, 30, 27],
            "median": [12.0, 2, 20, 24],
            "static_weight": [0.25, 0.25, 0.25, 0.25],
            "dynamic_weight": [0.2, 0.1, 0.2, 0.5],
            "log_score": [-1.0, -2, nan, -6],
            "crps": [1.0, 2, nan, 3],
        }
    )


def test_kl_is_scipys_divergence_and_slicing_adds_the_entropy():
    volume, weights = np.array([5.0, 0, 20, 75]), np.array([0.1, 0.2, 0.3, 0.4])
    divergence = stats.entropy(volume, weights)
    assert losses.kl_loss(volume, weights) == pytest.approx(divergence)
    assert losses.slicing_loss(volume, weights) == pytest.approx(divergence + stats.entropy(volume))


def test_a_day_with_a_zero_a_missing_bin_and_missing_prices():
    found = losses.day_losses(a_day([10, 0, nan, 30]), np.array([100, nan, nan, 104]))
    assert found == pytest.approx(
        {
            "mae": (2 + 2 + 6) / 3,
            "rmse": np.sqrt((16 + 9 + 9) / 3),
            "mape": (2 / 10 + 6 / 30) / 2,
            "static_slicing": np.log(3),
            "dynamic_slicing": -0.25 * np.log(2 / 8) - 0.75 * np.log(5 / 8),
            "static_kl": stats.entropy([1, 0, 3], [1, 1, 1]),
            "dynamic_kl": stats.entropy([1, 0, 3], [2, 1, 5]),
            "log_score": -3,
            "crps": 2,
            "static_tracking": 1e4 * (103 - 304 / 3) / 103,
            "dynamic_tracking": 1e4 * (103 - 102.5) / 103,
            # The slice of the bin with no trades waits for the last.
            "static_impact": (1 / 3) ** 2 / 0.25 + (2 / 3) ** 2 / 0.75,
            "dynamic_impact": 1.0,
        }
    )


@pytest.mark.parametrize(
    ("volume", "defined"),
    [([nan] * 4, set()), ([0, 0, nan, 0], {"mae", "rmse", "log_score", "crps"})],
)
def test_a_day_without_trades_has_no_loss_of_shares(volume, defined):
    found = pd.Series(losses.day_losses(a_day(volume), np.full(4, 100.0)))
    assert set(found.dropna().index) == defined


def test_diebold_mariano_is_a_regression_on_a_constant_with_hac_errors():
    differences = signal.lfilter([1], [1, -0.5], np.random.default_rng(0).normal(0.1, 1, 100))
    options = {"maxlags": 4, "use_correction": True}
    expected = sm.OLS(differences, np.ones(100)).fit("pinv", "HAC", options, use_t=True)
    found = losses.diebold_mariano(np.r_[nan, differences])
    assert found["days"] == 100
    assert found["statistic"] == pytest.approx(expected.tvalues[0])
    plain = losses.diebold_mariano(differences, lags=0)
    assert plain["p_value"] == pytest.approx(stats.ttest_1samp(differences, 0).pvalue)


@pytest.mark.slow
@pytest.mark.parametrize("days", [5, 10, 40])
def test_diebold_mariano_keeps_its_level_on_few_days(days):
    noise = np.random.default_rng(0).normal(size=(2000, days))
    rejected = np.mean([losses.diebold_mariano(row)["p_value"] < 0.05 for row in noise])
    assert 0.02 < rejected < 0.065


@pytest.mark.parametrize("differences", [[], [1.0, 2.0], [0.0] * 10])
def test_diebold_mariano_gives_no_verdict_without_evidence(differences):
    assert np.isnan(losses.diebold_mariano(np.array(differences))["p_value"])
