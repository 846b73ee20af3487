"""Keeping numbers of trades and their sizes apart, whatever an update is given."""

from dataclasses import replace

from ...errors import InputError
from ..grid.state import Feed
from ..options import ReadOptions

_HOLDS = {True: "count trades", False: "were read without count_trades"}


def require_same_counting(feed: Feed, options: ReadOptions) -> None:
    """Refuse a `count_trades` other than that of the first reading."""
    if options.count_trades not in (None, feed.count_trades):
        raise InputError(
            f"An update cannot change count_trades, and the data {_HOLDS[feed.count_trades]}. "
            "Read all the data again to do so."
        )


def require_same_unit(ours: Feed, theirs: Feed) -> None:
    """Refuse to join data of which only one counts trades."""
    if ours.count_trades != theirs.count_trades:
        raise InputError(
            f"The data {_HOLDS[ours.count_trades]}, but the new ones "
            f"{_HOLDS[theirs.count_trades]}. If both hold numbers of trades, give to_frame() with "
            "kind=bars and volume_column=volume."
        )


def in_same_unit(feed: Feed, stated: ReadOptions) -> ReadOptions:
    """The options that an update states, with the `count_trades` by which to scan its rows."""
    are_bars = stated.kind == "bars" or stated.bar
    if are_bars and stated.volume_column:  # the user vouches for what that column holds
        return replace(stated, count_trades=None)
    return replace(stated, count_trades=feed.count_trades)
