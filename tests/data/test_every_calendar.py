"""Random files from every calendar give exactly its next session, or a warning."""

import warnings
from typing import NamedTuple

import exchange_calendars
import exchanges
import numpy as np
import pandas as pd
import pytest
from tiers import sweep

import bayes_splinedcs as sd

NAMES = exchange_calendars.get_calendar_names(include_aliases=False)
MAJOR = ["XNYS", "XLON", "XETR", "XPAR", "XTKS", "XSHG", "XHKG", "XBOM", "XKRX", "XTAI", "XASX"]
CLOCKS = ["local", "local, naive", "UTC", "UTC, naive"]


class File(NamedTuple):
    bars: pd.Series
    next_session: pd.DatetimeIndex
    description: str


def on_clock(index, clock):
    index = index.tz_convert("UTC") if clock.startswith("UTC") else index
    return index.tz_localize(None) if clock.endswith("naive") else index


def random_file(name, seed):
    rng = np.random.default_rng([seed, *name.encode()])
    sessions = exchanges.sessions_between(name, "2023-01-01", "2026-12-20")
    n_days = int(rng.integers(12, 40))
    first = int(rng.integers(len(sessions) - n_days))
    width = str(rng.choice(["1min", "5min", "15min", "30min", "1h"], p=[0.1, 0.3, 0.2, 0.2, 0.2]))
    label, clock = str(rng.choice(["start", "end"])), str(rng.choice(CLOCKS))
    closing, opening = (
        [None, None, 0, 5, 10][rng.integers(5)],
        [None, None, None, 5][rng.integers(4)],
    )
    (opens, *_), (*_, closes) = zip(*exchanges.stretches(name, sessions[first]), strict=True)
    if closes - opens > pd.Timedelta("20h"):
        closing = opening = None
    sample = sessions[first : first + n_days]
    bars = exchanges.market_bars(name, sample, width, label, closing, opening, seed)
    expected = exchanges.session_bars(name, sessions[first + n_days], width)[0]
    description = f"{name} {sample[-1]:%F} {n_days=} {width} {label} {clock} {closing=} {opening=}"
    return File(bars.set_axis(on_clock(bars.index, clock)), on_clock(expected, clock), description)


def plan(bars, **options):
    """The data, the times of their schedule, and what the schedule itself warns of."""
    with warnings.catch_warnings(action="ignore"):
        data = sd.read_volume(bars, **options)
    fit = sd.load_model("rolling-mean").fit(data)
    with warnings.catch_warnings(record=True, action="always") as caught:
        schedule = fit.schedule(1000)
    return data, schedule.index, [str(warning.message) for warning in caught]


def same_times(ours, theirs):
    return len(ours) == len(theirs) and bool((ours == theirs).all())


@pytest.mark.xdist_group("calendars")
@pytest.mark.parametrize("name", sweep(NAMES, quick=["XNYS", "XHKG"]))
def test_the_schedule_is_the_next_session_or_warns(name):
    bars, expected, description = random_file(name, seed=0)
    data, times, _ = plan(bars, calendar=name)
    assert np.nansum(data.bins.volume) == bars.sum(), description
    assert same_times(times, expected), description

    data, times, warned = plan(bars)
    right = same_times(times, expected) and np.nansum(data.bins.volume) == bars.sum()
    assert right or warned, description
    assert all("et " in message for message in warned)  # each names an option to set


@pytest.mark.xdist_group("calendars")
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("clock", ["local", "local, naive"])
@pytest.mark.parametrize("name", sweep(MAJOR, quick=["XLON"]))
def test_a_clean_file_from_a_major_market_gets_no_warning(name, clock):
    *sample, following = exchanges.sessions_between(name, "2025-03-03", "2025-06-17")
    bars = exchanges.market_bars(name, sample, "15min")
    data = sd.read_volume(bars.set_axis(on_clock(bars.index, clock)))
    schedule = sd.load_model("rolling-mean").fit(data).schedule()
    assert same_times(
        schedule.index, on_clock(exchanges.session_bars(name, following, "15min")[0], clock)
    )
