"""What a symbol gives its population and takes from it, in models that can be solved by hand."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_splinedcs as sd
from bayes_splinedcs.data import TradingHours
from bayes_splinedcs.pooling.learning import trusted
from bayes_splinedcs.pooling.member import PooledSymbol
from bayes_splinedcs.pooling.population import Population, Row
from bayes_splinedcs.spec.design import Design

BLANK = sd.VolumeData.blank(TradingHours.parse(freq="30min", calendar="XNYS"), 40)
NOISE = np.random.default_rng(0).normal(size=len(BLANK))
PLAIN = sd.Pooled(ar=[], level=False, zeros="none", errors="log-normal", fixed={"gamma": 0.0})
POPULATION = Population(
    rows={"sigma": Row(mean=-1.0, slope=0.3, sd=1e-4)},
    links={"sigma": "log"},
    bins=tuple(BLANK.hours.labels),
    log_variance=np.log(0.25),
    log_volume=10.0,
    n_symbols=20,
)


def test_a_symbols_evidence_leaves_its_own_level_unknown():
    """With a regressor far from zero, a known level would tell ten times as much of its slope."""
    x = np.random.default_rng(1).normal(3, 1, len(BLANK))
    log_volume = 9 + 0.2 * x + 0.5 * NOISE
    data = BLANK.with_volume(np.exp(log_volume))
    data = data.with_regressors(pd.DataFrame({"x": x}, data.bins.index))
    level = sd.Prior("Normal", mu=10, sigma=0.3)
    model = PLAIN.replace(fixed={"gamma": 0.0, "sigma": 0.5}, priors={"omega": level})
    evidence = PooledSymbol(model, data).evidence(Design(model, data))

    # Given the slope, log volume is multivariate normal, and the level's doubt is in every entry.
    weights = np.linalg.solve(0.5**2 * np.eye(len(x)) + 0.3**2, x)
    assert evidence.keys == ["coefficient[x]"]
    assert_allclose(evidence.precision, [[weights @ x]], rtol=1e-4)
    assert_allclose(evidence.pull, [weights @ (log_volume - 10)], rtol=1e-4)


@pytest.mark.parametrize("spread", [0.2, 0.9])
def test_a_symbol_takes_the_populations_line_at_its_own_thinness(spread):
    table = spread * NOISE.reshape(40, 13)
    residuals = table - table.mean(0) - table.mean(1, keepdims=True) + table.mean()
    freedom = 39 * 12
    thinness = np.log((residuals**2).sum() / freedom / 0.25) * freedom / (freedom + 30)
    data = BLANK.with_volume(np.exp(10 + table.ravel()))
    fit = PLAIN.replace(population=POPULATION).fit(data, "map", progress=False)
    assert np.log(fit.parameters.loc["sigma", "estimate"]) == pytest.approx(
        -1 + 0.3 * thinness, abs=1e-3
    )


def test_a_young_fit_is_estimated_again_whenever_its_bins_have_doubled():
    data = BLANK.with_volume(np.exp(10 + 0.5 * NOISE))
    model = PLAIN.replace(population=POPULATION)
    fit, sizes = model.fit(data.head(2), "map", progress=False), []
    for n_bins in range(3, 10):
        fit = fit.update(data.head(n_bins))
        sizes.append(len(fit.sample))
    assert sizes == [2, 4, 4, 4, 4, 8, 8]


def test_a_symbol_that_found_no_mode_does_not_teach():
    good, lost = SimpleNamespace(at_a_mode=True), SimpleNamespace(at_a_mode=False)
    assert trusted([lost, good]) == [good]
    assert trusted([lost]) == [lost]
