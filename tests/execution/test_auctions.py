"""An auction gets its shares while it still takes orders, unless the order stays out of it."""

from contextlib import closing
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from auction_markets import (
    A_MINUTE,
    AT_THE_CLOSE,
    CLOSING_MINUTES,
    EARLY,
    LATE,
    MARKETS,
    OPENING_MINUTES,
    TODAY,
    TOMORROW,
    at,
    bars,
    bars_of,
    density_fit,
    profile_fit,
    read,
)

import bayes_splinedcs as sd
from bayes_splinedcs.desk.review_folder import review_of_folder

SHARES = 70_000
SEPARATE = MARKETS["late print, separate"]
WIDE = MARKETS["wide bars"]


def steps(market, bar=None):
    """Today's bars one by one, with the time at which each ends."""
    table = bars_of(market)
    width = pd.Timedelta(bar or market.bar)
    table = table.groupby(table["timestamp"].dt.floor(width), as_index=True)["volume"].sum()
    for time, volume in table.items():
        yield time + width, pd.DataFrame({"timestamp": [time], "volume": [volume], "close": 100.0})


def by_a_fit(fit, market, bar=None, shares=SHARES, **terms):
    """The slices of a client that asks before each bar, and trades each slice in full."""
    bar = bar or market.bar
    slices = []
    for _, row in steps(market, bar):
        traded = sum(each.shares for each in slices)
        if traded < shares:
            slices.append(fit.next_slice(shares, traded=traded, bar=bar, **terms))
        fit = fit.update(row, bar=bar)
    return [each for each in slices if each.shares]


class Client:
    """It sends a desk today's bars, and has one order there."""

    def __init__(self, fit, market, folder, clock="feed", **terms):
        self.market = market
        self.now = at("08:00")
        own_clock = clock if clock == "feed" else lambda: self.now
        self.desk = sd.Desk(sd.UniverseFit.of([fit]), folder, clock=own_clock, bar=market.bar)
        self.desk.add_orders([{"id": "1", "symbol": "A", "side": "buy", "shares": SHARES} | terms])
        self.filled = 0

    def close(self):
        self.desk.close()

    def send_bars(self, until):
        table = bars_of(self.market)
        self.now = at(until)
        self.desk.add_bars(table[table["timestamp"] < self.now].assign(symbol="A"))

    def follow_targets(self):
        """Each slice that adds to the order, with the time at which it was served."""
        served = []
        for ends, row in steps(self.market):
            for each in self.desk.slices():
                if each.target > self.filled:
                    served.append((self.now, each))
                    fill = {"id": str(ends), "order_id": "1", "timestamp": row["timestamp"][0]}
                    self.desk.add_fills(
                        [fill | {"shares": each.target - self.filled, "price": 100}]
                    )
                    self.filled = each.target
            self.now = ends
            self.desk.add_bars(row.assign(symbol="A"))
        return served


def fair_shares(market, minutes, left_out=0):
    """What an order is due of so many minutes' volume, if it is spread like the day's."""
    trading = (at(market.stops) - at(market.begins)) / pd.Timedelta("1min")
    whole_day = trading + CLOSING_MINUTES + OPENING_MINUTES * bool(market.opening)
    return pytest.approx(SHARES * minutes / (whole_day - left_out), rel=0.03)


def check_day(slices, market):
    assert sum(each.shares for each in slices) == SHARES
    assert all(one.end <= other.start for one, other in pairwise(slices))
    first, *between, last = slices
    assert last.start < last.end == last.auction_time == at(market.closing)
    assert last.auction_shares == fair_shares(market, CLOSING_MINUTES)
    assert not any(each.auction_shares for each in between)
    if market.opening:
        assert first.start < first.auction_time == at(market.opening)
        assert first.auction_shares == first.shares == fair_shares(market, OPENING_MINUTES)
    if market.bar == "1min":
        assert all(each.shares == fair_shares(market, 1) for each in between)


