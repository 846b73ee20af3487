"""The service's HTTP routes, each of which is a thin call of the desk.

A route's name and docstring appear in /openapi.json, and so in the manual.
"""

from collections.abc import Callable
from datetime import datetime, tzinfo
from functools import cache, lru_cache, partial
from importlib.metadata import version
from threading import Event
from typing import Annotated, Any

from fastapi import APIRouter, Depends, FastAPI, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from pydantic import create_model

from ..desk.board import Board
from ..desk.desk import Desk
from ..desk.health import Health
from ..desk.journal import JournalLocked, NotSaved
from ..desk.messages import (
    Amendment,
    Conflict,
    NewBar,
    NewFill,
    NewOrder,
    Receipt,
    SymbolChange,
    Unknown,
    parsed,
)
from ..desk.order_report import OrderReport, Trace
from ..desk.order_slice import OrderSlice
from ..desk.preview import Preview, PreviewedAmendment
from ..desk.remedy import Remedy
from ..desk.symbol_day import SymbolDay
from ..errors import InputError
from .bodies import Changes, Json, json_response, takes_object, takes_rows
from .events import EventStream, HealthEvents
from .guard import Guard, Policy
from .lanes import Cancellations, Lanes
from .metrics import Metrics
from .page_routes import page_routes
from .query_names import refuse_unknown_parameters
from .schema import CHANGES_NOTHING, schema_of
from .sheets import SheetOrders, read_sheet
from .uploads import SentSheet

_STATUS_OF_ERROR = {Unknown: 404, Conflict: 409, InputError: 422, JournalLocked: 503, NotSaved: 507}

# Only for the schema, which cannot describe an `OrderSlice` itself, with its pandas timestamps.
_SLICE_FIELDS: dict[str, Any] = OrderSlice.__annotations__ | {
    "start": datetime,
    "end": datetime,
    "auction_time": datetime | None,
}
_Slice = create_model("Slice", __doc__=OrderSlice.__doc__, **_SLICE_FIELDS)


def make_app(desk: Desk, policy: Policy, stopping: Event | None = None) -> FastAPI:
    """Build the application that serves a desk. Its streams of events end on `stopping`."""
    app = FastAPI(
        title="splinedcs",
        version=version("bayes-splinedcs"),
        docs_url=None,  # FastAPI's own pages would fetch their scripts from outside
        redoc_url=None,
        dependencies=[Depends(refuse_unknown_parameters)],
    )
    app.openapi = cache(partial(schema_of, app, policy))  # type: ignore[method-assign]
    app.add_middleware(Guard, policy=policy)
    for error, status in _STATUS_OF_ERROR.items():
        app.add_exception_handler(error, _error_handler(status))
    app.add_exception_handler(RequestValidationError, _bad_parameter)
    metrics = Metrics()
    lanes = Lanes()
    cancellations = Cancellations()
    app.include_router(_trading_routes(desk, metrics, lanes, cancellations))
    app.include_router(_preparing_routes(desk, lanes))
    app.include_router(_correction_routes(desk, lanes))
    app.include_router(_watching_routes(desk, metrics, lanes, stopping or Event()))
    app.include_router(page_routes(desk, lanes))
    return app


def _error_handler(status: int) -> Callable[[Request, Exception], Response]:
    def reply(_: Request, error: Exception) -> Response:
        return json_response({"detail": str(error)}, status)

    return reply


def _bad_parameter(_: Request, error: Any) -> Response:
    """Reply with FastAPI's first complaint, in the form of the desk's own errors."""
    fault = error.errors()[0]
    parameter = fault["loc"][-1]
    return json_response({"detail": f"{parameter}: {fault['msg']}."}, 422)


def _trading_routes(
    desk: Desk, metrics: Metrics, lanes: Lanes, cancellations: Cancellations
) -> APIRouter:
    routes = APIRouter(tags=["trading"])

    def receive(kind: str, add_rows: Callable[[Any], Receipt], rows: Any) -> Response:
        """Give rows to the desk, and reply with its receipt. It is an error if all are refused."""
        with metrics.seconds.labels(kind).time():
            receipt = add_rows(rows)
            metrics.count(kind, receipt)
        all_refused = receipt.refused and not (receipt.accepted or receipt.unchanged)
        return json_response(receipt, 422 if all_refused else 200)

    def slice_rows() -> list[dict[str, Any]]:
        with metrics.seconds.labels("slices").time():
            return _slice_rows(desk.slices())

    @routes.post("/orders", **takes_rows(NewOrder))
    async def add_orders(rows: Json) -> Response:
        return await lanes.admitting.run(partial(receive, "orders", desk.add_orders, rows))

    @routes.post("/bars", **takes_rows(NewBar))
    async def add_bars(rows: Json) -> Response:
        return await lanes.trading.run(partial(receive, "bars", desk.add_bars, rows))

    @routes.post("/fills", **takes_rows(NewFill))
    async def add_fills(rows: Json) -> Response:
        return await lanes.trading.run(partial(receive, "fills", desk.add_fills, rows))

    @routes.get("/slices", response_model=list[_Slice])  # type: ignore[valid-type]
    async def slices() -> Response:
        """What to trade until the next bar."""
        with cancellations.watched() as cancelled:
            rows = await lanes.trading.run(slice_rows)
        return json_response([row for row in rows if row["order_id"] not in cancelled])

    @routes.get("/orders/{id:path}")
    async def order(id: str, confidence: float | None = None) -> OrderReport:
        """One order. With a `confidence` such as 0.9, it finishes that surely in `days_needed`."""
        return await lanes.watching.run(partial(desk.order, id, confidence=confidence))

    @routes.patch("/orders/{id:path}", **takes_object(Amendment))
    async def amend(id: str, changes: Changes) -> OrderReport:
        """Change an order's terms, or pause or resume it."""
        return await lanes.admitting.run(partial(desk.amend, id, **changes))

    @routes.delete("/orders/{id:path}")
    async def cancel(id: str) -> OrderReport:
        report = await lanes.cancelling.run(partial(desk.cancel, id))
        cancellations.add(id)
        return report

    return routes


