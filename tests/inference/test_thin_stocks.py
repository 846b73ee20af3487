"""The warning that zeros mislead the papers' score, its remedy, and the default model's bands."""

import numpy as np
import pandas as pd
import pytest
from markets import market_file
from samples import at_values

import bayes_splinedcs as sd
from bayes_splinedcs.inference.zero_scores import complaint

DYNAMIC = sd.load_model("dynamic")
SHAPES = {"nu": 2.0, "xi": 1.5, "zeta": 1.5}
MOVING = {"zeros": "moving", "fixed": {"zero_logit": -1.4}}
LIQUID = DYNAMIC.replace(values=SHAPES | {"p_zero": 1e-9}).simulate(100, seed=0, freq="30min")


def with_zeros(share):
    traded = np.random.default_rng(0).random(len(LIQUID)) > share
    return LIQUID.with_volume(LIQUID.bins.volume * traded)


def complaint_about(model, data):
    return complaint(at_values(model, data).draws, data.bins)


def test_the_warning_gives_the_mean_score_of_the_papers():
    data = with_zeros(0.2)
    # Fits to thin stocks give the level almost no gain, since it would sink with the scores.
    model = DYNAMIC.replace(values=SHAPES | {"kappa_mu": 0.0, "kappa_star": 0.0})
    residual = at_values(model, data).components()["residual"] ** SHAPES["nu"]
    # Ito's score, nu (xi + zeta) b - nu xi, which is -nu xi at a zero.
    mean_score = (6 * residual / (1 + residual) - 3).mean()
    message = complaint_about(model, data)
    assert f"The mean score is {mean_score:.2g} " in message
    assert "kappa* measures that trend" in message
    static = sd.SplineDCS(values=SHAPES | {"kappa_mu": 0.0})
    assert "kappa*" not in complaint_about(static, data)


@pytest.mark.parametrize(
    ("changes", "share"),
    [({}, 0.0), ({}, 0.005), (MOVING, 0.2), ({"errors": "log-normal"}, 0.2)],
)
def test_there_is_no_warning_where_zeros_do_not_pull_the_score(changes, share):
    assert complaint_about(DYNAMIC.replace(level=False, **changes), with_zeros(share)) is None


def test_a_low_score_is_not_blamed_on_a_few_zeros():
    omega = np.log(LIQUID.bins.volume).mean() + 0.5
    too_high = sd.SplineDCS(level=False, ar=[sd.AR()], values=SHAPES | {"omega": omega})
    assert at_values(too_high, LIQUID).components()["score"].mean() < -0.2
    assert complaint_about(too_high, with_zeros(0.002)) is None


def vietnamese(ticker):
    path = market_file("minutes/vietnam_2024_2025_1min.parquet")
    own = pd.read_parquet(path, filters=[("ticker", "==", ticker)]).drop(columns="ticker")
    return sd.read_volume(
        own.assign(time=own["time"] + pd.Timedelta("7h")),
        freq="15min",
        absent="zero",
        hours="09:15-11:30,13:00-14:30",
        auction="20min",
        calendar="none",
    )


@pytest.mark.slow
@pytest.mark.parametrize("ticker", ["CKG", "DHG", "FMC"])
@pytest.mark.filterwarnings("ignore::bayes_splinedcs.DataWarning")
def test_a_thin_stock_is_warned_of_and_the_advice_cures_it(ticker):
    sample = vietnamese(ticker).select_days(0, 150)
    papers = DYNAMIC.fit(sample, "ml", progress=False)
    assert any('zeros="moving"' in warning for warning in papers.summary().warnings)
    assert sd.pit(papers).verdict.startswith("Uniform but autocorrelated")

    cured = DYNAMIC.replace(zeros="moving").fit(sample, "ml", progress=False)
    scores = cured.components()["score"]
    assert cured.converged
    assert abs(scores.mean()) < 2.5 * scores.sem()
    assert cured.log_likelihood > papers.log_likelihood + 50
    assert sd.pit(cured).calibrated


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_splinedcs.DataWarning")
def test_the_bands_of_a_thin_stock_cover_its_later_days():
    data = vietnamese("CKG")
    fit = sd.load_model().fit(data.select_days(0, 150), "map", progress=False)
    covered = []
    for number in range(150, data.n_days):
        bands = fit.schedule()[:-1]  # the last bin always ends at 1
        volume = data.select_days(number, number + 1).bins.volume
        realised = np.cumsum(volume)[:-1] / volume.sum()
        covered += [
            (bands["cumulative_lower"] <= realised) & (realised <= bands["cumulative_upper"])
        ]
        fit = fit.update(data.select_days(number, number + 1))
    assert 0.87 < np.mean(covered) < 0.93
