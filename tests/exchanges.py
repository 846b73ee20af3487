"""Made-up bars on the real sessions of exchange_calendars, built without the code under test."""

from functools import cache

import exchange_calendars
import numpy as np
import pandas as pd


@cache
def calendar(name):
    try:
        return exchange_calendars.get_calendar(name, "2022-06-01", "2027-12-31")
    except ValueError:  # some end sooner
        return exchange_calendars.get_calendar(name, "2022-06-01", "2026-12-31")


def stretches(name, session):
    """The (open, close) of each continuous stretch of a session, on the exchange's clock."""
    row, zone = calendar(name).schedule.loc[session], calendar(name).tz
    edges = [row.open, row.close]
    if row.open < row.break_start < row.break_end < row.close:
        edges[1:1] = [row.break_start, row.break_end]
    edges = [edge.tz_convert(zone) for edge in edges]
    return list(zip(edges[::2], edges[1::2], strict=True))


def session_bars(name, session, width):
    """The starts and ends of a session's bars, cut from each open."""
    starts = [
        pd.date_range(*each, freq=width, inclusive="left") for each in stretches(name, session)
    ]
    closes = [close for _, close in stretches(name, session)]
    ends = [
        (s + pd.Timedelta(width)).where(s + pd.Timedelta(width) < c, c)
        for s, c in zip(starts, closes, strict=True)
    ]
    return starts[0].append(starts[1:]), ends[0].append(ends[1:])


def u_shape(n, rng, total=1e6):
    shape = (1 + 2 * np.linspace(-1, 1, n) ** 2) * rng.lognormal(0, 0.25, n)
    return np.ceil(total * shape / shape.sum() * rng.lognormal(0, 0.2))


def market_bars(name, sessions, width, label="start", closing=None, opening=None, seed=0):
    """A U-shaped day. Auctions print so many minutes after the close or before the open."""
    rng, days = np.random.default_rng(seed), []
    for session in sessions:
        starts, ends = session_bars(name, session, width)
        volume = u_shape(len(starts), rng)
        days.append(pd.Series(volume, starts if label == "start" else ends))
        late = min(pd.Timedelta(width), pd.Timedelta("5min")) * int(label == "end")
        if closing is not None:
            days.append(
                pd.Series(volume.sum() // 4, [ends[-1] + pd.Timedelta(minutes=closing) + late])
            )
        if opening is not None:
            days.append(
                pd.Series(volume.sum() // 40, [starts[0] - pd.Timedelta(minutes=opening) + late])
            )
    return pd.concat(days).sort_index().rename("volume").rename_axis("timestamp")


def sessions_between(name, first, last):
    return calendar(name).sessions_in_range(first, last)
