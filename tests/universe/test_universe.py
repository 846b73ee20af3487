import numpy as np
import pandas as pd
import pytest
from exchanges import market_bars, sessions_between
from numpy.testing import assert_array_equal
from tiers import sweep

import bayes_splinedcs as sd

pytestmark = pytest.mark.filterwarnings("error")
SESSIONS = sessions_between("XNYS", "2024-05-01", "2024-06-14")
SPANS = {
    "FULL": SESSIONS,
    "HALTED": SESSIONS.delete(range(10, 14)),
    "LEAVER": SESSIONS[:20],
    "NEW": SESSIONS[-2:],
}


def symbol_bars(sessions, seed, name="XNYS"):
    volume = market_bars(name, sessions, "15min", seed=seed).tz_localize(None)
    close = 50 + np.random.default_rng(seed).normal(0, 0.05, len(volume)).cumsum()
    prices = {"open": close - 0.01, "high": close + 0.02, "low": close - 0.03, "close": close}
    return pd.DataFrame({"volume": volume, **prices})


@pytest.fixture(scope="module")
def table():
    frames = {symbol: symbol_bars(days, n) for n, (symbol, days) in enumerate(SPANS.items())}
    return pd.concat(frames, names=["symbol"]).reset_index()


def read(table, *args, **options):
    with pytest.warns(sd.DataWarning, match="NEW: Only 2 day"):
        return sd.read_universe(table, *args, **options)


def test_a_ragged_panel_shares_one_market(table):
    universe = read(table, "30min")
    assert {s: data.n_days for s, data in universe.items()} == {s: len(d) for s, d in SPANS.items()}
    assert {data.hours for data in universe.values()} == {universe["FULL"].hours}
    assert universe["NEW"].hours.calendar == "XNYS"
    assert list(universe.select_days(21, 25)) == ["FULL", "HALTED"]
    how = {"volume": "sum", "close": "last", "open": "first", "high": "max", "low": "min"}
    own = table[table["symbol"] == "HALTED"].set_index("timestamp")
    assert_array_equal(universe["HALTED"].to_frame(), own.resample("30min").agg(how).dropna())
    with pytest.raises(KeyError, match="Did you mean 'FULL'"):
        universe["FUL"]


def test_files_of_other_markets_and_a_bad_one(tmp_path):
    symbol_bars(SESSIONS, 0).to_csv(tmp_path / "IBM.csv")
    symbol_bars(sessions_between("XSHG", "2024-05-06", "2024-06-14"), 1, "XSHG").to_csv(
        tmp_path / "600000.csv"
    )
    (tmp_path / "BAD.csv").write_text("nothing here")
    with pytest.warns(sd.DataWarning, match="1 symbol.* could not be read. BAD"):
        universe = sd.read_universe(tmp_path)
    assert universe.report["calendar"].dropna().to_dict() == {"600000": "XSHG", "IBM": "XNYS"}
    with pytest.raises(sd.InputError, match="BAD failed"):
        universe["BAD"]


def test_special_days_fall_on_the_session_that_they_move(table):
    calendar = pd.DataFrame(
        [
            ("2024-05-24 16:05", "FULL", "earnings"),
            ("2024-05-24 07:00", "HALTED", "earnings"),
            ("2024-06-12 14:00", "", "central bank"),
        ],
        columns=["time", "symbol", "category"],
    )

    def marked(data):
        bins = data.bins
        return {
            name: [str(day) for day in np.unique(bins.day[bins.regressors[:, n] == 1])]
            for n, name in enumerate(data.regressor_names)
        }

    universe = read(table).with_days(calendar)
    assert marked(universe["FULL"]) == {
        "day:central bank": ["2024-06-12"],
        "day:earnings": ["2024-05-28"],
    }
    assert marked(universe["HALTED"])["day:earnings"] == ["2024-05-24"]
    dates = universe["FULL"].with_days(pd.DataFrame({"symbol": ["FULL"], "date": ["2024-05-03"]}))
    assert marked(dates)["day:earnings"] + marked(dates)["day:after earnings"] == [
        "2024-05-03",
        "2024-05-06",
    ]


