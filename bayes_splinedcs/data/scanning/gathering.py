"""Gathering one symbol's rows from chunks, and from several files or contracts."""

from itertools import pairwise

import pandas as pd

from ...errors import InputError
from ..audit import Audit
from ..files.rows import Records, SymbolRows
from ..guessing.layout.overlaps import disagree
from ..guessing.layout.row_order import is_newest_first, night_comes_first
from ..guessing.layout.time_zones import common_zone


class SeveralSymbols(InputError):
    """One series was asked for, and the data hold more."""


def add_records(rows: SymbolRows, records: Records) -> None:
    """Add records, noting first whether their order shows that nights bear the next day's date."""
    undecided = rows.zone is None and rows.night_dates is None
    if undecided and night_comes_first(records["time"]):
        rows.night_dates = "trading"
    rows.add(records)


def settle_order(rows: SymbolRows) -> None:
    """Decide whether bars are written in reverse, once they have all been added."""
    if not rows.slot:
        rows.newest_first = is_newest_first(rows.times_as_written())


def joined(parts: list[SymbolRows]) -> SymbolRows:
    """The rows of several tables as one series. If they cannot be one, it has the error."""
    if len(parts) == 1:
        return parts[0]
    for rows in parts:
        if rows.error:
            return rows
    whole = parts[0].emptied(Audit.of_all([rows.audit for rows in parts]))
    whole.error = _mismatch(parts) or _overlap(parts)
    if whole.error:
        return whole
    for rows in parts:
        add_records(whole, rows.as_written() if whole.slot else rows.records())
        whole.inherit(rows)
    whole.zone = common_zone({rows.zone for rows in parts})
    settle_order(whole)
    return whole


def _mismatch(parts: list[SymbolRows]) -> InputError | None:
    if len({rows.slot for rows in parts}) > 1:
        return InputError("Some of the files seem to hold bars, and others trades. Set kind.")
    if len({rows.running for rows in parts}) > 1:
        return InputError("Only some of the files seem to hold running totals. Set cumulative.")
    if len({rows.are_counts for rows in parts}) > 1:
        return InputError("Only some of the tables hold numbers of trades.")
    if len({rows.zone is None for rows in parts}) > 1:
        return InputError(
            "Some of the files have a time zone in their timestamps, and others have none."
        )
    return None


def _overlap(parts: list[SymbolRows]) -> InputError | None:
    """Files may repeat some of each other's bars, but they cannot disagree about most."""
    for earlier, later in pairwise(sorted(parts, key=SymbolRows.span)):
        _, earlier_ends = earlier.span()
        later_begins, _ = later.span()
        if earlier_ends <= later_begins or earlier.running:
            continue
        when = pd.Timestamp(later_begins)
        if earlier.slot:
            return InputError(
                f"Two files hold trades from {when} on, which could count twice. Cut the overlap, "
                "or join them into one file if the trades differ."
            )
        if disagree(earlier, later):
            return SeveralSymbols(
                f"Two files give different volume for most bars from {when} on, so they are not "
                "one series. Name each file for its symbol, or leave one of them out."
            )
    return None
