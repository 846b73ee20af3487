"""The command `send`, which gives a sheet of orders to a running service."""

import base64
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from ..errors import InputError
from .console import BAD_INPUT, tell
from .sent_rows import SheetRow, Tally, show_outcome, show_previews
from .tokens import TokenFile, read_token

if TYPE_CHECKING:
    from .service_client import ServiceClient

LARGEST_SHEET = 11 * 2**20  # which in base64 still fits in a request
USUAL_BATCH = 500  # orders, so that a reply comes well before the timeout
LARGEST_BATCH = 5_000  # that a desk takes in one message

_RECEIPT = ("unchanged", "refused", "warnings")
_SEND_AGAIN = "It is safe to send the sheet again for the same trading day: no order is doubled."


def send(
    sheet: Annotated[
        Path, Argument(metavar="SHEET", help="The orders, as text such as CSV, or a workbook.")
    ],
    *,
    to: Annotated[
        str, Option(metavar="URL", help="The service's address.")
    ] = "http://127.0.0.1:8000",
    token_file: TokenFile = None,
    preview: Annotated[
        bool, Option("--preview", help="Place no order, but show each one's outlook and cost.")
    ] = False,
) -> None:
    """Send a sheet of orders to a running service. Sending it again that day doubles nothing."""
    from .service_client import ServiceClient

    client = ServiceClient(to, read_token(token_file))
    upload = {"name": sheet.name, "content": base64.b64encode(_content_of(sheet)).decode()}
    # An empty message tries the token. The refusal of a large one may be lost as it is cut off.
    client.post("/previews" if preview else "/orders", [], expecting=_RECEIPT)
    found = client.post("/sheets", upload, expecting=("orders", "rows", "refused", "warnings"))
    for warning in found["warnings"]:
        tell(f"Warning: {warning}")
    tally = Tally.of(found)
    if preview:
        _preview(client, tally)
    else:
        _place(client, tally)
    if tally.refused:
        raise Exit(BAD_INPUT)


def _content_of(sheet: Path) -> bytes:
    try:
        with sheet.expanduser().open("rb") as stream:
            content = stream.read(LARGEST_SHEET + 1)
    except OSError as error:
        raise InputError(f"Cannot read {sheet}: {error.strerror}.") from None
    if len(content) > LARGEST_SHEET:
        raise InputError(f"{sheet} is over {LARGEST_SHEET // 2**20} MiB. Split it.")
    return content


def _place(client: "ServiceClient", tally: Tally) -> None:
    from .service_client import NoReply

    try:
        for batch in _batches(tally.rows):
            tally.in_doubt = batch
            receipt = client.post("/orders", _orders_of(batch), expecting=_RECEIPT)
            tally.add_receipt(batch, receipt)
            tally.in_doubt = []
    except InputError as error:
        if not isinstance(error, NoReply):
            tally.in_doubt = []
        raise InputError(f"{error} {_SEND_AGAIN}") from None
    finally:  # also after Ctrl-C, since some orders may be working by then
        show_outcome(tally)


def _preview(client: "ServiceClient", tally: Tally) -> None:
    reports: dict[int, Any] = {}
    for batch in _batches(tally.rows):
        reply = client.post("/previews", _orders_of(batch), expecting=("orders", *_RECEIPT))
        tally.add_receipt(batch, reply)
        for report in reply["orders"]:
            reports[batch[report["row"] - 1].number] = report
    for symbol, rows in _by_symbol(tally.rows).items():
        if len(rows) > LARGEST_BATCH:
            tell(
                f"Warning: {symbol} has over {LARGEST_BATCH:,} orders, which are previewed in "
                "parts. They would all share one cap, so their chances may be too high."
            )
    show_previews(tally, reports)


def _batches(rows: list[SheetRow]) -> Iterator[list[SheetRow]]:
    """A symbol's orders share its cap, so they stay in one message if they fit."""
    batch: list[SheetRow] = []
    for own in _by_symbol(rows).values():
        if batch and len(batch) + len(own) > USUAL_BATCH:
            yield batch
            batch = []
        batch += own
        while len(batch) > LARGEST_BATCH:
            yield batch[:LARGEST_BATCH]
            batch = batch[LARGEST_BATCH:]
    if batch:
        yield batch


def _by_symbol(rows: list[SheetRow]) -> dict[str, list[SheetRow]]:
    by_symbol = defaultdict(list)
    for row in rows:
        by_symbol[row.order["symbol"]].append(row)
    return by_symbol


def _orders_of(batch: list[SheetRow]) -> list[dict[str, Any]]:
    return [row.order for row in batch]
