"""Record the plans of a spread of orders, or check that they are as they were recorded.

    python benchmarks/same_slices.py record FOLDER     before a change
    python benchmarks/same_slices.py compare FOLDER    after it

Each order goes through a fit, a book, a desk and a backtest, by the public interface alone. The
folder keeps the fits, so that a change to the optimiser does not move the plans. All must agree to
the last bit, but for a backtest's weights, which may differ by rounding.
"""

import argparse
import pickle
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_splinedcs as sd

MODELS = "adaptive", "rolling-mean"  # with a density, and without
RULES = None, "ratio", "tracking", "pov"
SYMBOLS = "AAA", "BBB"
SAMPLE_DAYS = 30
PATHS = 64
TIMES = "09:30", "11:00", "13:10", "15:40"  # two of them in the middle of a bin
ROUNDING = 1e-12


def orders(volume):
    """Terms for a symbol that trades `volume` shares in a day."""
    small, large = round(0.02 * volume), round(0.2 * volume)
    return [
        {"shares": small},
        {"shares": small + 37, "lot": 100, "traded": 200},
        {"shares": 12.345, "lot": 0.001, "max_participation": 0.1},
        {"shares": small, "max_participation": 0.05, "min_slice": small // 8},
        {"shares": large, "lot": 100, "max_participation": 0.1, "at_cap": True},
        {"shares": large, "max_participation": 0.1, "at_cap": False},
        {"shares": small, "max_close": 0.05, "lot": 10},
        {"shares": small, "start": "10:10", "end": "14:45", "max_participation": 0.2},
        {"shares": large, "days": 3, "start": "10:00", "max_participation": 0.3},
        {"shares": large, "traded": small, "since": "2024-02-12", "expires": "2024-02-16"},
        {"shares": round(3 * volume)},
    ]


def market():
    """Five-minute bars of the sample and of one more day."""
    model = sd.load_model("static")
    hours = {"freq": "5min", "calendar": "XNYS", "start": "2024-01-02"}
    each = {name: model.simulate(SAMPLE_DAYS + 1, n, **hours) for n, name in enumerate(SYMBOLS)}
    bars = sd.Universe(each).to_frame().round({"volume": 0, "close": 2})
    return bars[["symbol", "timestamp", "volume", "close"]]


def outcome(call):
    """What a call returns or why it refuses, and its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = call()
        except sd.InputError as error:
            return f"Refused: {error}"
    return written(result), [str(each.message) for each in caught]


def written(result):
    """As text that holds every bit."""
    if isinstance(result, pd.DataFrame):
        return repr((result.reset_index().to_dict("list"), dict(result.dtypes), result.attrs))
    return repr(result)


def by_fit(fit, book):
    for n, terms in enumerate(book):
        for door in fit.schedule, fit.next_slice, fit.outlook:
            yield f"{door.__name__} {n}", outcome(partial(door, paths=PATHS, **terms))
        kept = partial(fit.outlook, paths=PATHS, replanned=False, **terms)
        yield f"outlook {n}, not replanned", outcome(kept)
    yield "weights", outcome(partial(fit.vwap_weights, book[0]["rule"], start="10:00"))


def by_book(fits, book):
    rows = [{"symbol": symbol, **terms} for symbol in SYMBOLS for terms in book]
    sheet = pd.DataFrame(rows).drop(columns="at_cap")
    yield "book", outcome(partial(fits.schedule, sheet, paths=PATHS))
    yield "book's outlook", outcome(partial(fits.outlook, sheet, paths=PATHS))


def by_desk(fits, book, bars, width):
    """The first symbol has all the orders, and the second only a plain one."""
    rows = [{"symbol": SYMBOLS[0], **terms} for terms in book]
    rows.append({"symbol": SYMBOLS[1], **book[0]})
    rows = [{"id": str(n), "side": "buy", **row} for n, row in enumerate(rows)]
    with (
        tempfile.TemporaryDirectory() as folder,
        sd.Desk(fits, folder, clock="feed", bar=width, paths=PATHS) as desk,
    ):
        yield "receipt", outcome(partial(desk.add_orders, rows))
        for n, (time, arrived) in enumerate(bars.groupby("timestamp")):
            slices = desk.slices()
            yield f"slices at {time:%R}", written(slices)
            desk.add_fills([fill_of(each, n) for each in slices if each.shares and n % 5])
            desk.add_bars(arrived)
            if n % 8 == 4:
                yield f"reports at {time:%R}", written([desk.order(s.order_id) for s in slices])


def fill_of(given, number):
    names = {"id": str(number), "order_id": given.order_id}
    return names | {"timestamp": str(given.start), "shares": given.shares, "price": 100.0}


def by_backtest(data, model, book):
    daily = {"shares", "lot", "max_participation", "min_slice", "max_close", "rule"}
    for n, terms in enumerate(book):
        if terms.keys() <= daily and n < 7:
            try:
                result = sd.backtest(data, model, SAMPLE_DAYS - 1, paths=PATHS, **terms)
            except sd.InputError as error:
                yield f"backtest {n}", f"Refused: {error}"
                continue
            yield f"backtest {n}", written(result.forecasts[["slice"]]) + written(result.orders)
            weights = result.forecasts[["static_weight", "dynamic_weight"]]
            yield f"backtest {n}'s weights", weights.to_numpy()


def fitted(model, sample, path):
    if not path.exists():
        sd.load_model(model).fit(sample, workers=1, progress=False).save(path)
    return sd.load_fit(path)


def plans(folder):
    bars = market()
    fine = sd.read_universe(bars, freq="30min", calendar="XNYS")
    coarse = sd.read_universe(fine.to_frame(), calendar="XNYS")
    today = bars[bars["timestamp"].dt.date == bars["timestamp"].max().date()]
    whole_bins = coarse.select_days(-1, None).to_frame()[bars.columns]
    volume = coarse[SYMBOLS[0]].to_series().sum() / (SAMPLE_DAYS + 1)
    for model in MODELS:
        fits = fitted(model, fine.select_days(0, -1), folder / f"{model}-fine.nc")
        plain = fitted(model, coarse.select_days(0, -1), folder / f"{model}.nc")
        for rule in RULES:
            book = [terms | {"rule": rule} for terms in orders(volume)]
            for_one_day = [terms for terms in book if not terms.keys() & {"days", "since"}]
            doors = {
                "desk, fine bars": by_desk(fits, book, today.head(40), "5min"),
                "desk": by_desk(plain, for_one_day, whole_bins, None),
                "": by_backtest(coarse[SYMBOLS[0]], model, book),
            }
            for time in TIMES:
                so_far = today[today["timestamp"].dt.strftime("%R") < time]
                now = fits.update(so_far) if len(so_far) else fits
                doors[f"fit at {time}"] = by_fit(now[SYMBOLS[0]], book)
                doors[f"at {time}"] = by_book(now, book)
            for door, results in doors.items():
                for name, result in results:
                    yield f"{model}, rule {rule}, {door}: {name}", result


def is_refusal(result):
    return isinstance(result, str) and result.startswith("Refused: ")


def is_same(then, now):
    if isinstance(then, np.ndarray) and isinstance(now, np.ndarray):
        return np.allclose(then, now, rtol=0, atol=ROUNDING)
    if is_refusal(then) and is_refusal(now):  # with two faults, either may be named
        return True
    return type(then) is type(now) and then == now


def first_difference(then, now):
    then, now = str(then), str(now)
    at = next((i for i, (a, b) in enumerate(zip(then, now, strict=False)) if a != b), 0)
    around = slice(max(at - 60, 0), at + 100)
    return f"    was {then[around]}\n    now {now[around]}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("task", choices=["record", "compare"])
    parser.add_argument("folder", type=Path)
    arguments = parser.parse_args()
    arguments.folder.mkdir(exist_ok=True)
    warnings.simplefilter("ignore")
    record, found = arguments.folder / "plans.pickle", dict(plans(arguments.folder))
    if arguments.task == "record":
        record.write_bytes(pickle.dumps(found))
        print(f"Recorded {len(found):,} results.")
        sys.exit()
    recorded = pickle.loads(record.read_bytes())
    changed = [
        name for name in recorded | found if not is_same(recorded.get(name), found.get(name))
    ]
    for name in changed:
        print(name, first_difference(recorded.get(name), found.get(name)), sep="\n")
    refusals = [name for name in found if is_refusal(found[name]) and name not in changed]
    reworded = sum(found[name] != recorded[name] for name in refusals)
    print(f"{reworded:,} of {len(refusals):,} refusals have other words.")
    print(f"{len(changed):,} of {len(recorded):,} results have changed.")
    sys.exit(bool(changed))
