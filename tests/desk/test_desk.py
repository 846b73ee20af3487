"""A desk against the library's own updates and slices, which know nothing of its journal."""

import shutil
import sqlite3
from pathlib import Path

import desks
import numpy as np
import pandas as pd
import pytest
from desks import SAMPLE, SYMBOLS, TODAY, TOMORROW, at, fill, fits, order, universe
from known_warnings import gaps_today, ignore, over_the_cap

import bayes_splinedcs as sd

pytestmark = [
    pytest.mark.xdist_group("desk"),
    # The library warns of these when it is asked for the expected slices.
    over_the_cap,
    ignore("None of the order is traded"),
]
PATHS = 64
TERMS = {
    "AAA": {"rule": "tracking", "lot": 100, "max_participation": 0.2},
    "BBB": {"start": "10:15", "end": "15:00", "min_slice": 500},
    "CCC": {"max_participation": 0.02, "max_close": 0.1},
}
BOOK = [order(symbol, symbol, **terms) for symbol, terms in TERMS.items()]


def bars(*until, **days):
    return desks.bars(*until, **days).sort_values(["timestamp", "symbol"], ignore_index=True)


@pytest.fixture
def opened(tmp_path):
    made = []

    def opened(fit=fits, clock="feed", **options):
        for earlier in made:
            earlier.close()
        made.append(sd.Desk(fit and fit(), tmp_path, clock=clock, paths=PATHS, **options))
        return made[-1]

    yield opened
    made[-1].close()


def due(desk):
    return {each.order_id: (each.shares, each.start, each.end) for each in desk.slices()}


def expected(fitted, traded=None, **more):
    return {
        symbol: tuple(
            fitted[symbol].next_slice(
                20_000, traded=(traded or {}).get(symbol, 0), paths=PATHS, **terms, **more
            )
        )
        for symbol, terms in TERMS.items()
    }


def follow(desk, table):
    """Fill every slice, and yield them before each bar."""
    for time, new in table.groupby("timestamp"):
        yield (slices := desk.slices()), new
        sent = [fill(str(time), s.order_id, s.shares) | {"timestamp": s.start} for s in slices]
        desk.add_fills([each for each in sent if each["shares"]])
        assert desk.add_bars(new).accepted == len(new)


def test_a_day_has_the_slices_of_the_library(opened):
    desk, fitted, traded = opened(), fits(), dict.fromkeys(SYMBOLS, 0)
    desk.add_orders(BOOK)
    for slices, new in follow(desk, bars()):
        for each in slices:
            terms = TERMS[each.symbol] | {"traded": traded[each.symbol], "paths": PATHS}
            assert each[3:6] == fitted[each.symbol].next_slice(20_000, **terms)
            traded[each.symbol] += each.shares
        fitted = fitted.update(new)
    assert traded["AAA"] == traded["BBB"] == 20_000 > traded["CCC"] > 0
    assert [desk.order(name).status for name in SYMBOLS] == ["filled", "filled", "expired"]
    assert f"{20_000 - traded['CCC']:,} shares left" in desk.order("CCC").caution
    assert desk.slices() == []
    assert desk.health().now == at("09:30", TOMORROW)


def test_an_order_of_two_days_goes_on_after_the_night_and_a_restart(opened):
    desk, terms = opened(), {"rule": "tracking", "paths": PATHS}
    desk.add_orders([order("A", days=2, rule="tracking"), order("old", "BBB")])
    traded = sum(slices[0].shares for slices, _ in follow(desk, bars()))
    assert [desk.roll_over(), desk.roll_over()] == [True, False]
    desk.add_bars(morning := bars("11:00", day=1))
    later = fits()["AAA"].update(pd.concat([bars(), morning]).query("symbol == 'AAA'"))
    wanted = {"A": tuple(later.next_slice(20_000, traded=traded, since=TODAY, **terms))}
    assert due(desk) == due(opened()) == due(opened(None)) == wanted

    desk = opened()
    desk.add_bars(bars(day=1))
    assert desk.roll_over(refit=False)
    desk = opened()
    assert desk.health().orders == {"expired": 1}  # the other is put away
    assert desk.add_orders([order("old", "BBB")]).unchanged == 1
    assert "more than the order" in desk.add_fills([fill("late", "old", 5)]).warnings[0].reason
    assert opened().order("old").filled == 20_005


