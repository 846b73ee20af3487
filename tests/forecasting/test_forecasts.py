import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from samples import at_values, roughened
from scipy import stats
from tiers import sweep

import bayes_splinedcs as sd

BASE = sd.SplineDCS().simulate(12, seed=0, freq="30min", calendar="XNYS", start="2024-11-11")
EVERYTHING = sd.SplineDCS(
    drift=True,
    ar=[sd.AR(order=2, asymmetry=True), sd.AR(asymmetry=True)],
    spline=sd.Spline(dynamic=True),
    values={"kappa_star": (0.01, 0.004, -0.004, -0.005, 0.0), "kappa_mu": 0.01, "beta": 0.002}
    | {"kappa_beta": 2e-4, "kappa_asym_1": 0.01, "kappa_asym_2": -0.02, "p_zero": 0.08}
    | {"kappa_event": (0.8, 0.3), "kappa_eta_1": 0.05, "kappa_eta_2": 0.08},
)
VARIANTS = {
    "gb2": EVERYTHING,
    "generalised gamma": EVERYTHING.replace(errors="generalised-gamma"),
    "log-normal": EVERYTHING.replace(errors="log-normal"),
    "adaptive": sd.load_model("adaptive").replace(
        values={"kappa_own": 0.05, "kappa_near": 0.2, "p_zero": 0.05}
    ),
}


def with_future_events(data):
    times = data.bins.index[[20, 70]].append(data.future(2).index[[3, 15]])
    return data.with_events(pd.DataFrame({"timestamp": times, "category": ["High", "Low"] * 2}))


@pytest.fixture(scope="module")
def fit():
    return at_values(sd.SplineDCS(), BASE.select_days(0, 10))


@pytest.mark.filterwarnings("ignore:The regressor 'news' ends")
@pytest.mark.parametrize("name", sweep(VARIANTS, quick=["gb2"]))
def test_analytic_means_agree_with_simulation(name):
    data = with_future_events(roughened(BASE.select_days(0, 8), zeros=0.02))
    forecast = at_values(VARIANTS[name].replace(unusual_days=False), data).forecast(3, paths=60_000)
    paths = forecast.paths.to_numpy()
    assert (np.abs(forecast.mean - paths.mean(axis=0)) < 4 * stats.sem(paths)).all()
    assert stats.sem(paths / paths.mean(axis=0)).max() < 0.02


def test_the_second_bins_mean_is_the_closed_form():
    values = {
        "omega": 0.0,
        "gamma": 0.0,
        "kappa_mu": 0.6,
        "nu": 3.0,
        "xi": 1.5,
        "zeta": 2.0,
        "p_zero": 0.1,
    }
    blank = BASE.with_volume(BASE.bins.volume * np.nan)
    mean = at_values(sd.SplineDCS(ar=[], values=values), blank).forecast().mean
    law = sd.ErrorDistribution.named("gb2", 0.1, nu=3.0, xi=1.5, zeta=2.0)
    assert_allclose(mean[:3], law.moment(1) * law.score_mgf(0.6) ** np.arange(3), rtol=1e-10)


@pytest.mark.slow
def test_means_with_moving_zeros_agree_with_paths():
    model = sd.SplineDCS(zeros="moving", fixed={"zero_logit": 0.0, "zero_slope": -2.0})
    forecast = at_values(model, BASE).forecast(2, paths=60_000, seed=1)
    assert_allclose(forecast.mean, forecast.paths.mean("path"), rtol=0.04)


def test_weights_exist_when_the_mean_does_not():
    heavy = at_values(sd.SplineDCS(values={"nu": 2.0, "zeta": 0.4}), BASE)
    assert np.isinf(heavy.forecast().mean).all()
    for rule in ("ratio", "share"):
        weights = heavy.vwap_weights(rule)["weight"]
        assert (weights > 0).all()
        assert weights.sum() == pytest.approx(1)


def test_timestamps_skip_the_holiday_and_respect_the_half_day():
    index = at_values(sd.SplineDCS(), BASE).forecast(3).mean.index
    last = pd.Series(index, index.strftime("%m-%d")).groupby(level=0).max().dt.strftime("%H:%M")
    assert last.to_dict() == {"11-27": "15:30", "11-29": "12:30", "12-02": "15:30"}


