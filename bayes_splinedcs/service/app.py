"""The routes. Each is a thin call of the desk."""

from collections.abc import Callable
from datetime import datetime
from functools import lru_cache
from importlib.metadata import version
from importlib.resources import files
from threading import Event
from typing import Annotated, Any, Literal

from fastapi import APIRouter, FastAPI, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import StreamingResponse
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from pydantic import create_model

from ..desk.board import Board
from ..desk.desk import Desk
from ..desk.explanation import SymbolDay
from ..desk.journal import NotSaved
from ..desk.messages import (
    Amendment,
    Conflict,
    NewBar,
    NewFill,
    NewOrder,
    Receipt,
    SymbolChange,
    Unknown,
)
from ..desk.reports import Health, OrderReport, Trace
from ..desk.slicing import OrderSlice
from ..errors import InputError
from .bodies import Changes, Json, as_json, taking
from .events import changes
from .guard import Guard, Policy
from .metrics import Metrics

_STATUSES = {Unknown: 404, Conflict: 409, InputError: 422, NotSaved: 507}
_PAGE = {"index.html": "text/html", "desk.js": "text/javascript", "desk.css": "text/css"}
_SLICE_FIELDS: dict[str, Any] = OrderSlice.__annotations__ | {"start": datetime, "end": datetime}
_Slice = create_model("Slice", __doc__=OrderSlice.__doc__, **_SLICE_FIELDS)
_iso = lru_cache(1024)(lambda time, _zone: time.isoformat())


def make_app(desk: Desk, policy: Policy, stopping: Event | None = None) -> FastAPI:
    """Streams of events end once `stopping` is set."""
    about: dict[str, Any] = {"title": "splinedcs", "version": version("bayes-splinedcs")}
    # FastAPI's own pages would fetch their scripts from outside.
    app, metrics = FastAPI(**about, docs_url=None, redoc_url=None), Metrics()
    app.add_middleware(Guard, policy=policy)
    for error, status in _STATUSES.items():
        app.add_exception_handler(error, _replying(status))
    app.add_exception_handler(RequestValidationError, _bad_parameter)
    for routes in (
        _trading(desk, metrics),
        _corrections(desk),
        _watching(desk, metrics, stopping or Event()),
    ):
        app.include_router(routes)
    return app


def _replying(status: int) -> Callable[[Request, Exception], Response]:
    return lambda _, error: as_json({"detail": str(error)}, status)


def _bad_parameter(_: Request, error: Any) -> Response:
    fault = error.errors()[0]
    return as_json({"detail": f"{fault['loc'][-1]}: {fault['msg']}."}, 422)


def _trading(desk: Desk, metrics: Metrics) -> APIRouter:
    routes = APIRouter(tags=["trading"])

    def received(kind: str, take: Callable[[Any], Receipt], rows: Any) -> Response:
        with metrics.seconds.labels(kind).time():
            metrics.count(kind, receipt := take(rows))
        all_refused = receipt.refused and not (receipt.accepted or receipt.unchanged)
        return as_json(receipt, 422 if all_refused else 200)

    @routes.post("/orders", **taking(NewOrder, rows=True))
    def add_orders(rows: Json) -> Response:
        return received("orders", desk.add_orders, rows)

    @routes.post("/bars", **taking(NewBar, rows=True))
    def add_bars(rows: Json) -> Response:
        return received("bars", desk.add_bars, rows)

    @routes.post("/fills", **taking(NewFill, rows=True))
    def add_fills(rows: Json) -> Response:
        return received("fills", desk.add_fills, rows)

    @routes.get("/slices", response_model=list[_Slice])  # type: ignore[valid-type]
    def slices() -> Response:
        """What to trade until the next bar."""
        with metrics.seconds.labels("slices").time():
            return as_json(
                [
                    each._asdict()
                    | {"start": _iso(each.start, each.start.tz), "end": _iso(each.end, each.end.tz)}
                    for each in desk.slices()
                ]
            )

    @routes.get("/orders/{id:path}")
    def order(id: str) -> OrderReport:
        return desk.order(id)

    @routes.patch("/orders/{id:path}", **taking(Amendment))
    def amend(id: str, changes: Changes) -> OrderReport:
        """Change an order's terms, or pause or resume it."""
        return desk.amend(id, **changes)

    @routes.delete("/orders/{id:path}")
    def cancel(id: str) -> OrderReport:
        return desk.cancel(id)

    return routes


def _corrections(desk: Desk) -> APIRouter:
    routes = APIRouter(tags=["corrections"])

    @routes.delete("/bars", status_code=204)
    def take_back_bar(symbol: str, timestamp: str) -> None:
        desk.take_back_bar(symbol, timestamp)

    @routes.delete("/fills", status_code=204)
    def take_back_fill(order_id: str, id: str) -> None:
        desk.take_back_fill(order_id, id)

    @routes.patch("/symbols/{symbol:path}", status_code=204, **taking(SymbolChange))
    def change_symbol(symbol: str, changes: Changes) -> None:
        """Halt a symbol or let it trade again, rename it, or state a split."""
        desk.change_symbol(symbol, **changes)

    @routes.delete("/symbols/{symbol:path}", status_code=204)
    def drop_symbol(symbol: str) -> None:
        desk.drop_symbol(symbol)

    return routes


def _watching(desk: Desk, metrics: Metrics, stopping: Event) -> APIRouter:
    routes = APIRouter(tags=["watching"])

    @routes.get("/board")
    def board(search: str = "", limit: Annotated[int, Query(ge=1, le=50_000)] = 100) -> Board:
        """The day's orders, with those at risk first."""
        return desk.board(search, limit)

    @routes.get("/symbols/{symbol:path}")
    def symbol(symbol: str) -> SymbolDay:
        return desk.symbol(symbol)

    @routes.get("/trace")
    def trace(order_id: str) -> list[Trace]:
        """The slices that an order has been given, and where each came from."""
        return desk.trace(order_id)

    @routes.get("/health")
    def health() -> Health:
        return desk.health()

    @routes.get("/metrics", response_class=Response)
    def prometheus() -> Response:
        metrics.observe(desk.health())
        return Response(generate_latest(metrics.registry), media_type=CONTENT_TYPE_LATEST)

    @routes.get("/events", response_class=StreamingResponse)
    def events(limit: Annotated[int | None, Query(ge=1)] = None) -> Response:
        """The desk's health after each change, and every five seconds, up to `limit` times."""
        return StreamingResponse(changes(desk, stopping, limit), media_type="text/event-stream")

    @routes.get("/", include_in_schema=False)
    def page() -> Response:
        return _part_of_page("index.html")

    @routes.get("/page/{name}", include_in_schema=False)
    def part_of_page(name: Literal["desk.js", "desk.css"]) -> Response:
        return _part_of_page(name)

    return routes


def _part_of_page(name: str) -> Response:
    return Response((files(__package__) / "page" / name).read_bytes(), media_type=_PAGE[name])