@gaps_today
def test_bars_count_once_in_any_order_and_with_gaps(opened):
    desk, table = opened(), bars("13:00").drop([4, 7, 8])
    desk.add_orders(BOOK)
    for row in np.random.default_rng(0).permutation(np.r_[: len(table), : len(table)]):
        desk.add_bars(table[row : row + 1])
        desk.slices()
    assert due(desk) == expected(fits().update(table))
    assert desk.n_messages == 1 + len(table)
    assert "2 of the 7 bins" in desk.slices()[1].caution


@gaps_today
@ignore("times (its usual volume|that of the days before)")
def test_a_late_repeat_does_not_undo_a_correction(opened):
    desk, right = opened(), bars("11:00")
    wrong = right.assign(volume=right["volume"].mask(right.index == 3, 1e6))
    desk.add_orders(BOOK)
    desk.add_bars(wrong)
    assert "bad print" in desk.slices()[0].caution
    assert desk.add_bars(right).accepted == 1
    assert desk.add_bars(wrong).warnings[0].row == 4
    assert due(desk) == expected(fits().update(right))
    assert "bad print" not in desk.slices()[0].caution
    for _ in range(2):
        desk.take_back_bar("AAA", at("10:00"))
    desk.add_bars(right)
    assert due(opened()) == expected(fits().update(right.drop(3)))
    (desk := opened()).add_bars(wrong.assign(confirmed=True))
    assert due(desk) == expected(fits().update(wrong))


@gaps_today
def test_a_symbol_that_is_behind_is_planned_from_the_markets_time(opened):
    desk, table = opened(), bars("11:00").drop(6)
    desk.add_orders(BOOK)
    desk.add_bars(table)
    assert due(desk) == expected(fits().update(table, complete_until=f"{TODAY} 11:00"))
    assert ["without the bars" in each.caution for each in desk.slices()] == [True, False, False]


def test_one_wrong_date_does_not_move_the_feeds_clock(opened):
    desk = opened()
    stray = bars(day=1)[:1]
    desk.add_orders(BOOK)
    with pytest.warns(sd.DataWarning, match="are refused"):
        assert "confirmed" in desk.add_bars(pd.concat([bars("10:30"), stray])).refused[0].reason
    assert desk.health().now == at("10:30")
    desk.add_bars(stray.assign(confirmed=True))
    assert desk.health().now == at("10:00", TOMORROW)
    assert desk.roll_over()
    desk.take_back_bar("AAA", at("09:30", TOMORROW))
    assert due(desk) == due(opened()) == expected(fits().update(bars("10:30")))


def test_by_a_clock_a_bar_may_be_forming_early_or_late(opened):
    time = [at("10:31")]
    desk, whole = opened(clock=lambda: time[0]), bars("11:00")
    forming = whole.assign(volume=whole["volume"].mask(whole["timestamp"] == at("10:30"), 700))
    padding = bars()[9:].assign(volume=np.nan, close=np.nan)
    with pytest.warns(sd.DataWarning, match="are refused"):
        receipt = desk.add_bars(pd.concat([forming, padding, bars("11:30")[-1:]]))
    assert (receipt.accepted, receipt.unchanged) == (9, 30)
    assert "from the future" in receipt.refused[0].reason
    desk.add_orders(BOOK)
    assert due(desk) == expected(fits().update(forming, now=time[0]))
    time[0] = at("11:00:01")
    desk.add_bars(whole)
    assert due(desk) == (on_time := expected(fits().update(whole)))
    time[0] = at("11:30:05")  # the bar may still come
    assert due(desk) == on_time
    time[0] = at("11:32")
    assert all(s.start == at("11:30") and "without the bars" in s.caution for s in desk.slices())
    assert (desk.health().feed_age, desk.health().feed_is_late) == (32 * 60, True)
    time[0] = at("16:00")
    assert desk.slices() == []
    assert not desk.roll_over()
    time[0] = at("17:00", "2024-03-04")
    with pytest.warns(sd.DataWarning, match="are refused"):
        assert "stale" in desk.add_orders([order("new")]).refused[0].reason


