"""Where a table says whose each number is: in a column of symbols, or in the names of columns."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from ....arrays import Floats, Ints
from ...tickers import Directory, is_currency, is_ticker
from . import column_names
from .column_names import known_names, plain

_FIELDS = "volume|vol|adj[ ._]?close|close|last|price|open|high|low"
_FIELD_FIRST = re.compile(rf"(?i)\W*(?P<field>{_FIELDS})['\"]?[ _.,:|/(\[-]+(?P<symbol>.+)")
_FIELD_LAST = re.compile(rf"(?i)(?P<symbol>.+?)[ _.,:|/-]+['\"]?(?P<field>{_FIELDS})\W*")
_SIDES = {"bid", "ask", "buy", "sell", "up", "down"}


class Names(NamedTuple):
    """What each column holds, and whose it is where symbols lie side by side."""

    fields: list[str]
    owners: list[str]


def split_names(rows: list[list[str]]) -> Names:
    """From header rows of one width, such as Close over AAA, or from names like Close_AAA."""
    if len(rows) > 1:
        rows = [_spread(row, rows) for row in rows]
    fields = max(rows, key=known_names)
    volumes = [n for n, name in enumerate(fields) if plain(name) in column_names.VOLUME]
    for row in rows:
        if row is not fields and volumes and any(row[n] for n in volumes):
            owners = [row[n] for n in volumes if plain(fields[n]) == plain(fields[volumes[0]])]
            # A row of units has a word under the volume too, but another under the prices.
            shared = len(owners) > 1 or row.count(owners[0]) > 1 or is_ticker(owners[0])
            if all(re.search(r"\w", name) for name in owners) and (shared or known_names(row[:1])):
                return Names(fields, row)
    flat = (
        None if volumes else _flat_names(fields, _FIELD_FIRST) or _flat_names(fields, _FIELD_LAST)
    )
    return flat or Names(fields, [""] * len(fields))


def _spread(row: list[str], rows: list[list[str]]) -> list[str]:
    """A merged cell is saved as its name and then blanks, over a row that has no blanks."""
    filled = [n for n, name in enumerate(row) if name and n]
    full = any(all(other[filled[0] :]) for other in rows if other is not row) if filled else False
    if not full or filled[0] > 2:
        return row
    names = pd.Series(row[filled[0] :]).replace("", None).ffill().tolist()
    return [*row[: filled[0]], *names]


def _flat_names(names: list[str], pattern: re.Pattern[str]) -> Names | None:
    matches = [pattern.fullmatch(name) for name in names]
    fields = [match["field"] if match else name for match, name in zip(matches, names, strict=True)]
    owners = [match["symbol"].strip(" '\"()[]") if match else "" for match in matches]
    volumes, prices = (
        {owner for field, owner in zip(fields, owners, strict=True) if plain(field) in kind}
        for kind in (column_names.VOLUME, column_names.PRICE)
    )
    # Volume BTC and Volume USD beside one Close are two units of one symbol's volume.
    if not volumes or "" in prices or _SIDES & {owner.casefold() for owner in volumes}:
        return None
    tickers = all(map(is_ticker, volumes))
    if volumes <= prices:
        return Names(fields, owners) if tickers or len(volumes) > 1 else None
    several = len(volumes) > 1 and tickers and not any(map(is_currency, volumes - {"BTC", "ETH"}))
    return Names(fields, owners) if several else None


def are_volumes(columns: Mapping[str, Floats], known: Directory) -> bool:
    """Whether columns are named for symbols, and jump from row to row as prices do not."""
    names = list(columns)
    if not names or any(len(name) > 1 and plain(name) in column_names.VOLUME for name in names):
        return False
    familiar = 2 * sum(known.find(name) is not None for name in names) > len(names)
    if not (familiar or (len(names) > 1 and all(map(is_ticker, names)))):
        return False
    if not familiar and known_names(names) > max(len(names) / 2, 1):
        return False
    steps = [np.abs(np.diff(np.log(values[values > 0]))) for values in columns.values()]
    rough = [np.mean(step > 0.1) > 0.3 for step in steps if len(step) > 10]
    values = np.concatenate(list(columns.values()))
    return all(rough) if rough else familiar and not (values[values > 0] % 1).any()


def repeats(times: Ints, labels: pd.Series | None = None) -> int:
    """How many rows have the time, and the label, of an earlier one."""
    if labels is None:
        return len(times) - len(pd.unique(times))
    return int(pd.DataFrame({"time": times, "label": labels.array}).duplicated().sum())


def telling_apart(times: Ints, candidates: Mapping[int, pd.Series]) -> int | None:
    """The column that makes repeated times unique with the fewest labels. Text beats numbers."""
    repeated = repeats(times)
    if repeated < max(0.05 * len(times), 1):
        return None
    most_at_once = int(pd.Series(times).value_counts().iloc[0])
    found = {}
    for column, labels in candidates.items():
        counts = labels.value_counts(dropna=False)
        # A count of trades is unique too, but it has new values at every time.
        if len(counts) <= 2 * most_at_once and repeats(times, labels) <= 0.02 * repeated:
            names = counts.index.astype("str")
            if not all(name.casefold() in _SIDES for name in names):
                worded = bool(names.str.contains("[^\\d.-]").any())
                spelt = all(map(is_ticker, names))
                found[column] = not worded, len(counts), not spelt, max(map(len, map(str, names)))
    return min(found, key=found.__getitem__, default=None)


def telling_prices_apart(
    times: Ints, prices: Floats, candidates: Mapping[int, pd.Series]
) -> int | None:
    """Trades seldom share a time, but their prices leap about until they are told apart."""
    priced = np.flatnonzero(prices > 0)
    order = priced[times[priced].argsort(kind="stable")]
    logs = pd.Series(np.log(prices[order]))
    if len(logs) < 50 or (leaps := (logs.diff().abs() > 0.02).mean()) < 0.05:
        return None
    for column, labels in candidates.items():
        groups = logs.groupby(labels.iloc[order].to_numpy())
        if groups.ngroups < len(logs) / 10 and (groups.diff().abs() > 0.02).mean() < leaps / 20:
            return column
    return None


def filled_down(labels: pd.Series, above: str) -> pd.Series:
    return labels.where(labels != "").ffill().fillna(above)


def heads_blocks(labels: pd.Series) -> bool:
    """Whether each symbol is written only above its rows, as when merged cells are saved."""
    written = labels[labels != ""]
    return 0 < 2 * len(written) < len(labels) and labels.iloc[0] != "" and written.is_unique
