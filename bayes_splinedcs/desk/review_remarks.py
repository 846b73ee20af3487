"""What a review says before its figures: doubts that may change them, and notes on their making.

A doubt's first line says it in short, and any further lines give cases.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ..data.clock import SECOND, duration_text
from ..execution.fill_doubts import LOT_SIZES
from .review_rows import ReviewedOrder, ReviewedSymbol
from .window_bars import WindowBars

_MOST_NAMED = 3  # orders or symbols, of those that share a doubt


def doubts_of(symbols: Mapping[str, ReviewedSymbol]) -> Iterator[str]:
    orders = [order for symbol in symbols.values() for order in symbol.orders]
    yield from _of_misfits(orders)

    wild = [f"In {name}, {each.wild_bars}" for name, each in symbols.items() if each.wild_bars]
    yield from wild[:_MOST_NAMED]
    if len(wild) > _MOST_NAMED:
        yield f"{len(wild) - _MOST_NAMED:,} more symbol(s) have wild prices, which are left out."

    if with_gaps := [each for each in orders if each.bars and each.bars.gap]:
        first = with_gaps[0]
        yield (
            f"{len(with_gaps):,} order(s) lack bars for a part of their window, and are judged on "
            f"the rest. {first.bars.gap if first.bars else ''}\n"
            f"That is of order {first.order.id}. Each order's note tells of its own bars."
        )
    if late := [each for each in orders if each.traded and each.traded.remark_on_late_arrival()]:
        yield (
            f"{len(late):,} order(s) arrived late in their windows, and are judged against a VWAP "
            "that began before them. Their cost against the arrival price is not affected.\n"
            f"Order {late[0].order.id}: {' '.join(late[0].remarks)}"
        )
    if uncosted := [each for each in orders if _has_uncosted_fills(each)]:
        first = uncosted[0]
        yield (
            f"{len(uncosted):,} order(s) have fills, but could not be costed.\n"
            f"Order {first.order.id}: {' '.join(first.remarks)}"
        )
    for divisor, names in _symbols_by_vwap_divisor(orders).items():
        if divisor in LOT_SIZES:
            yield (
                f"In {_listed(names)}, the bars' turnover or VWAP is {divisor:,g} times what their "
                "prices suggest. If their volume is in lots, participation is overstated."
            )


def notes_of(symbols: Mapping[str, ReviewedSymbol]) -> Iterator[str]:
    orders = [order for symbol in symbols.values() for order in symbol.orders]
    windows = [order.bars for order in orders if order.bars]
    if windows:
        yield _of_prices(windows)
    if n_long := sum(len(order.days) > 1 for order in orders):
        yield f"{n_long:,} order(s) ran on several days, and their figures are of all those days."
    if n_open := sum(order.order.breaks_off_at is not None for order in orders):
        yield f"{n_open:,} order(s) go on after the close, so their figures will change."
    for divisor, names in _symbols_by_vwap_divisor(orders).items():
        if divisor is None:
            yield (
                f"In {_listed(names)}, the bars' own VWAP or turnover does not fit their prices, "
                "and is not used."
            )
        elif divisor != 1:
            change = (
                f"divided by {divisor:,g}" if divisor > 1 else f"multiplied by {1 / divisor:,g}"
            )
            yield f"In {_listed(names)}, the bars' turnover or VWAP is {change} to fit the prices."


def _of_misfits(orders: Sequence[ReviewedOrder]) -> Iterator[str]:
    misfits = [order for order in orders if order.misfits]
    if not misfits:
        return
    summary = f"{len(misfits):,} of {len(orders):,} order(s) have fills that do not fit the market "
    summary += "or the order, and are left out of the means."
    if any("cost" in order.figures and not order.misfits for order in orders):
        summary += " If the cause is a zone or a unit, the other orders may be wrong too."
    cases = [f"Order {each.order.id}: {' '.join(each.misfits)}" for each in misfits[:_MOST_NAMED]]
    yield "\n".join([summary, *cases])


def _has_uncosted_fills(reviewed: ReviewedOrder) -> bool:
    has_fills = len(reviewed.order.fills.times) > 0
    return has_fills and "cost" not in reviewed.figures and not reviewed.misfits


def _symbols_by_vwap_divisor(orders: Sequence[ReviewedOrder]) -> dict[float | None, list[str]]:
    """By what their bars' own VWAPs were divided, which is None where they were not used."""
    units = {each.order.symbol: each.bars.market.prices.vwap_unit for each in orders if each.bars}
    found: dict[float | None, list[str]] = {}
    for symbol, unit in units.items():
        if unit is not None:
            found.setdefault(None if np.isnan(unit) else float(f"{1 / unit:g}"), []).append(symbol)
    return found


def _of_prices(windows: Sequence[WindowBars]) -> str:
    """Say how wide the bars are, and which prices most of each window's volume was given."""
    widths = set()
    kinds = Counter[str]()
    for window in windows:
        market = window.market
        lengths = market.end[window.rows] - market.start[window.rows]
        widths.add(int(lengths[window.weights > 0].max()) // SECOND)
        kinds[_kind_of_price(window)] += 1
    sizes = " and ".join(duration_text(width) for width in sorted({min(widths), max(widths)}))
    prices = ", or ".join(kind for kind, _ in kinds.most_common())
    return f"VWAP comes from bars of {sizes}, each at {prices}."


def _kind_of_price(window: WindowBars) -> str:
    prices = window.market.prices
    half = window.weights.sum() / 2
    if window.weights @ prices.is_exact[window.rows] > half:
        return "its own VWAP"
    if window.weights @ prices.has_range[window.rows] > half:
        return "the mean of its high, low and close"
    return "its close, where the move from the close before stands in for its range"


def _listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more