def test_finer_bars_get_finer_slices(opened):
    whole = bars("10:30")
    thirds = [whole.assign(timestamp=whole["timestamp"] + pd.Timedelta(minutes=m)) for m in (0, 10)]
    thirds.append(whole.assign(timestamp=whole["timestamp"] + pd.Timedelta(minutes=20))[:3])
    table = pd.concat(thirds).assign(volume=lambda t: t["volume"] // 3)
    desk = opened(bar="10min")
    desk.add_orders(BOOK)
    for _, new in table.groupby("timestamp"):
        desk.add_bars(new)
        desk.slices()
    assert due(desk) == expected(fits().update(table, bar="10min"), bar="10min")
    with pytest.raises(sd.InputError, match="another bar"):
        opened(bar="5min")


@pytest.mark.parametrize("reading", [{"label": "end"}, {"source_timezone": "UTC"}, {}])
def test_timestamps_are_read_as_the_fits_own(opened, reading):
    table = universe().select(["AAA"]).select_days(0, SAMPLE + 1).to_frame()
    table.attrs = {}  # which would mark the rows as bins of our own
    local = table["timestamp"].dt.tz_localize("America/New_York")
    stamps = {
        "label": table["timestamp"] + pd.Timedelta("30min"),
        "source_timezone": local.dt.tz_convert("UTC").dt.tz_localize(None),
    }
    table["timestamp"] = stamps[next(iter(reading))] if reading else local
    data = sd.read_volume(table[:-13], calendar="XNYS", **reading)
    fit, morning = sd.load_model("rolling-mean").fit(data), table[-13:-9]
    desk = opened(lambda: fit)
    desk.add_orders([order("A")])
    assert desk.add_bars(morning.astype({"timestamp": str})).accepted == 4
    assert due(desk)["A"] == fit.update(morning).next_slice(20_000)


def test_a_symbols_orders_share_its_cap_unless_they_are_paused(opened):
    desk, terms = opened(), {"shares": 50_000, "max_participation": 0.1}
    desk.add_orders([order(name, **terms) for name in "ABC"])
    alone = fits()["AAA"].next_slice(**terms, paths=PATHS).shares
    assert alone - 3 <= sum(each.shares for each in desk.slices()) <= alone
    assert desk.amend("B", paused=True).status == "paused"
    assert desk.cancel("C").status == desk.cancel("C").status == "cancelled"
    assert [each.shares for each in desk.slices()] == [alone]
    with pytest.raises(sd.InputError, match="is cancelled"):
        desk.amend("C", paused=False, shares=10)


def test_amendments_and_fills_change_the_slices_and_are_traced(opened):
    desk = opened()
    desk.add_orders([order("A", max_participation=0.01)])
    first = desk.slices()[0]
    desk.add_fills([fill("1", "A", 300, price=10), fill("2", "A", 100, price=14)] * 2)
    desk.add_fills([fill("3", "A", 999)])
    desk.take_back_fill("A", "3")
    assert desk.add_fills([fill("3", "A", 999)]).accepted == 0
    desk.amend("A", shares=9000, max_participation=None, revision=2)
    report = desk.amend("A", shares=1, revision=1)
    assert (report.shares, report.filled, report.average_price) == (9000, 400, 11)
    library = fits()["AAA"].schedule(9000, traded=400, paths=PATHS)["shares"].tolist()
    assert [row.shares for row in report.schedule] == library
    assert (desk.slices()[0].shares, desk.slices()[0].filled) == (library[0], 400)
    with pytest.raises(sd.InputError, match="at least the 400"):
        desk.amend("A", shares=399)

    traces = opened().trace("A")
    assert [(t.shares, t.traded, t.terms["shares"]) for t in traces] == [
        (first.shares, 0, 20_000),
        (library[0], 400, 9000),
    ]
    assert {(t.rule, t.paths, t.version, t.fit) for t in traces} == {
        ("share", PATHS, sd.__version__, "snapshot-000001.nc")
    }


def test_symbols_are_halted_renamed_split_and_dropped(opened):
    desk, morning = opened(), bars("11:00")
    own = morning["symbol"] == "AAA"
    morning.loc[own, ["volume", "close"]] *= np.array([10, 0.1])
    desk.add_orders(BOOK)
    desk.add_bars(morning)
    assert f"split as {TODAY}:10" in desk.slices()[0].caution
    for _ in range(2):
        desk.change_symbol("AAA", split=f"{TODAY}:10")
    desk.change_symbol("AAA", name="NEW")
    desk.change_symbol("BBB", halted=True)
    with pytest.raises(sd.InputError, match="open order 'CCC'"):
        desk.drop_symbol("CCC")
    desk.cancel("CCC")
    desk.drop_symbol("CCC")
    (only,) = (desk := opened()).slices()
    assert only[3:6] == expected(fits().update(morning, splits=f"AAA:{TODAY}:10"))["AAA"]
    assert (only.symbol, desk.order("BBB").status) == ("NEW", "halted")
    assert "split" not in only.caution
    with pytest.warns(sd.DataWarning, match="are refused"):
        assert [each.name for each in desk.add_bars(bars("11:30")[-3:]).refused] == ["AAA", "CCC"]


@pytest.mark.slow
def test_the_night_refits_a_symbol_that_has_drifted(opened):
    start = sd.UniverseFit.of(
        [sd.load_model("static").fit(fits()["AAA"].data, "map"), fits()["BBB"]]
    )
    table = bars(n_days=6).query("symbol != 'CCC'").copy()
    noise = np.random.default_rng(0).lognormal(0, 0.8, len(table))
    table["volume"] = (table["volume"] * np.where(table["symbol"] == "AAA", noise, 1)).round()
    desk = opened(lambda: start)
    desk.add_bars(table)
    desk.add_orders([order("A")])
    before, updated = due(desk), start.update(table)
    assert updated.drift()["refit"].tolist() == [True, False]
    assert desk.roll_over(workers=1)
    wanted = {"A": tuple(updated.refit(workers=1)["AAA"].next_slice(20_000, paths=PATHS))}
    assert due(desk) == due(opened(lambda: start)) == wanted != before


def test_another_fit_takes_over_the_orders_and_the_bars(opened):
    desk, other = opened(), sd.load_model("rolling-mean").fit(fits().data, progress=False)
    desk.add_orders([order("A", days=2)])
    desk.add_bars(table := pd.concat([bars(), bars("11:00", day=1)]))
    with pytest.raises(sd.InputError, match="lacks a symbol"):
        opened(lambda: other["BBB"])
    wanted = other.update(table)["AAA"].next_slice(20_000, since=TODAY)
    assert due(opened(lambda: other)) == due(opened(None)) == {"A": wanted}


def test_a_damaged_snapshot_gives_way_to_the_one_before(opened, tmp_path):
    desk = opened()
    desk.add_orders([order("A", days=2)])
    desk.add_bars(bars())
    desk.roll_over()
    before = due(desk)
    (tmp_path / "snapshot-000002.nc").write_bytes(b"torn")
    with pytest.warns(sd.DataWarning, match="rebuilt without it"):
        assert due(opened()) == before
    assert due(opened()) == before  # from a new snapshot, and so with no warning


def test_a_folder_has_one_desk_and_one_format(opened, tmp_path):
    desk = opened()
    with pytest.raises(sd.InputError, match="Another desk is using"):
        sd.Desk(fits(), tmp_path)
    desk.close()
    sqlite3.connect(tmp_path / "journal.sqlite").executescript("PRAGMA user_version = 99").close()
    with pytest.raises(sd.InputError, match="format version 99"):
        opened()


def test_a_folder_of_format_1_goes_on(opened, tmp_path):
    """It has each kind of message, on either side of a night."""
    shutil.copytree(Path(__file__).parents[1] / "formats" / "desk-v1", tmp_path, dirs_exist_ok=True)
    desk = opened(None)
    statuses = {name: desk.order(name).status for name in ("two days", "cancelled", "paused")}
    assert list(statuses.values()) == ["working", "cancelled", "paused"]
    assert (desk.order("two days").filled, desk.order("two days").symbol) == (1500, "NEW")
    given = desk.trace("two days")[-1]  # by the release that wrote the folder
    assert due(desk) == {"two days": (given.shares, given.start, given.end)}
    assert given.start == desk.health().now == at("10:30", TOMORROW)
