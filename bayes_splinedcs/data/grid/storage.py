"""Volume data as plain arrays and JSON text: their part of file format 1.

Days and bins are stored as they were, so a later change to an exchange's calendar cannot alter
a saved sample. docs/data.md lists the variables.
"""

import json
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np

from ..calendar.hours import TradingHours
from ..clock import Clock
from .binning import Feed
from .bins import Bins
from .history import BAR, History, Piece
from .timetable import Driver, Timetable

if TYPE_CHECKING:
    import xarray as xr

_DAY_FLAGS = ("half_day", "month_end", "expiry")
_BAR_FIELDS = BAR.names or ()


def to_dataset(
    timetable: Timetable, history: History, feed: Feed, about: dict[str, Any]
) -> "xr.Dataset":
    import xarray as xr

    bins, parts, _ = history.whole
    drivers = (*timetable.events, *timetable.regressors)
    groups: dict[str, dict[str, Any]] = {
        "bin": {
            "start": bins.start.view(np.int64),
            "volume": bins.volume,
            "price": bins.price,
            "return_sign": bins.return_sign.astype(np.int8),
        },
        "day": {
            "date": bins.day[bins.first].view(np.int64),
            "bins": np.diff(np.flatnonzero(bins.first), append=len(bins)),
            **{name: getattr(bins, name)[bins.first].astype(np.int8) for name in _DAY_FLAGS},
        },
        "bar": {name: parts[name].copy() for name in _BAR_FIELDS},
        "exception": {
            "date": np.array(list(timetable.exceptions), np.int64),
            "close": np.array(list(timetable.exceptions.values()), np.int64),
        },
        "driver": {
            "key": np.concatenate([np.empty(0, np.int64), *(d.keys for d in drivers)]),
            "value": np.concatenate([np.empty(0), *(d.values for d in drivers)]),
        },
    }
    variables = {
        f"{dim}_{name}": (dim, values)
        for dim, group in groups.items()
        for name, values in group.items()
        if len(values)
    }
    attrs = {
        "clock": asdict(timetable.clock),
        "feed": asdict(feed),
        "drivers": [{"name": d.name, "kind": d.kind, "size": len(d.keys)} for d in drivers],
        "about": about | {"day_complete": bool(bins.last[-1:].all())},
    }
    texts = {name: json.dumps(value) for name, value in attrs.items()}
    return xr.Dataset(variables, attrs={"hours": timetable.hours.to_json(), **texts})


def from_dataset(dataset: "xr.Dataset") -> tuple[Timetable, History, Feed, dict[str, Any]]:
    def column(name: str, dtype: Any = np.int64) -> Any:
        present = name.partition("_")[0] in dataset.dims
        return np.array(dataset[name].values if present else [], dtype)

    drivers, begin = [], 0
    keys, values = column("driver_key"), column("driver_value", float)
    for saved in json.loads(dataset.attrs["drivers"]):
        rows = slice(begin, begin := begin + saved["size"])
        drivers.append(Driver(saved["name"], saved["kind"], keys[rows], values[rows]))
    dates, closes = column("exception_date").tolist(), column("exception_close").tolist()
    timetable = Timetable(
        TradingHours.from_json(dataset.attrs["hours"]),
        Clock(**json.loads(dataset.attrs["clock"])),
        dict(zip(dates, closes, strict=True)),
        tuple(driver for driver in drivers if driver.kind == "event"),
        tuple(driver for driver in drivers if driver.kind != "event"),
    )

    about = json.loads(dataset.attrs["about"])
    lengths = column("day_bins")
    day = column("day_date").repeat(lengths)
    position = np.arange(len(day)) - (lengths.cumsum() - lengths).repeat(lengths)
    last = position == (lengths - 1).repeat(lengths)
    last[-1:] = about.pop("day_complete")
    bins = Bins(
        start=column("bin_start").view("M8[ns]"),
        day=day.view("M8[D]"),
        position=position,
        first=position == 0,
        last=last,
        **{name: column(f"day_{name}", bool).repeat(lengths) for name in _DAY_FLAGS},
        **{name: column(f"bin_{name}", float) for name in ("volume", "price", "return_sign")},
        **timetable.drivers(day, position),
        timezone=timetable.clock.exchange if timetable.clock.aware else None,
    )
    parts = np.empty(dataset.sizes.get("bar", 0), BAR)
    for name in _BAR_FIELDS:
        parts[name] = column(f"bar_{name}", BAR[name])
    history = History.of(Piece(bins, parts, np.nan), timetable.hours.bins_per_day)
    return timetable, history, Feed(**json.loads(dataset.attrs["feed"])), about
