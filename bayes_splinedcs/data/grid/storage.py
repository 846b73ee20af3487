"""Volume data as plain arrays and JSON text: their part of the fit file.

Days and bins are stored as they were, so a later change to an exchange's calendar cannot alter
a saved sample. docs/file-format.md lists the variables.
"""

import json
import zlib
from collections.abc import Mapping
from dataclasses import asdict, replace
from functools import lru_cache
from hashlib import sha256
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from ...storage.group import Group
from ..calendar.days import TradingDays
from ..calendar.doubts import Doubts
from ..calendar.hours import TradingHours
from ..clock import Clock, Sessions
from . import format_1
from .bins import PRICES, Bins, key_of
from .drivers import Driver
from .history import BAR, History, Piece
from .idle import Idle
from .state import Feed, GridState
from .timetable import Timetable

_DAY_FLAGS = ("half_day", "month_end", "expiry")
_BIN_TIMES = ("opens", "closes", "position")
# The variables that say when each bin is, and their types in the file.
_TIMES = {
    "day_date": np.int64,
    "day_bins": np.int64,
    "bin_start": np.int64,
    **{f"day_{name}": np.int8 for name in _DAY_FLAGS},
    **{f"bin_{name}": np.int32 for name in _BIN_TIMES},
}
_BAR_FIELDS = BAR.names or ()
_COLUMNS = WeakValueDictionary[tuple[Any, ...], np.ndarray]()


def to_group(state: GridState, about: dict[str, Any], base: GridState | None = None) -> Group:
    """Leading days that are just as in `base` are left out, and `after` says up to which date."""
    timetable, history, feed = state
    whole = history.joined()
    after = _continues_from(base.history.whole, whole) if base else 0
    bins, parts, _ = whole.split(after)[1] if after else whole
    bins = Bins.concatenate([bins]) if after else bins  # a copy, which lets the rest go
    drivers = (*timetable.events, *timetable.regressors)
    dates = whole.bins.day[whole.bins.first].view(np.int64)
    groups: dict[str, dict[str, Any]] = {
        "bin": {
            "start": bins.start.view(np.int64),
            **{name: getattr(bins, name).astype(np.int32) for name in _BIN_TIMES},
            "volume": bins.volume,
            **{name: getattr(bins, name) for name in PRICES},
            "return_sign": bins.return_sign.astype(np.int8),
        },
        "day": {
            "date": bins.day[bins.first].view(np.int64),
            "bins": np.diff(np.flatnonzero(bins.first), append=len(bins)),
            **{name: getattr(bins, name)[bins.first].astype(np.int8) for name in _DAY_FLAGS},
        },
        "bar": {name: parts[name].copy() for name in _BAR_FIELDS},
        "driver": {
            "key": np.concatenate([np.empty(0, np.int64), *(d.keys for d in drivers)]),
            "value": np.concatenate([np.empty(0), *(d.values for d in drivers)]),
        },
    }
    variables = {
        f"{dim}_{name}": ((dim,), values)
        for dim, group in groups.items()
        for name, values in group.items()
        if len(values) and not (name in PRICES[1:] and np.isnan(values).all())
    }
    days, usual = timetable.days, timetable.hours.sessions
    sampled = dict(zip(dates.tolist(), days.sessions(dates), strict=True))
    seen = {**days.seen, **sampled}
    attrs: dict[str, Any] = {
        "days": {
            "as_of": days.as_of,
            "stated": dict(days.stated),
            "seen": {d: seen[d] for d in sorted(seen) if d not in sampled or seen[d] != usual},
            "close_moves": days.close_moves,
        },
        "doubts": asdict(timetable.doubts),
        "idle": asdict(timetable.idle),
        "clock": asdict(timetable.clock),
        "feed": _feed_as_stored(feed),
        "drivers": [{"name": d.name, "kind": d.kind, "size": len(d.keys)} for d in drivers],
        "about": about | {"day_complete": bool(whole.bins.last[-1:].all())},
    }
    attrs |= {"after": after} if after else {}
    texts = {name: json.dumps(value) for name, value in attrs.items()}
    return Group(variables, {"hours": timetable.hours.to_json(), **texts})


def _feed_as_stored(feed: Feed) -> dict[str, Any]:
    stored = asdict(feed)
    if not feed.count_trades:  # so that such data keep the digests that earlier releases gave them
        del stored["count_trades"]
    return stored