@pytest.mark.slow
@pytest.mark.parametrize("name", MARKETS)
def test_a_fit_gives_each_auction_its_shares_in_time(name):
    market = MARKETS[name]
    check_day(by_a_fit(profile_fit(market), market), market)


@pytest.mark.slow
@pytest.mark.parametrize("clock", ["feed", "callable"])
@pytest.mark.parametrize("name", MARKETS)
def test_a_desk_serves_each_auction_before_it_prints(name, clock, tmp_path):
    market = MARKETS[name]
    with closing(Client(profile_fit(market), market, tmp_path, clock)) as client:
        served = client.follow_targets()
        assert client.desk.order("1").status == "filled"
    check_day([each for _, each in served], market)
    assert all(time < each.auction_time for time, each in served if each.auction_shares)


@pytest.mark.slow
@pytest.mark.parametrize("market", [LATE, SEPARATE])
def test_live_bars_may_be_wider_than_the_fitted_ones(market):
    fit = profile_fit(market)
    first, *_, last = by_a_fit(fit, market, bar="5min")
    assert (first.start, first.end) == (at("10:14"), at("10:20"))
    assert first.auction_shares == fair_shares(market, OPENING_MINUTES)
    assert (last.start, last.end) == (at("10:30"), at("10:45"))
    assert last.shares == fair_shares(market, CLOSING_MINUTES)

    for _, row in steps(market, "5min"):
        fit = fit.update(row, bar="5min")
    assert fit.data.to_series()[TODAY:].sum() == bars_of(market)["volume"].sum()


@pytest.mark.parametrize("clock", ["feed", "callable"])
def test_all_that_is_left_goes_to_the_call_and_then_the_order_expires(clock, tmp_path):
    with closing(Client(profile_fit(LATE), LATE, tmp_path, clock)) as client:
        client.send_bars(until="10:31")  # with a stray row at 10:30
        (call,) = client.desk.slices()
        assert (call.start, call.end) == (at("10:30"), at("10:45"))
        assert call.shares == call.auction_shares == call.target == SHARES
        client.now = at("10:44")
        assert client.desk.slices() == [call]
        client.send_bars(until="10:46")
        assert client.desk.order("1").status == "expired"


def test_the_clock_reaches_the_call_of_a_symbol_that_has_gone_quiet(tmp_path):
    with closing(Client(profile_fit(LATE), LATE, tmp_path, "callable")) as client:
        client.send_bars(until="10:19")
        client.now = at("10:35")
        (call,) = client.desk.slices()
        assert (call.start, call.end, call.target) == (at("10:30"), at("10:45"), SHARES)


@pytest.mark.slow
def test_an_empty_auction_does_not_hold_up_the_next_day(tmp_path):
    with closing(Client(profile_fit(LATE), LATE, tmp_path, days=2)) as client:
        client.send_bars(until="10:30")
        client.desk.add_bars(bars_of(LATE, TOMORROW)[:1].assign(symbol="A"))
        assert client.desk.slices()[0].start == at("10:16", TOMORROW)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["hours run on", "wide bars, separate"])
def test_an_order_expires_at_the_print_though_its_bin_runs_on(name, tmp_path):
    market = MARKETS[name]
    with closing(Client(profile_fit(market), market, tmp_path, "callable")) as client:
        client.send_bars(until=market.closing)
        assert (client.desk.order("1").status, client.desk.slices()) == ("expired", [])


def test_an_order_that_comes_after_the_opening_has_no_shares_for_it(tmp_path):
    with closing(
        Client(profile_fit(LATE), LATE._replace(bar="5min"), tmp_path, "callable")
    ) as client:
        client.now = at("10:17")
        (first,) = client.desk.slices()
        assert (first.start, first.end, first.auction_time) == (at("10:16"), at("10:20"), None)


