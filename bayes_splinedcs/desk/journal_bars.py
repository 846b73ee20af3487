"""The bars that a desk was sent, as its journal has them after every correction.

The desk's fits keep neither a bar's own VWAP nor, in the end, the bar itself.
"""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from ..data import VolumeData
from ..data.grid.finest import SentBars, from_the_start
from .journal import Journal
from .tape import Bar, Tape, records_of

type StandingBars = dict[int, Bar]  # by their stamps


def standing_bars(
    journal: Journal, symbols: Collection[str], since: int
) -> dict[str, StandingBars]:
    """By these symbols' present names, the bars from an instant on that were not taken back."""
    first_message = journal.last_message_before(since) - 1  # which may have moved a feed's clock
    names = set(symbols)
    for message in reversed(list(journal.messages(first_message, kinds=["symbol"], aside=True))):
        if message.body["name"] in names:
            names.add(message.body["symbol"])

    found = defaultdict[str, StandingBars](dict)
    kinds = ["bars", "take back", "symbol"]
    for _, kind, body in journal.messages(first_message, kinds, aside=True):
        if kind == "bars":
            for symbol, *fields in body:
                if symbol in names:
                    bar = Bar(*fields)
                    found[symbol][bar.stamp] = bar
        elif kind == "take back":
            found[body["symbol"]].pop(body["stamp"], None)
        elif body["name"]:
            found[body["name"]] = found.pop(body["symbol"], {})
    return {symbol: found[symbol] for symbol in symbols}


def as_sent(bars: StandingBars, data: VolumeData, tape: Tape) -> SentBars:
    """Place the bars as the desk's tape does, in the shares of after the data's splits."""
    venue = tape.venue
    feed = replace(
        from_the_start(data.state.feed),
        bar=venue.feed.bar,
        kind="bars",
        label=venue.feed.label,
        cumulative=tape.has_running_totals,
    )
    stamps = sorted(bars)
    records = records_of([bars[stamp] for stamp in stamps], times=np.array(stamps, np.int64))
    is_utc = venue.clock.exchange is not None
    return SentBars.of(records, is_utc, data.state.timetable, feed)
