import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from panels import ragged_universe
from scipy import stats
from tiers import sweep

import bayes_splinedcs as sd
from bayes_splinedcs.evaluation.losses import LOSSES, margin
from bayes_splinedcs.evaluation.universe_results import UniverseBacktest, daily_gaps

pytestmark = pytest.mark.xdist_group("universe backtest")

UNIVERSE = ragged_universe()
MODELS = ["rolling-mean", "kalman"]


@pytest.fixture(scope="module")
def result():
    with pytest.warns(sd.DataWarning, match="NEW: It had not traded when"):
        return sd.backtest(UNIVERSE, MODELS, 40)


@pytest.mark.parametrize(
    ("symbol", "own_days"), sweep([("AAA", 40), ("LATE", 30), ("GONE", 40)], quick=[("LATE", 30)])
)
def test_a_symbol_gets_what_its_own_backtest_would(result, symbol, own_days):
    alone = sd.backtest(UNIVERSE[symbol], MODELS, own_days)
    rows = result.forecasts.query("symbol == @symbol").drop(columns="symbol")
    pd.testing.assert_frame_equal(rows.reset_index(drop=True), alone.forecasts)
    scores = result.by_symbol.xs(symbol, level="symbol").drop(columns="days")
    pd.testing.assert_frame_equal(scores, alone.scores)


def test_scores_are_geometric_means_and_tests_give_their_ratios(result):
    for loss in ("mae", "dynamic_kl", "dynamic_tracking_rms"):
        each = result.by_symbol[loss].unstack()
        assert_allclose(result.scores[loss], stats.gmean(each.loc[MODELS], axis=1))
        test = result.diebold_mariano(loss).loc["kalman"]
        assert test["ratio"] == pytest.approx(np.divide(*result.scores[loss][::-1]))
        assert test["lower"] < test["ratio"] < test["upper"]
        assert (test["days"], test["symbols"]) == (6, 5)


def test_a_bad_symbol_is_named_and_a_new_one_joins_at_the_next_fit():
    dead = UNIVERSE["AAA"].with_volume(np.zeros(len(UNIVERSE["AAA"])))
    universe = sd.Universe({"DEAD": dead, **UNIVERSE}, {"TORN": "Its file is empty."})
    with pytest.warns(sd.DataWarning, match="DEAD: Too little data"):
        result = sd.backtest(universe, "rolling-mean", 40, refit_every=4)
    assert set(result.failed["rolling-mean"]) == {"DEAD", "NEW"}
    days = result.by_symbol["days"].droplevel("model").to_dict()
    assert days == {"AAA": 6, "BBB": 6, "CCC": 6, "LATE": 6, "GONE": 3, "NEW": 2}
    assert all(words in repr(result) for words in ("DEAD. Too little", "TORN. Its file", "twap"))


def losses_of(first, second):
    """A result from two models' losses, each with a row for a day and a column for a symbol."""
    days = pd.bdate_range("2024-01-01", periods=len(first), name="day")
    tables = {name: pd.DataFrame(x, days).stack() for name, x in {"a": first, "b": second}.items()}
    loss = pd.concat(tables, names=["model", "day", "symbol"])
    daily = pd.DataFrame(dict.fromkeys(LOSSES, loss)).reset_index().assign(converged=True)
    return UniverseBacktest(pd.DataFrame(columns=["model", "symbol", "pit"]), daily, {})


@pytest.mark.slow
@pytest.mark.parametrize(("loss", "power"), [("dynamic_kl", 1), ("dynamic_tracking_rms", 2)])
def test_the_error_of_a_ratio_is_that_of_resampling_whole_days(loss, power):
    rng = np.random.default_rng(0)
    sizes, together = rng.lognormal(0, 3, 20), rng.normal(0, 0.3, (2, 200, 1))
    first, second = sizes * rng.lognormal(together, 0.3, (2, 200, 20))
    first[:120, :5] = second[:120, :5] = np.nan
    test = losses_of(first, second).diebold_mariano(loss, lags=0).loc["b"]

    def gap(days):
        ours, theirs = (np.nanmean(x[days] ** power, 0) ** (1 / power) for x in (second, first))
        return np.log(ours / theirs).mean()

    assert test["difference"] == pytest.approx(gap(slice(None)))
    error = np.std([gap(days) for days in rng.integers(200, size=(2000, 200))])
    assert test["difference"] / test["statistic"] == pytest.approx(error, rel=0.06)
    assert np.log(test["upper"] / test["lower"]) == pytest.approx(2 * 1.97 * error, rel=0.06)


def test_copies_of_a_symbol_are_no_more_evidence_than_one():
    first, second = np.random.default_rng(0).lognormal(size=(2, 50, 1))
    one, many = (losses_of(first.repeat(n, 1), second.repeat(n, 1)) for n in (1, 30))
    assert_allclose(one.diebold_mariano()["p_value"], many.diebold_mariano()["p_value"])


def test_an_infinite_loss_loses():
    first, second = np.random.default_rng(0).lognormal(size=(2, 50, 3))
    second[7, 1] = np.inf
    with pytest.warns(UserWarning, match="b has an infinite dynamic_kl on 1 of 50"):
        test = losses_of(first, second).diebold_mariano().loc["b"]
    assert (test["ratio"], test["p_value"]) == (np.inf, 0)


@pytest.mark.slow
def test_the_interval_of_an_rms_covers_when_a_few_days_hold_most_of_the_error():
    rng, held = np.random.default_rng(0), []
    for _ in range(600):
        sizes = np.abs(rng.standard_t(2.5, (60, 1)) * rng.standard_t(4, (60, 10)))
        gaps = daily_gaps((sizes * rng.standard_normal((2, 60, 10))) ** 2, "dynamic_tracking_rms")
        held.append(abs(gaps.mean()) <= margin(gaps, heavy=True))
    assert 0.93 <= np.mean(held) <= 0.99


def test_the_error_of_an_rms_is_the_jackknifes_with_fewer_degrees_for_heavy_tails():
    pair = np.abs(np.random.default_rng(0).standard_t(2, (2, 40, 3)))
    test = losses_of(*pair).diebold_mariano("dynamic_tracking_rms", lags=0).loc["b"]
    scores = np.array([np.log((np.delete(pair, d, 1) ** 2).mean(1)).mean(1) / 2 for d in range(40)])
    gaps = scores[:, 1] - scores[:, 0]
    error, degrees = np.sqrt(39 * gaps.var()), 1 / (1 / 39 + stats.kurtosis(gaps) / 80)
    assert np.log(test["upper"] / test["ratio"]) == pytest.approx(
        stats.t.isf(0.025, degrees) * error
    )
    assert test["p_value"] == pytest.approx(
        2 * stats.t.sf(abs(test["difference"]) / error, degrees)
    )