def test_a_missing_bin_adds_no_likelihood_and_is_not_a_zero():
    volume = BASE.bins.volume.copy()
    shorter = at_values(sd.SplineDCS(), BASE.head(len(BASE) - 1))
    totals = {}
    for last in (np.nan, 0.0):
        volume[-1] = last
        totals[str(last)] = shorter.model.fit(
            BASE.with_volume(volume), progress=False
        ).log_likelihood
    assert totals["nan"] == pytest.approx(shorter.log_likelihood)
    assert totals["0.0"] == pytest.approx(totals["nan"] + np.log(shorter.model.fixed["p_zero"][0]))


@pytest.mark.parametrize("name", sweep(["gb2", "adaptive"], quick=["adaptive"]))
def test_updating_bar_by_bar_equals_filtering_at_once_across_a_save(name, tmp_path):
    data = roughened(BASE, gaps=0.0)
    live = at_values(VARIANTS[name], data.select_days(0, 9))
    at_once = live.update(data.head(len(data) - 5))
    bars = data.to_frame().iloc[len(live.sample) : -5]
    for i in range(len(bars)):
        live = live.update(bars.iloc[max(i - 2 * (i % 2), 0) : i + 1])  # every other one overlaps
        if i == 17:
            live.save(tmp_path / "fit.nc")
            live = sd.load_fit(tmp_path / "fit.nc")
    from_scratch = live.draws.at_start().observe(data.bins[:-5])
    for other in (at_once.predictor, from_scratch):
        assert_allclose(live.predictor.states, other.states, rtol=1e-12)
    pd.testing.assert_frame_equal(live.schedule(5000), at_once.schedule(5000))


def test_a_late_bar_takes_its_place_and_the_original_fit_is_untouched(fit):
    bars, before = BASE.select_days(10, 11).to_series(), fit.forecast().mean
    shuffled = fit.update(bars.iloc[[0, 1, 3]]).update(bars.iloc[[2]]).update(bars.iloc[:4])
    assert_allclose(shuffled.forecast().mean, fit.update(bars.iloc[:4]).forecast().mean)
    assert_array_equal(fit.forecast().mean, before)


@pytest.mark.slow
@pytest.mark.xdist_group("posterior")
def test_every_posterior_draw_carries_its_own_state(posterior):
    one = posterior.draws.take([1234]).at_start().observe(posterior.sample.bins)
    assert_allclose(posterior.predictor.states[1234], one.states[0])
    forecast = posterior.forecast(paths=40_000)
    assert (
        np.abs(forecast.mean - forecast.paths.mean("path")) < 4 * stats.sem(forecast.paths)
    ).all()


def test_an_update_brings_later_events_and_regressors(tmp_path):
    model = sd.SplineDCS(values={"coefficient": 0.5, "kappa_event": 1.0})
    flow = pd.Series(np.linspace(1, 2, 12), BASE.days, name="flow")
    news = pd.DataFrame({"time": BASE.bins.index[[5, 135, 150]]})
    informed = at_values(model, BASE.with_events(news).with_regressors(flow).select_days(0, 10))
    sample = BASE.select_days(0, 10).with_events(news[:1]).with_regressors(flow[:10])
    morning = BASE.select_days(10, 11).to_series()[:8]
    stale = informed.model.fit(sample, progress=False).update(morning)
    with pytest.warns(sd.DataWarning, match="'flow' ends before"):
        stale.schedule()

    revised = flow.where(flow.index != flow.index[3], 9.0)  # the sample stays as it was fitted
    stale.update(stale.data.with_events(news).with_regressors(revised)).save(tmp_path / "fit.nc")
    expected = informed.update(morning).forecast(2).mean
    assert_allclose(sd.load_fit(tmp_path / "fit.nc").forecast(2).mean, expected)
    with pytest.warns(sd.DataWarning, match="Ignored 'other'"):
        stale.update(stale.data.with_regressors(flow.rename("other")))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.forecast(0), "days"),
        (lambda fit: fit.forecast(1000, paths=10**5), "exceed the limit"),
        (lambda fit: fit.vwap_weights("shares"), "Did you mean 'share'"),
        (lambda fit: fit.vwap_weights(interval=90), "between 0 and 1"),
        (lambda fit: fit.schedule(100, traded=200), "traded"),
        (lambda fit: fit.schedule(lot=100), "give shares"),
        (lambda fit: fit.forecast(seed=None), "seed is a whole number"),
        (lambda fit: fit.replicate(0), "draws is a whole number"),
    ],
)
def test_bad_requests_are_named(fit, call, message):
    with pytest.raises(sd.InputError, match=message):
        call(fit)
