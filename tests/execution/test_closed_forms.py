"""Schedules and outlooks in a market so simple that each figure can be worked out by hand."""

import numpy as np
import pandas as pd
import pytest
from known_warnings import gaps_today
from numpy.testing import assert_allclose
from scipy import stats
from steady_market import BLANK, MEDIAN, NOISE, SAMPLE, STEADY, TICK, market, model, universe_fit

import bayes_splinedcs as sd

WIDENING = 1.3  # of the outlook's errors
EXACT = {"rule": "ratio", "replanned": False}


def fitted(data, spread=STEADY, bins_today=0):
    fit = model(spread).fit(data.head(SAMPLE), "ml", progress=False)
    return fit.update(data.head(SAMPLE + bins_today)) if bins_today else fit


def minutes(fit, n):
    """The fit after `n` more bars of a minute, each with the usual volume."""
    stamps = pd.date_range(fit.data.future(1).index[0], periods=n, freq="min")
    return fit.update(pd.DataFrame({"volume": MEDIAN / 30, "close": 100.0}, stamps), bar="1min")


def test_the_error_grows_with_every_return_that_passes_while_the_order_is_behind():
    """The window is 10:00 to 11:00 on three days. The order sat out the first."""
    fit = fitted(market(), bins_today=13)
    terms = {"start": "10:00", "end": "11:00", "days": 2, "since": str(fit.data.days[-1].date())}
    behind = np.array([2, 3, 4, 5]) / 6 - np.array([0, 1, 2, 3]) / 4  # as each bin begins
    returns = np.array([2, 1, 12, 1])  # since the bin before, or from now
    expected = WIDENING * TICK * np.sqrt(returns @ behind**2)
    assert fit.outlook(10**5, **terms, **EXACT).tracking_error == pytest.approx(expected, rel=0.02)


def test_the_level_of_volatility_has_a_half_life_of_two_days():
    doubled = 1 + (np.arange(len(BLANK)) >= SAMPLE - 2 * 13)
    since = {"since": str(BLANK.days[39].date())}
    calm, stormy = (
        fitted(market(sizes=sizes)).outlook(10**5, **since, **EXACT).tracking_error
        for sizes in (1, doubled)
    )
    assert (stormy / calm) ** 2 == pytest.approx((1 + 2**2) / 2, rel=0.02)


def test_the_error_is_centred_on_what_would_remain_if_the_price_stood_still():
    data = market(sizes=np.where(np.arange(len(BLANK)) == SAMPLE + 6, 20, 1))
    fit = fitted(data, bins_today=8)
    prices, paid = data.bins.price[SAMPLE : SAMPLE + 8], 100.5
    ours = 0.3 * paid + 0.7 * prices[-1]
    vwap = (prices.sum() + 5 * prices[-1]) / 13
    found = fit.outlook(10_000, traded=3000, paid=paid, **EXACT)
    centre = (found.tracking_lower + found.tracking_upper) / 2
    assert centre == pytest.approx(1e4 * (ours - vwap) / prices[-1], abs=0.2)


@pytest.mark.parametrize("traded", [60_000, 80_000])
def test_with_one_choice_left_planning_anew_changes_nothing(traded):
    """So the outlook must foresee the very slice that the rule takes, lag and all."""
    fit = fitted(market(0.8, sizes=np.exp(0.4 * NOISE)), 0.8, bins_today=11)
    terms = {"traded": traded, "paid": fit.data.bins.price[-1], "rule": "tracking", "patience": 0.1}
    anew, kept = (fit.outlook(100_000, replanned=each, **terms) for each in (True, False))
    assert anew.tracking_error == pytest.approx(kept.tracking_error, rel=1e-4)


def test_the_markets_volume_so_far_includes_the_bin_under_way():
    """At 10:15 a bin and a half of 13 are done. An order that is level keeps the market's pace."""
    fit = minutes(fitted(market(), bins_today=1), 15)
    slices = fit.schedule(130_000, traded=15_000, rule="tracking")["shares"]
    assert_allclose(slices, [5000] + [10_000] * 11, rtol=0.01)


