import numpy as np
import pytest
from numpy.testing import assert_allclose

from bayes_splinedcs.forecasting.quantiles import quantiles, share_bands

LEVELS = [0.0, 0.05, 0.5, 0.95, 1.0]


@pytest.mark.parametrize("n_paths", [1, 2, 201])
def test_quantiles_are_numpys(n_paths):
    paths = np.random.default_rng(0).lognormal(size=(n_paths, 5)).round(1)
    paths[0, 3] = np.nan
    assert_allclose(quantiles(paths, LEVELS), np.quantile(paths, LEVELS, axis=0), rtol=1e-14)


def test_bands_leave_out_paths_with_no_volume():
    paths = np.random.default_rng(0).lognormal(size=(50, 5))
    shares = paths / paths.sum(axis=1, keepdims=True)
    expected = [np.quantile(each, LEVELS, axis=0) for each in (shares, shares.cumsum(axis=1))]
    assert_allclose(share_bands(np.vstack([paths, np.zeros((9, 5))]), LEVELS), expected)
