import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from bayes_splinedcs.distributions.gb2 import GB2
from bayes_splinedcs.distributions.shapes import Shapes
from bayes_splinedcs.forecasting import innovations
from bayes_splinedcs.forecasting.forecast import table_of
from bayes_splinedcs.forecasting.quantiles import quantiles, share_bands

LEVELS = [0.0, 0.05, 0.5, 0.95, 1.0]


@pytest.mark.parametrize("n_paths", [1, 2, 201])
def test_quantiles_are_numpys(n_paths):
    paths = np.random.default_rng(0).lognormal(size=(n_paths, 5)).round(1)
    paths[0, 3] = np.nan
    assert_allclose(quantiles(paths, LEVELS), np.quantile(paths, LEVELS, axis=0), rtol=1e-14)


@pytest.mark.parametrize("levels", [[0.05, 0.95], [0, 1], [0.4999, 0.5001], [0.9, 0.2]])
@pytest.mark.parametrize(("n_paths", "sign"), [(2000, 1), (2001, 1), (2001, -1)])
def test_an_interval_of_many_paths_is_numpys(levels, n_paths, sign):
    paths = np.random.default_rng(0).lognormal(size=(40, n_paths)).T
    paths[:300, 1], paths[7, 20], paths[:900, 30] = 0.0, sign * np.nan, sign * paths[:900, 30]
    assert_allclose(quantiles(paths, levels), np.quantile(paths, levels, axis=0), rtol=1e-14)
    shares = (paths := np.nan_to_num(np.abs(paths))) / paths.sum(axis=1, keepdims=True)
    expected = [np.quantile(each, levels, axis=0) for each in (shares, shares.cumsum(axis=1))]
    assert_allclose(share_bands(paths, levels), expected, rtol=1e-14)


def test_bands_leave_out_paths_with_no_volume():
    paths = np.random.default_rng(0).lognormal(size=(50, 5))
    shares = paths / paths.sum(axis=1, keepdims=True)
    expected = [np.quantile(each, LEVELS, axis=0) for each in (shares, shares.cumsum(axis=1))]
    assert_allclose(share_bands(np.vstack([paths, np.zeros((9, 5))]), LEVELS), expected)


@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
def test_a_table_is_the_one_that_pandas_would_build(zone):
    times = pd.date_range("2024-01-02", periods=3, tz=zone, name="timestamp")
    columns = {"weight": np.ones(3) / 3, "shares": np.arange(3), "start": times, "end": times}
    table = table_of(columns, times)
    pd.testing.assert_frame_equal(table, pd.DataFrame(columns, times))
    table.columns.name, table.iloc[0, 2] = "changed", times[2]
    assert table_of(columns, times).columns.name is None
    assert table.index[0] == times[0] != times[2]


@pytest.mark.parametrize(("xi", "zeta"), [(1.0, 1.0), (12.0, 5.0), (0.2, 0.6), (900.0, 700.0)])
def test_a_point_estimate_draws_its_errors_from_the_true_quantiles(xi, zeta):
    levels = np.random.default_rng(0).random(500)
    z = innovations._Places.of(levels).quantiles(GB2().standardised(Shapes(xi=xi, zeta=zeta)))
    assert_allclose(stats.betaprime.cdf(np.exp(z), xi, zeta), levels, rtol=1e-8)


@pytest.mark.parametrize("xi", [0.02, 0.4, 1.3, 9.0, 300.0])
@pytest.mark.parametrize("zeta", [0.05, 1.0, 2.5, 80.0])
def test_the_refined_nodes_are_those_of_inversion(xi, zeta):
    law = GB2().standardised(Shapes(xi=xi, zeta=zeta))
    inverted = law.quantile(innovations._LEVELS)
    np.testing.assert_allclose(innovations.quantiles_at_nodes(law), inverted, 1e-11, 1e-11)
