"""Updates that bring a surprise, and an order traded bar by bar."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from exchanges import market_bars, sessions_between
from numpy.testing import assert_allclose
from samples import at_values
from tiers import sweep

import bayes_splinedcs as sd

pytestmark = [
    pytest.mark.filterwarnings("error::bayes_splinedcs.DataWarning"),
    pytest.mark.xdist_group("live"),
]
MODELS = ["rolling-mean", "kalman", "arma", "cmem", "static", "adaptive"]
SPLIT = "2024-05-23:4"


@pytest.fixture(scope="module")
def minutes():
    volume = market_bars("XNYS", sessions_between("XNYS", "2024-04-15", "2024-05-24"), "1min")
    close = np.round(100 + np.random.default_rng(0).normal(0, 0.02, len(volume)).cumsum(), 2)
    return pd.DataFrame({"volume": volume, "close": close}).tz_localize(None)


def wider(minutes, width):
    return minutes.resample(width).agg({"volume": "sum", "close": "last"}).dropna()


@pytest.fixture(scope="module")
def bars(minutes):
    return wider(minutes, "30min")


def fitted(name, data):
    model = sd.load_model(name)
    return at_values(model, data) if name == "static" else model.fit(data, "map", progress=False)


@pytest.fixture(scope="module")
def fit_of(bars):
    """A function that gives a model's fit, and makes only those that are asked for."""
    data = sd.read_volume(bars[:"2024-05-21"])
    return cache(lambda name: fitted(name, data))


@pytest.mark.parametrize("name", sweep(MODELS, quick=["rolling-mean", "static"]))
def test_a_stated_split_multiplies_every_forecast(name, fit_of, bars, tmp_path):
    before, after = bars.loc["2024-05-22"], bars.loc["2024-05-23":]
    fit, split = fit_of(name), after * [4, 0.25]
    expected = fit.update(pd.concat([before, after]))
    told_with_bars = fit.update(pd.concat([before, split]), splits=SPLIT)
    told_ahead = fit.update(before).update(splits=SPLIT)
    assert_allclose(told_ahead.forecast().mean, 4 * fit.update(before).forecast().mean, rtol=1e-8)
    told_ahead.save(tmp_path / "fit.nc")
    told_twice = sd.load_fit(tmp_path / "fit.nc").update(split, splits=SPLIT)
    with pytest.warns(sd.DataWarning, match=f"splits={SPLIT}"):
        told_late = fit.update(before).update(split)
    for found in (told_with_bars, told_twice, told_late.update(splits=SPLIT)):
        assert_allclose(found.data.bins.volume, 4 * expected.data.bins.volume)
        assert_allclose(found.forecast().to_frame(), 4 * expected.forecast().to_frame(), rtol=1e-8)


def test_a_split_that_cannot_be_honoured(fit_of):
    fit = fit_of("rolling-mean")
    with pytest.raises(sd.InputError, match="within the fitted sample"):
        fit.update(splits="2024-05-01:2")
    with pytest.raises(sd.InputError, match="was applied as 2"):
        fit.update(splits="2024-05-22:2").update(splits="2024-05-22:3")
    with pytest.warns(sd.DataWarning, match="still to come"):
        fit.update(splits="2024-06-10:2").forecast()


def longer(day):
    extra = day[-2:].shift(freq="1h")
    return pd.concat([day, extra])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda new: new[["volume"]] * 10, "Volume from 2024-05-22 is .* times.*splits"),
        (lambda new: new * [1, 0.42], "price goes from.*this symbol's"),
        (lambda new: new[:1] * [4, 0.25], "as in a split"),
        (
            lambda new: new.assign(volume=new["volume"].mask(new.index.hour == 11, 0)),
            "zeros=missing",
        ),
        (lambda new: longer(new.loc["2024-05-22"]), "heavily outside 09:30-16:00"),
        (lambda new: new.between_time("09:30", "14:30"), "stop at 15:00"),
    ],
    ids=range(6),
)
def test_an_update_warns_of_a_surprise(change, message, fit_of, bars):
    with pytest.warns(sd.DataWarning, match=message):
        fit = fit_of("rolling-mean").update(change(bars.loc["2024-05-22":]))
    assert bool(fit.data.report["cautions"]) == (":00" in message)  # new hours outlast the update


