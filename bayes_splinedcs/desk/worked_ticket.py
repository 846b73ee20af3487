"""A desk's ticket as the order that a review, or the cost so far, is made from."""

from ..execution.fill_checks import FillArrays
from ..execution.window import Window
from .order_cost import WorkedOrder
from .ticket import Status, Ticket


def worked_order(ticket: Ticket, status: Status) -> WorkedOrder:
    first_day, last_day = ticket.dates
    window = Window(
        start=ticket.terms.get("start"),
        end=ticket.terms.get("end"),
        since=first_day,
        expires=last_day,
        in_auctions=ticket.terms.get("in_auctions", "both"),
    )
    return WorkedOrder(
        id=ticket.id,
        symbol=ticket.symbol,
        side=ticket.side,
        status=status,
        shares=ticket.shares,
        window=window,
        # Sorted, so that no sum depends on the order in which the fills came.
        fills=FillArrays.of(sorted(ticket.fills.values())),
        traded_elsewhere=ticket.terms.get("traded", 0),
        arrived=ticket.arrived,
        cancelled_at=ticket.until if ticket.cancelled else None,
    )
