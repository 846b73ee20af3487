"""The scan and the kernel, run on one draw without the wait for PyTensor's compiler."""

import numpy as np
import pytensor
import pytensor.tensor as pt
from numpy.testing import assert_allclose

from bayes_splinedcs.recursion import op, scan
from bayes_splinedcs.recursion.coefficients import series_of


def interpreted(engine, layout, series):
    """The weighted log-likelihood and its gradient."""
    c, weights = pt.dvector(), pt.dvector()
    total = engine.log_likelihood(layout, series, c) @ weights
    return pytensor.function([c, weights], [total, pt.grad(total, c)], mode="FAST_COMPILE")


def both_engines(draws, data):
    series = series_of(draws.design, data.bins)
    return [interpreted(engine, draws.layout, series) for engine in (op, scan)]


def assert_same_gradients(fused, scanned):
    assert_allclose(fused, scanned, rtol=1e-8, atol=1e-11 * np.abs(scanned).max())


def agreed_log_likelihood(draws, data):
    """Once both engines have given the same one, and the same gradient."""
    fused, scanned = (run(draws.c[0], np.ones(len(data))) for run in both_engines(draws, data))
    assert np.isfinite(fused[1]).all()
    assert_allclose(fused[0], scanned[0], rtol=1e-9)
    assert_same_gradients(fused[1], scanned[1])
    return fused[0]
