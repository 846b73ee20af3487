"""Guessing whether rows are bars, trades, or snapshots of the day's running total."""

import numpy as np

from ....arrays import Floats, Ints
from ....errors import InputError
from ...clock import MINUTE_SECONDS, SECOND
from ...files.decisions import RowKind, SeriesColumns
from ...files.rows import Records
from ...files.stamps import INVALID, rounded_to
from ...files.totals import NIGHT
from .bar_spacing import bar_seconds, ends_just_short, jittered_unit
from .column_names import RANGE, TRADE_SIZE
from .columns import ColumnFinder
from .named_columns import NamedColumns

SNAPSHOTS = (
    "Volume only rises through each day, so the rows are read as snapshots of the day's running "
    "total. Set cumulative to confirm it, or to false if they are the sizes of trades."
)
_SNAPSHOTS_UNCOUNTABLE = (
    "count_trades needs single trades, and these rows are snapshots of a running total. If they "
    "have a column that counts trades, read it with volume_column and without count_trades. If "
    "they are trades, set cumulative to false."
)
_BARS_UNCOUNTABLE = (
    "count_trades needs single trades, and these rows are bars. If they have a column that counts "
    "trades, read it with volume_column and without count_trades. If they are trades, set "
    "kind=trades."
)
_BARS_AFTER_COUNTS = (
    "The data count trades, and the new rows are bars, whose volume may be shares. If they have a "
    "column that counts trades, name it with volume_column and set kind=bars. If they are trades, "
    "set kind=trades."
)

_DISTINCT_TIMES = 0.8  # bars have a time each. With fewer for each row than this, rows are trades
_FEWEST_TIMES = 3  # that can show whether rows are evenly spaced
_FEW_NEW_TIMES = 20  # so few trades of an update may be evenly spaced by chance

_FEW_SNAPSHOTS = 20  # so few times cannot show how often a feed is polled
_SLOWEST_POLL = 5  # seconds. Rows that are evenly spaced at this or more are bars

_FEWEST_RISES = 20  # sizes and bars fall about as often as they rise, so this is never chance
_LATE_SNAPSHOTS = 0.02  # falls for each rise that a total may show, as snapshots come out of order
# A stated running total is refused only with clearly more falls: so many for each rise, and a few.
_TOO_MANY_FALLS = 0.2
_SPARE_FALLS = 3


def find_row_kind(
    records: Records, series: SeriesColumns, columns: NamedColumns, is_update: bool
) -> RowKind:
    """The kind of one symbol's rows. Snapshots of a total are read as the trades between them."""
    options = columns.options
    records = records[records["time"] != INVALID]
    times = records["time"]
    kind = RowKind(
        name=options.kind or _bars_or_trades(times, series, columns),
        running=bool(options.cumulative),
    )
    if is_update or options.bar or options.cumulative is False:
        return kind
    open_to_doubt = kind.running or not options.kind
    may_be_snapshots = kind.name == "trades" or (open_to_doubt and _are_frequent(times))
    if not may_be_snapshots:
        return kind

    steps = _steps_within_days(times, records["volume"])
    rises = int((steps > 0).sum())
    falls = int((steps < 0).sum())
    if kind.running and falls > _TOO_MANY_FALLS * rises + _SPARE_FALLS:
        raise InputError(
            "cumulative concerns bars or snapshots of a running total, but the volume of "
            "these rows often falls within a day. Check volume_column, or drop cumulative."
        )
    only_rises = rises >= _FEWEST_RISES and falls <= _LATE_SNAPSHOTS * rises
    if kind.running or only_rises:
        return RowKind(name="trades", running=True)
    return kind


def countable_kind(
    records: Records, series: SeriesColumns, columns: ColumnFinder, is_update: bool
) -> RowKind:
    """The kind of rows that are to be counted, which are refused unless they are single trades.

    An update is judged too, or each of a vendor's bars would count as one trade.
    """
    options = columns.options
    records = records[records["time"] != INVALID]
    if options.cumulative:
        raise InputError(_SNAPSHOTS_UNCOUNTABLE)
    if find_row_kind(records, series, columns, is_update=False).running:
        raise InputError(_SNAPSHOTS_UNCOUNTABLE)

    times = records["time"]
    if is_update and len(np.unique(times)) < _FEW_NEW_TIMES:
        guess = _few_bars_or_trades(times, series, columns)
    else:
        unit = jittered_unit(times)
        guess = _bars_or_trades(rounded_to(times, unit) if unit else times, series, columns)
    if (options.kind or guess) == "bars":
        raise InputError(_BARS_AFTER_COUNTS if is_update else _BARS_UNCOUNTABLE)
    return RowKind(name="trades", running=False)


def _few_bars_or_trades(times: Ints, series: SeriesColumns, columns: ColumnFinder) -> str:
    """Rows too few to show their spacing are bars if each has an amount and a minute of its own."""
    if columns.options.bar or columns.named(RANGE):
        return "bars"
    has_no_amount = set(columns.numeric) <= {series.price}
    if has_no_amount or _is_named_as_size(series, columns):
        return "trades"
    past_the_minute = (times + ends_just_short(times)) % (MINUTE_SECONDS * SECOND)
    are_distinct = len(np.unique(times)) == len(times)
    return "bars" if are_distinct and not past_the_minute.any() else "trades"


def _is_named_as_size(series: SeriesColumns, columns: NamedColumns) -> bool:
    return bool(series.volume) and series.volume[0] in columns.named(TRADE_SIZE)


def _bars_or_trades(times: Ints, series: SeriesColumns, columns: NamedColumns) -> str:
    if columns.options.bar or columns.named(RANGE):
        return "bars"
    distinct = np.unique(times)
    may_share_times = columns.options.count_trades or _is_named_as_size(series, columns)
    if may_share_times and len(distinct) < _DISTINCT_TIMES * len(times):
        return "trades"
    if len(distinct) >= _FEWEST_TIMES and bar_seconds(distinct) is None:
        return "trades"
    return "bars"


def _are_frequent(times: Ints) -> bool:
    """Whether rows come as a polled feed's do: every few seconds, or unevenly."""
    distinct = np.unique(times)
    return len(distinct) > _FEW_SNAPSHOTS and (bar_seconds(distinct) or 0) < _SLOWEST_POLL


def _steps_within_days(times: Ints, volume: Floats) -> Floats:
    """The changes within days, in the highest volume that each time has."""
    traded = volume > 0
    times, which = np.unique(times[traded], return_inverse=True)
    highest = np.zeros(len(times))
    np.maximum.at(highest, which, volume[traded])
    return np.diff(highest)[np.diff(times) < NIGHT]
