"""The routes of the browser's page."""

from importlib.resources import files
from typing import Literal

from fastapi import APIRouter, Response

from ..desk.desk import Desk
from .lanes import Lanes

_PAGE_FILES = {"index.html": "text/html", "desk.js": "text/javascript", "desk.css": "text/css"}


def page_routes(desk: Desk, lanes: Lanes) -> APIRouter:
    routes = APIRouter()

    @routes.get("/", include_in_schema=False)
    def page() -> Response:
        return _page_file("index.html")

    @routes.get("/page/{name}", include_in_schema=False)
    def part_of_page(name: Literal["desk.js", "desk.css"]) -> Response:
        return _page_file(name)

    return routes


def _page_file(name: str) -> Response:
    content = (files(__package__) / "page" / name).read_bytes()
    return Response(content, media_type=_PAGE_FILES[name])