def from_group(group: Group, base: GridState | None = None) -> tuple[GridState, dict[str, Any]]:
    arrays, saved = group.arrays, {name: json.loads(text) for name, text in group.attrs.items()}
    sizes = {dim: len(values) for (dim,), values in group.variables.values()}
    hours = TradingHours.from_json(group.attrs["hours"])
    before = (base.history.whole.split(saved["after"])[0],) if base and "after" in saved else ()
    if "days" not in saved:
        format_1.upgrade(arrays, saved, hours)

    def column(name: str, dtype: Any = np.int64) -> Any:
        dim, _, what = name.partition("_")
        if dim not in sizes or (what in PRICES[1:] and name not in arrays):
            return np.full(sizes.get(dim, 0), np.nan).astype(dtype)
        return np.asarray(arrays[name], dtype)

    drivers, begin = [], 0
    keys, values = column("driver_key"), column("driver_value", float)
    for entry in saved["drivers"]:
        rows = slice(begin, begin := begin + entry["size"])
        drivers.append(Driver(entry["name"], entry["kind"], keys[rows], values[rows]))
    dates = column("day_date")
    sampled = [*(past.bins.day[past.bins.first].view(np.int64) for past in before), dates]
    stated = json.dumps([saved[name] for name in ("days", "clock", "doubts", "idle")])
    timetable = _timetable(hours, stated, tuple(np.concatenate(sampled).tolist()))
    if drivers:
        events = tuple(driver for driver in drivers if driver.kind == "event")
        others = tuple(driver for driver in drivers if driver.kind != "event")
        timetable = replace(timetable, events=events, regressors=others)

    about = saved["about"]
    times = [column(name, dtype).tobytes() for name, dtype in _TIMES.items()]
    empty = _empty_bins(timetable, about.pop("day_complete"), *times)
    present = [name for name in PRICES[1:] if f"bin_{name}" in arrays]
    observed = "volume", PRICES[0], *present, "return_sign"
    bins = replace(empty, **{name: column(f"bin_{name}", float) for name in observed})
    parts = np.empty(sizes.get("bar", 0), BAR)
    for name in _BAR_FIELDS:
        parts[name] = column(f"bar_{name}", BAR[name])
    history = History.of(Piece(bins, parts, before[0].last_price if before else np.nan), before)
    return GridState(timetable, history, Feed(**saved["feed"])), about


@lru_cache(maxsize=2)  # most of a market's symbols have the very same bins
def _empty_bins(timetable: Timetable, is_day_complete: bool, *contents: bytes) -> Bins:
    """The bins with no volume or prices yet, from the bytes of each variable in `_TIMES`."""
    times = {
        name: np.frombuffer(content, dtype).astype(np.int64)
        for (name, dtype), content in zip(_TIMES.items(), contents, strict=True)
    }
    dates = times["day_date"]
    lengths = times["day_bins"]
    day = dates.repeat(lengths)
    opens, closes, slots = (times[f"bin_{name}"] for name in _BIN_TIMES)
    last = np.diff(day, append=-1) != 0
    last[-1:] = is_day_complete
    columns: dict[str, Any] = {
        "start": times["bin_start"].view("M8[ns]"),
        "day": day.view("M8[D]"),
        "opens": opens,
        "closes": closes,
        "position": slots,
        "first": np.diff(day, prepend=day[:1] - 1) != 0,
        "last": last,
        "idle": timetable.active_seconds(day, slots, 0, closes - opens) == 0,
        **{name: times[f"day_{name}"].astype(bool).repeat(lengths) for name in _DAY_FLAGS},
        "open_days": timetable.open_days(dates).repeat(lengths),
        **dict.fromkeys(("volume", *PRICES, "return_sign"), np.full(len(day), np.nan)),
    }
    return Bins(
        **{name: _shared(values) for name, values in columns.items()},
        **timetable.drivers(key_of(day, opens)),
        timezone=timetable.clock.exchange if timetable.clock.aware else None,
    )


def _shared(column: np.ndarray) -> Any:
    """The symbols of one market have the same timetable, which is most of their data."""
    content = column.tobytes()
    kept = _COLUMNS.setdefault((column.dtype, len(column), zlib.crc32(content)), column)
    return kept if kept is column or kept.tobytes() == content else column


def digest_of(group: Group) -> str:
    """Of all in the data that a result can depend on, which leaves out how they came to be read."""
    attrs = {name: text for name, text in group.attrs.items() if name != "about"}
    sizes = {dim: len(values) for (dim,), values in group.variables.values()}
    digest = sha256(json.dumps([attrs, sizes], sort_keys=True).encode())
    for values in group.arrays.values():
        digest.update(values.tobytes())
    return digest.hexdigest()


@lru_cache(maxsize=16)  # the symbols of a market share one, and with it the grids of coming days
def _timetable(hours: TradingHours, stated: str, dates: tuple[int, ...]) -> Timetable:
    days, clock, doubts, idle = json.loads(stated)
    seen = dict.fromkeys(dates, hours.sessions) | _by_day(days["seen"])
    return Timetable(
        TradingDays(hours, days["as_of"], _by_day(days["stated"]), seen, days["close_moves"]),
        Clock(**clock),
        Doubts(**doubts),
        Idle(_sessions(idle["spans"]), idle["since"]),
    )


def _continues_from(base: Piece, whole: Piece) -> int:
    """The date after the last finished day of `base`, if all before it is the same; or else 0."""
    after = int(base.bins.day.view(np.int64)[-1] + base.bins.last[-1])
    ours, theirs = (
        [np.asarray(column).tobytes() for column in (*vars(bins).values(), parts)]
        for bins, parts, _ in (whole.split(after)[0], base.split(after)[0])
    )
    return after if ours == theirs and base.bins.last.any() else 0


def _by_day(saved: Mapping[Any, Any]) -> dict[int, Sessions]:
    return {int(day): _sessions(sessions) for day, sessions in saved.items()}


def _sessions(saved: Any) -> Sessions:
    return tuple((int(opens), int(closes)) for opens, closes in saved)