@pytest.mark.parametrize("name", sweep(["kalman", "static"], quick=["kalman"]))
def test_a_universe_is_fitted_updated_and_saved_like_its_symbols(name, table, tmp_path):
    model, universe = sd.load_model(name), read(table).select(["FULL", "HALTED"])
    fits = model.fit(universe.select_days(0, -2), progress=False)
    later = table[table["symbol"].isin(list(universe)) & (table["timestamp"] > SESSIONS[-2])]
    for _, bar in later[later["timestamp"] < SESSIONS[-1]].groupby("timestamp"):
        fits = fits.update(bar)
    fits.update(later).save(tmp_path / "universe.nc")
    fits = sd.load_fit(tmp_path / "universe.nc")
    for symbol, data in universe.items():
        alone = model.fit(data.select_days(0, -2), "map", progress=False).update(data)
        assert_array_equal(fits[symbol].data.to_frame(), data.to_frame())
        np.testing.assert_allclose(fits.forecast()[symbol].mean, alone.forecast().mean, rtol=1e-9)


@pytest.mark.slow
def test_workers_change_nothing(table):
    universe, model = read(table).select(["FULL", "HALTED"]), sd.load_model("static")
    here, there = (model.fit(universe, workers=n, progress=False).parameters for n in (1, 2))
    pd.testing.assert_frame_equal(here, there, check_exact=True)
    with pytest.raises(sd.InputError, match="workers concerns a universe"):
        model.fit(universe["FULL"], workers=2)


@pytest.mark.filterwarnings("ignore:.*deserve a look")
def test_an_update_with_a_bad_symbol_a_new_one_and_a_split(table, tmp_path):
    old, new = (
        table[rows]
        for rows in (table["timestamp"] < SESSIONS[-2], table["timestamp"] > SESSIONS[-2])
    )
    fits = sd.load_model("rolling-mean").fit(sd.read_universe(old), progress=False)
    spoilt = new.assign(volume=new["volume"].mask(new["symbol"] == "HALTED", -5))
    with pytest.warns(sd.DataWarning, match="could not be updated. HALTED: Row"):
        moved = fits.update(spoilt)
    assert (moved["HALTED"] is fits["HALTED"], list(moved.failed)) == (True, ["HALTED"])
    assert moved["NEW"].schedule().index[0] == pd.Timestamp("2024-06-17 09:30")
    mended = moved.update(new)
    assert (mended.failed, mended["HALTED"].data.days[-1]) == ({}, SESSIONS[-1])

    split = mended.update(splits="FULL:2024-06-17:2").forecast()
    for symbol, factor in (("FULL", 2), ("HALTED", 1)):
        np.testing.assert_allclose(split[symbol].mean, factor * mended[symbol].forecast().mean)
    with pytest.raises(sd.InputError, match="NVDA:2024-06-10:10"):
        mended.update(splits="2024-06-17:2")


def test_a_symbol_keeps_its_bars_until_it_can_be_fitted(table, tmp_path):
    young = table[(table["symbol"] == "FULL") & (table["timestamp"] > SESSIONS[-8])].assign(
        symbol="YOUNG"
    )
    both = pd.concat([table[table["symbol"] == "FULL"], young])
    with pytest.warns(sd.DataWarning, match="YOUNG: Only 2 day"):
        universe = sd.read_universe(both[both["timestamp"] < SESSIONS[-6]])
    with pytest.warns(sd.DataWarning, match="could not be fitted. YOUNG: Too little data"):
        fits = sd.load_model("kalman").fit(universe, progress=False)
    fits.save(tmp_path / "universe.nc")
    fits = sd.load_fit(tmp_path / "universe.nc").update(both[both["timestamp"] > SESSIONS[-6]])
    assert (fits.failed, fits["YOUNG"].sample.n_days) == ({}, 8)


@pytest.mark.filterwarnings("ignore::bayes_splinedcs.ConvergenceWarning")
@pytest.mark.parametrize("workers", sweep([1, 2], quick=[1]))
def test_what_one_symbols_fit_warns_of_is_warned_of_by_name(workers):
    model = sd.load_model("static-firm")
    symbols = {
        "LONG": model.simulate(30, 0, freq="30min"),
        "SHORT": model.simulate(6, 1, freq="30min"),
    }
    with pytest.warns(sd.DataWarning, match=r"1 symbol\(s\) deserve a look. SHORT: Only 6 days"):
        model.fit(sd.Universe(symbols), workers=workers, progress=False)