@pytest.mark.slow
@pytest.mark.parametrize("freq", ["5min", "1min"])
def test_a_day_is_not_over_until_its_auction(freq):
    today = bars_of(LATE)
    before_the_call = today[today["timestamp"] < at("10:30")]
    waiting, _ = read(LATE, freq=freq).extend(before_the_call)
    corrected, _ = waiting.extend(before_the_call[3:5])
    for data in (waiting, corrected, read(LATE, until=at("10:30"), freq=freq)):
        assert data.future().index[0].normalize() == TODAY
        printed, _ = data.extend(today[-2:])
        assert printed.to_series().equals(read(LATE, until=TOMORROW, freq=freq).to_series())
    for said in (str(TODAY.date()), str(at("10:45"))):
        assert waiting.extend(complete_until=said)[0].future().index[0] == at("10:15", TOMORROW)


@pytest.mark.slow
def test_the_call_comes_back_if_its_print_is_taken_back(tmp_path):
    fit = profile_fit(LATE).update(bars_of(LATE)).take_back(at("10:45"))
    fit.save(tmp_path / "fit.nc")
    assert sd.load_fit(tmp_path / "fit.nc").next_slice(500)[:] == (500, at("10:30"), at("10:45"))
    book = sd.UniverseFit.of([fit]).schedule({"A": 500}, now=at("10:40"))
    assert book[["shares", "start", "end"]].to_numpy().tolist() == [[500, at("10:30"), at("10:45")]]


@pytest.mark.filterwarnings("ignore:.*It is planned without the bars between")
def test_a_book_goes_by_its_clock_or_by_the_prints_of_other_symbols():
    today = bars_of(LATE)
    printed = profile_fit(LATE).update(today)
    empty = profile_fit(LATE).update(today[:-2]).renamed("B")
    fits = sd.UniverseFit.of([printed, empty])
    assert fits.schedule({"B": 500})["start"].iloc[0] == at("10:15", TOMORROW)
    in_the_call = fits.schedule({"A": 500, "B": 500}, now=at("10:40"))
    assert in_the_call["end"].tolist() == [at("10:45")] * 2


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in MARKETS if name.startswith("wide")])
def test_a_desk_of_whole_bins_gives_the_slices_of_a_fit(name, tmp_path):
    market = MARKETS[name]
    terms = {"shares": 10_000, "max_participation": 0.1}
    with closing(Client(density_fit(market), market, tmp_path, **terms)) as client:
        served = [each for _, each in client.follow_targets()]
    wanted = by_a_fit(density_fit(market), market, **terms)
    for field in ("shares", "start", "end", "auction_shares", "auction_time"):
        assert [getattr(each, field) for each in served] == [
            getattr(each, field) for each in wanted
        ]


@pytest.mark.parametrize("market", [LATE, SEPARATE])
def test_a_window_holds_the_auction_that_prints_at_its_end(market):
    fit = profile_fit(market)
    whole_day = fit.schedule(SHARES)["shares"]
    assert fit.schedule(SHARES, end="10:45")["shares"].equals(whole_day)
    without = fit.schedule(SHARES, end="10:30")["shares"]
    assert without.iloc[-1] == fair_shares(market, 5, left_out=CLOSING_MINUTES)
    with pytest.warns(sd.DataWarning, match="before the closing auction.*set end to 10:45"):
        assert fit.schedule(SHARES, end="10:40")["shares"].equals(without)
    assert fit.schedule(SHARES, start="10:30")["shares"].tolist() == [SHARES]


def test_a_slice_after_the_print_is_empty_and_says_why():
    market = MARKETS["wide bars, separate"]
    fit = profile_fit(market).update(bars_of(market)[:-1])
    with pytest.warns(sd.DataWarning, match="took its last orders at 10:30"):
        assert fit.next_slice(500).shares == 0


