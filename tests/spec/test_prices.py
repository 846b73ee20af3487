"""Price effects read only past prices, have no units, and leave room for prices not yet seen."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bayes_splinedcs as sd
from bayes_splinedcs.inference.simulation import true_draws
from bayes_splinedcs.recursion.draws import LAW, LOG_SCALE
from bayes_splinedcs.spec.equations.prices import EFFECTS

PLAIN = sd.SplineDCS(ar=[sd.AR()])
MODEL = PLAIN.replace(prices=tuple(EFFECTS), default_priors="firm")
NONE = {f"price_{name}_effect": 0.0 for terms in EFFECTS.values() for name in terms}
TRUE = NONE | {"price_near_high_effect": 0.6, "price_move_effect": 0.5}
DATA = MODEL.replace(values=TRUE).simulate(150, seed=0, freq="30min")
BINS = replace(
    DATA.bins,
    open=DATA.bins.price * 0.999,
    high=DATA.bins.price * 1.001,
    low=DATA.bins.price * 0.998,
)


def log_scale(bins, model=MODEL):
    return true_draws(model, DATA).at_start().record(bins, LAW.stop)[1][LOG_SCALE, 0]


def times(bins, factor):
    return replace(bins, **{x: getattr(bins, x) * factor for x in ("open", "high", "low", "price")})


@pytest.mark.parametrize("t", [130, 135, 142])  # a day's first bin, a middle one and its last
def test_a_bars_prices_act_only_after_it(t):
    before, after = log_scale(BINS), log_scale(times(BINS, 1 + 0.03 * (np.arange(len(BINS)) >= t)))
    assert_array_equal(after[: t + 1], before[: t + 1])
    assert after[t + 1] != before[t + 1]


def test_the_currency_and_the_volatility_do_not_matter():
    assert_allclose(log_scale(times(BINS, 150.0)), log_scale(BINS), atol=1e-6)
    cubed = replace(BINS, **{x: getattr(BINS, x) ** 3 for x in ("open", "high", "low", "price")})
    assert_allclose(log_scale(cubed), log_scale(BINS), atol=1e-3)


@pytest.mark.parametrize("price", [np.nan, 0.0, -5.0])
def test_without_prices_the_model_is_the_plain_one(price):
    bins = replace(times(BINS, 0), price=np.full(len(BINS), price), return_sign=0 * BINS.volume)
    assert_allclose(log_scale(bins), log_scale(bins, PLAIN), atol=1e-9)


def test_a_fit_without_prices_says_so():
    with pytest.warns(sd.DataWarning, match="no prices"):
        MODEL.fit(DATA.select_days(0, 20).with_volume(DATA.bins.volume[:260]), "map", starts=1)


@pytest.mark.parametrize(
    ("name", "raised", "lowered"),
    [("near_high", 0.01, -0.01), ("near_low", -0.01, 0.01), ("move", 0.05, 0.0)],
)
def test_each_effect_has_the_sign_of_its_name(name, raised, lowered):
    def after_a_move(size):
        bins = DATA.bins[:1000]
        price = np.append(bins.price[:-3], [bins.price[-4] * np.exp(size)] * 3)
        price[-2] *= np.exp(size)
        model = MODEL.replace(values=NONE | {f"price_{name}_effect": 0.5})
        return log_scale(replace(bins, price=price), model)[-1]

    assert after_a_move(raised) > after_a_move(lowered) + 0.1


@pytest.mark.slow
def test_a_fit_finds_the_effects_that_were_simulated():
    found = MODEL.fit(DATA, "map", starts=1).parameters
    priors = dict.fromkeys(TRUE, sd.Prior("Normal", mu=0, sigma=2))
    loose = MODEL.replace(priors=priors).fit(DATA, "map", starts=1).parameters.loc[list(TRUE)]
    assert (np.abs(loose["estimate"] - list(TRUE.values())) < 3.5 * loose["sd"]).all()
    assert found.loc["price_near_high_effect", "estimate"] > 0.35


@pytest.mark.slow
def test_paths_spread_as_volume_does_when_its_prices_are_not_known():
    model = MODEL.replace(values=NONE | {"price_near_high_effect": 2.0})
    data = model.simulate(250, seed=1, freq="30min")
    blank = sd.VolumeData.blank(data.hours, 1)  # on which values left out are those simulated
    predictor, errors, spreads = true_draws(model, blank).at_start(), [], []
    for number, day in enumerate(data.bins.by_day()):
        if number >= 20:
            paths = predictor.paths(day.unobserved(), 200, 0)[:, 3:]
            logs = np.log(np.where(paths > 0, paths, np.nan))
            volume = np.where(day.volume > 0, day.volume, np.nan)[3:]
            errors.append(np.log(volume) - np.nanmean(logs, axis=0))
            spreads.append(np.nanvar(logs, axis=0))
        predictor = predictor.observe(day)
    # Prices make over half of this variance.
    assert np.nanvar(errors) / np.mean(spreads) == pytest.approx(1, abs=0.12)
    assert abs(np.nanmean(errors)) < 0.06