def test_another_symbols_rows_are_refused(bars):
    data = sd.read_volume(bars[:-13].assign(symbol="AAA"))
    with pytest.raises(sd.InputError, match="There are: BBB"):
        data.extend(bars[-13:].assign(symbol="BBB"))


@pytest.mark.parametrize("name", sweep(MODELS, quick=["rolling-mean", "static"]))
def test_idle_time_gets_nothing_under_any_model(name, bars):
    bars = bars.drop(bars.between_time("15:00", "15:00").index)
    fit = fitted(name, sd.read_volume(bars, calendar="XNYS"))
    schedule = fit.schedule(50_050, lot=100)
    assert schedule["weight"].eq(0).tolist() == [False] * 11 + [True, False]
    assert (schedule["shares"].iloc[11], fit.forecast().mean.iloc[11]) == (0, 0)
    assert fit.vwap_weights("ratio")["weight"].iloc[11] == 0


def trade(fit, feed, width, shares, **order):
    sent, done = {}, 0
    for row in range(len(feed)):
        piece = fit.next_slice(shares, traded=done, bar=width, paths=300, **order)
        assert feed.index[row] <= piece.start < piece.end <= feed.index[row] + pd.Timedelta(width)
        sent[piece.start], done = piece.shares, done + piece.shares
        fit = fit.update(feed[row : row + 1], bar=width)
    return pd.Series(sent)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "shares", "order"),
    [
        ("adaptive", 1e5, {}),
        ("adaptive", 1e5, {"rule": "tracking", "lot": 100}),
        ("kalman", 25_050, {"lot": 100, "start": "10:10", "end": "13:45"}),
        ("kalman", 150_000, {"max_participation": 0.3, "end": "15:00"}),
    ],
)
def test_each_bin_gets_the_same_slice_from_bars_of_any_width(name, shares, order, fit_of, minutes):
    fit, today = fit_of(name), minutes.loc["2024-05-22"]
    sent = {
        width: trade(fit, wider(today, width), width, shares, **order)
        for width in ("30min", "5min", "1min")
    }
    whole = sent["30min"]
    assert whole.sum() == shares
    assert whole[whole > 0].iloc[0] == fit.schedule(shares, paths=300, **order)["shares"].iloc[0]
    for width in ("5min", "1min"):
        assert sent[width].resample("30min").sum().tolist() == whole.tolist()
    # Within a bin the pace is even, and nothing is sent outside the window.
    assert np.ptp(sent["1min"].between_time("11:00", "11:29")) <= order.get("lot", 1)
    window = sent["1min"].between_time(
        order.get("start", "09:30"), order.get("end", "16:00"), "left"
    )
    assert window.sum() == shares


@pytest.mark.parametrize("name", sweep(MODELS, quick=["rolling-mean", "static"]))
def test_a_surge_counts_before_its_bin_closes(name, fit_of, minutes):
    today = minutes.loc["2024-05-22"]
    fit = fit_of(name).update(today[:60], bar="1min")
    calm, surged = (fit.update(today[60:75] * [k, 1], bar="1min") for k in (1, 10))
    rise = surged.remaining_volume()["mean"] / calm.remaining_volume()["mean"]
    assert rise > 1.05
    weights = [each.vwap_weights("ratio", interval=None)["weight"] for each in (surged, calm)]
    assert rise * weights[0].iloc[0] > 2 * weights[1].iloc[0]  # the rest of the bin itself
    seen, whole = 10 * today["volume"][60:75].sum(), surged.forecast().mean
    assert whole.sum() == pytest.approx(seen + surged.remaining_volume()["mean"])
    assert (whole.iloc[1] > 1.05 * calm.forecast().mean.iloc[1]) == (name != "rolling-mean")


@pytest.mark.slow
def test_rows_say_what_time_they_cover(fit_of, minutes):
    fit = fit_of("kalman").update(minutes.loc["2024-05-22"][:10], bar="1min")
    schedule = fit.schedule(1e3, end="10:45")
    assert schedule["start"].dt.strftime("%R").tolist() == ["09:40", "10:00", "10:30"]
    assert schedule["end"].dt.strftime("%R").tolist() == ["10:00", "10:30", "10:45"]
    with pytest.raises(sd.InputError, match="No bin between"):
        fit.next_slice(100, end="09:35")
    with pytest.raises(sd.InputError, match="whole number"):
        fit.schedule(10.5)