@pytest.mark.slow
@pytest.mark.parametrize("in_auctions", ["open", "close", "none"])
@pytest.mark.parametrize("market", [LATE, SEPARATE, EARLY, EARLY._replace(auctions="separate")])
def test_an_order_stays_out_of_the_auctions_that_it_bars(market, in_auctions):
    slices = by_a_fit(profile_fit(market), market, in_auctions=in_auctions)
    assert sum(each.shares for each in slices) == SHARES
    opening = OPENING_MINUTES * (in_auctions == "open")
    closing = CLOSING_MINUTES * (in_auctions == "close")
    left_out = OPENING_MINUTES + CLOSING_MINUTES - opening - closing
    early = sum(each.shares for each in slices if each.start < at(market.begins))
    late = sum(each.shares for each in slices if each.end > at(market.stops))
    assert early == fair_shares(market, opening, left_out)
    assert late == fair_shares(market, closing, left_out)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*(too few prices|does not fit)")
@pytest.mark.parametrize("market", [LATE, SEPARATE])
def test_every_door_leaves_a_barred_auction_out(market):
    fit = profile_fit(market)
    schedule = fit.schedule(SHARES, in_auctions="none")
    minutes = np.array([4, 5, 5])
    np.testing.assert_allclose(schedule["shares"], SHARES * minutes / minutes.sum(), rtol=0.02)
    assert (schedule["start"].iloc[0], schedule["end"].iloc[-1]) == (at("10:16"), at("10:30"))

    order = {"symbol": "A", "shares": SHARES, "in_auctions": "none"}
    book = sd.UniverseFit.of([fit]).schedule([order])
    assert book["shares"].tolist() == schedule["shares"].tolist()

    data = read(market, until=TOMORROW)
    tested = sd.backtest(data, "rolling-mean", train_days=20, shares=SHARES, in_auctions="none")
    assert tested.forecasts["slice"].iloc[:3].tolist() == pytest.approx(schedule["shares"], abs=2)

    capped = {"max_participation": 0.1, "at_cap": True}
    assert density_fit(market).outlook(14_500, **capped).p_finish == 1
    assert density_fit(market).outlook(14_500, in_auctions="none", **capped).p_finish == 0


@pytest.mark.parametrize("market", [LATE, SEPARATE])
def test_a_barred_auction_makes_up_nothing(market, tmp_path):
    terms = {"in_auctions": "none", "days": 2}
    with closing(Client(profile_fit(market), market, tmp_path, **terms)) as client:
        assert client.desk.slices()[0].target == 0
        client.send_bars(until="10:29")
        assert client.desk.slices()[0].target > 0  # which is missed
        client.send_bars(until="10:30")
        (call,) = client.desk.slices()
        assert (call.shares, call.target, call.auction_time) == (0, 0, None)


@pytest.mark.filterwarnings("ignore:.*Check volume_column")  # since its volume is flat
def test_an_auction_that_a_wide_bar_hides_cannot_be_barred():
    fit = profile_fit(WIDE)
    with pytest.raises(sd.InputError, match=r"not show the opening auction.*set start.*10:16"):
        fit.schedule(SHARES, in_auctions="close")
    assert fit.schedule(SHARES, in_auctions="close", start="10:16")["shares"].sum() == SHARES
    with pytest.raises(sd.InputError, match=r"not show the closing auction.*set end"):
        profile_fit(WIDE._replace(closing=None)).next_slice(SHARES, in_auctions="open")