def _slice_rows(slices: list[OrderSlice]) -> list[dict[str, Any]]:
    rows = []
    for each in slices:
        row = each._asdict()
        row["start"] = _iso_text(each.start, each.start.tz)
        row["end"] = _iso_text(each.end, each.end.tz)
        if auction_time := each.auction_time:
            row["auction_time"] = _iso_text(auction_time, auction_time.tz)
        rows.append(row)
    return rows


@lru_cache(1024)
def _iso_text(time: datetime, _zone: tzinfo | None) -> str:
    """Write a time, which thousands of slices may share.

    The zone is there for the cache, to which one moment in two zones would be the same key.
    """
    return time.isoformat()


def _preparing_routes(desk: Desk, lanes: Lanes) -> APIRouter:
    routes = APIRouter(tags=[CHANGES_NOTHING])

    def sheet_reply(body: Any) -> Response:
        return json_response(read_sheet(parsed(SentSheet, body), desk.listing()))

    def preview_reply(rows: Any) -> Response:
        return json_response(desk.preview(rows))

    @routes.post("/sheets", response_model=SheetOrders, **takes_object(SentSheet))
    async def sheets(body: Json) -> Response:
        """Read a sheet of orders into rows for `POST /orders`. It changes nothing."""
        return await lanes.preparing.run(partial(sheet_reply, body))

    @routes.post("/previews", **takes_rows(NewOrder, reply=Preview))
    async def previews(rows: Json) -> Response:
        """What `POST /orders` would make of these rows. It changes nothing."""
        return await lanes.preparing.run(partial(preview_reply, rows))

    @routes.post("/previews/{id:path}", **takes_object(Amendment))
    async def preview_amendment(id: str, changes: Changes) -> PreviewedAmendment:
        """What `PATCH /orders/{id}` would make of these changes. It changes nothing."""
        return await lanes.preparing.run(partial(desk.preview_amendment, id, **changes))

    return routes


def _correction_routes(desk: Desk, lanes: Lanes) -> APIRouter:
    routes = APIRouter(tags=["corrections"])

    @routes.delete("/bars", status_code=204)
    async def take_back_bar(symbol: str, timestamp: str) -> None:
        await lanes.trading.run(partial(desk.take_back_bar, symbol, timestamp))

    @routes.delete("/fills", status_code=204)
    async def take_back_fill(order_id: str, id: str) -> None:
        await lanes.trading.run(partial(desk.take_back_fill, order_id, id))

    @routes.patch("/symbols/{symbol:path}", status_code=204, **takes_object(SymbolChange))
    async def change_symbol(symbol: str, changes: Changes) -> None:
        """Halt a symbol or let it trade again, rename it, or state a split."""
        await lanes.trading.run(partial(desk.change_symbol, symbol, **changes))

    @routes.delete("/symbols/{symbol:path}", status_code=204)
    async def drop_symbol(symbol: str) -> None:
        await lanes.trading.run(partial(desk.drop_symbol, symbol))

    return routes


def _watching_routes(desk: Desk, metrics: Metrics, lanes: Lanes, stopping: Event) -> APIRouter:
    routes = APIRouter(tags=["watching"])
    health_events = HealthEvents(desk, stopping)

    @routes.get("/board")
    async def board(search: str = "", limit: Annotated[int, Query(ge=1, le=50_000)] = 100) -> Board:
        """The day's orders, with those at risk first."""
        return await lanes.watching.run(partial(desk.board, search, limit))

    @routes.get("/symbols/{symbol:path}")
    async def symbol(symbol: str) -> SymbolDay:
        return await lanes.watching.run(partial(desk.symbol, symbol))

    @routes.get("/trace")
    async def trace(order_id: str) -> list[Trace]:
        """The slices that an order has been given, and where each came from."""
        return await lanes.watching.run(partial(desk.trace, order_id))

    @routes.get("/remedy")
    async def remedy(order_id: str) -> Remedy | None:
        """The cap or the days with which an order would finish. It is null if none is needed."""
        return await lanes.watching.run(partial(desk.remedy, order_id))

    @routes.get("/health")
    async def health() -> Health:
        return desk.health()  # which never waits, and so needs no thread

    @routes.get("/metrics", response_class=PlainTextResponse)
    def prometheus() -> Response:
        metrics.observe(desk.health())
        return Response(generate_latest(metrics.registry), media_type=CONTENT_TYPE_LATEST)

    @routes.get("/events", response_class=EventStream, status_code=200)
    def events(limit: Annotated[int | None, Query(ge=1)] = None) -> Response:
        """The desk's health after each change, and every five seconds, up to `limit` times."""
        return EventStream(health_events.stream(limit))

    return routes
