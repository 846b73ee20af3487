"""The routes of the browser's page: its files, the terms of its forms, and the day's review."""

from datetime import date
from functools import partial
from importlib.resources import files
from pathlib import PurePath
from typing import Any

from fastapi import APIRouter, Response
from fastapi.responses import HTMLResponse

from ..desk.desk import Desk
from ..desk.messages import Unknown
from ..execution.order import TERMS
from ..execution.rules import RULES
from ..execution.term import Term, Unit
from .bodies import json_response
from .guard import CONTENT_POLICY
from .lanes import Lanes
from .reviews import review_page

_FILES = {file.name: file for file in (files(__package__) / "page").iterdir()}
_MEDIA_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css"}

# A review carries its own style sheet, and its frame inherits the rules of the page around it.
_POLICY_OF_REVIEWS = {
    "content-security-policy": CONTENT_POLICY.replace("style-src", "style-src 'unsafe-inline'")
}


def page_routes(desk: Desk, lanes: Lanes) -> APIRouter:
    routes = APIRouter(tags=["watching"])

    @routes.get("/review", response_class=HTMLResponse)
    async def review(day: date | None = None) -> Response:
        """The review of one day's orders, or of all, as a page that needs no other file."""
        page = await lanes.reviewing.run(partial(review_page, desk.folder, day))
        return HTMLResponse(page, headers=_POLICY_OF_REVIEWS)

    @routes.get("/", include_in_schema=False)
    def page() -> Response:
        return part_of_page("index.html")

    @routes.get("/page/terms.json", include_in_schema=False)
    def terms() -> Response:
        return json_response([_field_of_form(name, term) for name, term in TERMS.items()])

    @routes.get("/page/{name}", include_in_schema=False)
    def part_of_page(name: str) -> Response:
        media_type = _MEDIA_TYPES.get(PurePath(name).suffix)
        if name not in _FILES or media_type is None:
            raise Unknown("The page has no such file.")
        headers = _POLICY_OF_REVIEWS if name == "review.html" else None
        return Response(_FILES[name].read_bytes(), media_type=media_type, headers=headers)

    return routes


def _field_of_form(name: str, term: Term) -> dict[str, Any]:
    return {
        "name": name,
        "unit": term.unit.name.lower(),
        "help": term.help,
        "choices": list(RULES if term.unit is Unit.RULE else term.choices),
        "amendable": term.amendable,
    }