@pytest.mark.slow
@pytest.mark.parametrize("market", [LATE, SEPARATE])
def test_max_close_holds_for_the_auction(market):
    slices = by_a_fit(profile_fit(market), market, max_close=0.1)
    last_bin_begins = at("10:25" if market == LATE else "10:30")
    assert sum(each.shares for each in slices) == SHARES
    assert sum(each.shares for each in slices if each.start >= last_bin_begins) == 0.1 * SHARES


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:It does not fit")
@pytest.mark.parametrize("in_auctions", ["both", "none"])
@pytest.mark.parametrize("market", [LATE, SEPARATE])
def test_a_market_cap_counts_the_volume_of_the_window_alone(market, in_auctions, tmp_path):
    terms = {"max_participation": 0.1, "cap_basis": "market", "in_auctions": in_auctions}
    volume = bars_of(market).set_index("timestamp")["volume"]
    seen = volume[:-1] if in_auctions == "both" else volume[at("10:16") : at("10:28")]
    expected = density_fit(market).schedule(SHARES, at_cap=True, **terms)["shares"].sum()
    with closing(Client(density_fit(market), market, tmp_path, **terms)) as client:
        *_, (_, last) = client.follow_targets()
    assert last.end == at("10:45" if in_auctions == "both" else "10:30")
    assert last.target == pytest.approx(0.1 * 1.03 * seen.sum(), abs=1)

    # The model has 50,000 shares in each of the three bins, whatever their auctions.
    unseen = 5 * A_MINUTE * (market == LATE) * CLOSING_MINUTES / (CLOSING_MINUTES + 5)
    if in_auctions == "both":
        assert expected == pytest.approx(0.1 * 1.03 * (15 * A_MINUTE - unseen), rel=0.01)


@pytest.mark.slow
def test_a_market_file_says_when_the_calls_begin():
    day = LATE._replace(
        opening="09:15", begins="09:16", stops="11:30", closing="14:45", strays=False
    )
    table = bars(day)
    afternoon = table[table["timestamp"].dt.strftime("%R").between("10:00", "11:29")]
    afternoon = afternoon.assign(timestamp=afternoon["timestamp"] + pd.Timedelta("3h"))
    data = sd.read_volume(
        pd.concat([table, afternoon]).sort_values("timestamp"), "15min", calendar="XSTC"
    )
    first = sd.load_model("rolling-mean").fit(data).next_slice(SHARES)
    assert (f"{first.start:%R}", f"{first.auction_time:%R}") == ("09:00", "09:15")


@pytest.mark.filterwarnings("ignore:.*Check volume_column")  # since its volume is flat
def test_a_market_with_no_auction_is_paced_evenly():
    market = AT_THE_CLOSE._replace(closing=None)
    fit = profile_fit(market)
    assert not fit.data.auctions
    first = fit.next_slice(15_000)
    assert (first[:], first.auction_time) == ((1000, at("10:15"), at("10:16")), None)


@pytest.mark.slow
@pytest.mark.parametrize("market", [LATE, SEPARATE, EARLY])
def test_a_review_counts_the_auctions_and_fills_stamped_in_their_calls(market, tmp_path):
    table = bars_of(market).assign(symbol="A")
    table["close"] = np.where(table["timestamp"] >= at(market.closing), 110.0, 100.0)
    with closing(Client(profile_fit(market), market, tmp_path)) as client:
        (first,) = client.desk.slices()
        times = {"open": first.start, "close": at(market.stops)}
        fill = {"order_id": "1", "shares": SHARES / 2, "price": 105.0}
        client.desk.add_fills([fill | {"id": name, "timestamp": t} for name, t in times.items()])
        client.desk.add_bars(table)
    (order,) = review_of_folder(tmp_path).orders.itertuples()
    assert "left out" not in order.note
    assert order.vwap > np.average(table["close"], weights=table["volume"]) - 1e-9


@pytest.mark.parametrize(
    ("bars_until", "now", "is_late"),
    [
        ("10:30", at("10:44"), False),
        ("10:30", at("10:46"), False),
        ("10:25", at("10:44"), True),
        ("10:30", at("10:50"), True),
    ],
)
def test_no_bar_is_overdue_during_the_closing_call(bars_until, now, is_late, tmp_path):
    with closing(Client(profile_fit(LATE), LATE, tmp_path, clock="wall")) as client:
        client.send_bars(bars_until)
        client.now = now
        assert client.desk.health().feed_is_late == is_late
        client.now += pd.Timedelta(days=5)  # a Saturday, which has no call
        assert client.desk.health().feed_is_late
