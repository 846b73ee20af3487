"""A first reading's rows, put in bins on the market that was decided for them."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError
from .audit import Audit
from .clock import duration_text
from .files.rows import Records, SymbolRows
from .grid.binning import absorb, empty_history
from .grid.cleaning import to_bars
from .grid.history import Bars
from .grid.report import notes_on
from .grid.state import Feed, GridState
from .grid.timetable import Timetable
from .guessing.market.decision import MarketDecision
from .guessing.market.end_of_day import ending_with_auction
from .guessing.market.idle_times import find_idle
from .guessing.market.reading_warnings import reading_warnings
from .guessing.market.standing_doubts import standing_doubts
from .options import LAYOUT, ReadOptions
from .volume import Provenance, VolumeData


def onto_grid(
    rows: SymbolRows,
    records: Records,
    market: MarketDecision,
    options: ReadOptions,
    *,
    symbol: str | None,
    name: str | None,
    market_reached: int | None = None,
) -> VolumeData:
    """The data that the usable `records` of these rows make.

    `symbol` is what later rows will name, and `name` serves if there is none. With
    `market_reached`, a bin that ends by then is complete even if this symbol has no row in it.
    """
    audit = rows.audit
    days = market.days.for_symbol(symbol or name)
    timetable = Timetable(days=days, clock=market.clock, doubts=market.doubts)
    feed = _feed(rows, records, market, options)
    bars, reached, feed, outside = to_bars(records, rows.zone is not None, timetable, feed, audit)
    reached = max(reached, market_reached or reached)
    timetable = replace(timetable, idle=find_idle(bars, timetable, feed.bar))
    timetable, history, _ = absorb(
        timetable,
        empty_history(timetable),
        bars,
        reached,
        feed,
        audit,
        complete_until=options.complete_until,
    )
    if not len(history):
        raise InputError(
            f"The rows complete no bin within {timetable.hours.text} on a trading day. "
            "Check hours, calendar, timezone and source_timezone."
        )

    days_outside = np.unique(timetable.day_of(outside["time"][outside["volume"] > 0]))
    on_most_days = len(days_outside) > history.whole.bins.first.sum() / 2
    state = GridState(timetable, history, replace(feed, extended=bool(on_most_days)))
    state = ending_with_auction(
        state, n_settled=0, reached=reached, complete_until=options.complete_until
    )
    state = _checked(state, rows, bars, outside, market, options)

    layout = _layout_for_updates(audit, symbol, options)
    audit.inferred = {
        option: value
        for option, value in (audit.inferred | _settled(state, rows)).items()
        if value is not None and getattr(options, option, None) is None
    }
    provenance = Provenance(layout=layout, account=audit.to_dict())
    return VolumeData(state, name=symbol or name, provenance=provenance)


def _feed(rows: SymbolRows, records: Records, market: MarketDecision, options: ReadOptions) -> Feed:
    """How the rows become bins: by the stated policies, and otherwise as was decided."""
    are_trades = rows.slot is not None
    decided = Feed(
        bar=market.bar,
        kind="trades" if are_trades else "bars",
        label=market.label,
        absent="zero" if are_trades or _omits_empty_bars(records, market) else "missing",
        opening=market.auctions.before,
        auction=market.auctions.after,
        splits=options.splits,
        firm_calendar=options.calendar is not None,
        trades_at_latest=rows.at_last_time,
        running_total=rows.last_total(),
        count_trades=rows.are_counts,
    )
    stated = decided.under(options)
    cumulative = rows.running or bool(options.cumulative)
    return replace(stated, night_dates=market.night_dates, cumulative=cumulative)


def _omits_empty_bars(records: Records, market: MarketDecision) -> bool:
    """Whether the market's file says that its feeds do so, and no bar of zero volume denies it."""
    board = market.days.hours.board
    return board is not None and board.absent == "zero" and not (records["volume"] == 0).any()


def _checked(
    state: GridState,
    rows: SymbolRows,
    bars: Bars,
    outside: Records,
    market: MarketDecision,
    options: ReadOptions,
) -> GridState:
    """Put the warnings and notes in the rows' audit, and the lasting doubts in the state."""
    audit = rows.audit
    doubts = standing_doubts(state, outside, hours_are_stated=bool(options.hours))
    if market.other_board:
        audit.warnings.append(market.other_board)
    audit.warnings += [*market.doubts.standing, *market.past_changes, *doubts]
    audit.warnings += reading_warnings(state, bars, hours_changed=bool(market.past_changes))
    audit.notes += notes_on(state.timetable, state.history.whole.bins)
    if market.has_extended_hours and not options.hours:
        audit.notes.append("Extended hours are left out. Set hours to keep them.")
    timetable = replace(state.timetable, doubts=market.doubts.adding(*doubts, *rows.doubts))
    return state._replace(timetable=timetable)


def _layout_for_updates(audit: Audit, symbol: str | None, options: ReadOptions) -> ReadOptions:
    stated = {name: value for name, value in options.given().items() if name in LAYOUT}
    layout = ReadOptions(**stated).updated(
        symbol=symbol or None, dayfirst=audit.inferred.get("dayfirst")
    )
    if audit.inferred.get("symbol_column") == "none":  # contracts, whose next one is to come
        return layout.updated(symbol_column="none")
    return layout


def _settled(state: GridState, rows: SymbolRows) -> dict[str, Any]:
    """The options that describe the market as it was read, or None for one that does not apply."""
    hours = state.timetable.hours
    feed = state.feed
    are_bars = rows.slot is None
    return {
        "freq": duration_text(hours.step),
        "bar": duration_text(feed.bar) if are_bars else None,
        "label": feed.label if are_bars else None,
        "hours": hours.text,
        "timezone": hours.timezone,
        "source_timezone": rows.zone or state.timetable.clock.source,
        "calendar": hours.calendar,
        "auction": duration_text(feed.auction),
        "night_dates": feed.night_dates if hours.open < 0 else None,
        "absent": feed.absent,
    }