@gaps_today
def test_the_market_is_taken_to_have_traded_as_usual_in_bins_that_are_missing():
    noise = NOISE.copy()
    noise[SAMPLE + 1 : SAMPLE + 3] = np.nan
    fit = fitted(market(noise=noise), bins_today=4)
    slices = fit.schedule(130_000, traded=40_000, rule="tracking")["shares"]
    assert_allclose(slices, [10_000] * 9, rtol=0.01)


@pytest.mark.parametrize("gone", [0, 10, 20])
def test_a_bins_slice_is_sent_evenly_over_its_bars(gone):
    """Each of the 13 bins is due 3,000 shares, which is 100 a minute."""
    fit = fitted(market())
    fit = minutes(fit, gone) if gone else fit
    due = fit.next_slice(13 * 3000, traded=100 * gone, bar="5min", rule="ratio")
    assert due.shares == pytest.approx(500, abs=1)


@pytest.mark.parametrize("gone", [0, 10, 20])
def test_the_last_bin_spreads_what_is_left_evenly_over_its_bars(gone):
    fit = fitted(market(), bins_today=12)
    fit = minutes(fit, gone) if gone else fit
    assert fit.next_slice(10_000, traded=7000, bar="5min").shares == 3000 * 5 / (30 - gone)


def test_a_cap_is_a_part_of_the_median_and_p_exceed_is_the_chance_of_too_little_volume():
    fit, volume = fitted(market(0.5), 0.5), stats.lognorm(0.5, scale=MEDIAN)
    terms = {"max_participation": 0.1, "paths": 20_000}
    plan = fit.schedule(13 * 2000, **terms)
    assert_allclose(plan["p_exceed"], volume.cdf(plan["shares"] / 0.1), atol=0.012)
    room = 13 * 0.1 * MEDIAN
    assert fit.schedule(0.99 * room, **terms)["shares"].sum() == 0.99 * room
    with pytest.raises(sd.InputError, match="do not fit"):
        fit.schedule(1.01 * room, **terms)


def test_a_books_outlook_counts_what_each_order_paid():
    data = market()
    fits = universe_fit(data).update(sd.Universe({"A": data.head(SAMPLE + 8)}).to_frame())
    last = data.bins.price[SAMPLE + 7]
    orders = pd.DataFrame({"symbol": "A", "shares": 1000, "traded": 600, "paid": [100.0, 101.0]})
    cheap, dear = fits.outlook(orders)["tracking_upper"]
    assert dear - cheap == pytest.approx(1e4 * 0.6 * 1.0 / last)


@pytest.mark.filterwarnings("ignore:.*deserve a look")
@pytest.mark.parametrize("aware", [True, False])
@pytest.mark.parametrize("zone", [None, "UTC", "America/New_York", "Asia/Tokyo"])
@pytest.mark.filterwarnings("ignore:Volume hardly changes")
def test_now_is_the_same_moment_in_any_zone(zone, aware):
    bars = market().to_frame().tz_localize("America/New_York")
    data = sd.read_volume(bars if aware else bars.tz_localize(None), calendar="XNYS")
    now = bars.index[SAMPLE + 3]
    now = now.tz_convert(zone) if zone else now.tz_localize(None)
    book = universe_fit(data).schedule({"A": 1000}, now=now)
    assert f"{book['start'].iloc[0]:%F %R}" == f"{bars.index[SAMPLE]:%F} 11:00"


@pytest.mark.filterwarnings("ignore:.*deserve a look")
@pytest.mark.parametrize(("now", "start"), [("09:59:59", "09:30"), ("10:00:00", "10:00")])
def test_a_bin_with_no_bar_gets_no_shares_from_the_moment_that_it_ends(now, start):
    day = f"{BLANK.days[40]:%F}"
    book = universe_fit(market()).schedule({"A": 1000}, now=f"{day} {now}")
    assert f"{book.index[0]:%F %R}" == f"{day} {start}"
    assert book["shares"].sum() == 1000
