"""Refusing a query parameter that a route does not take, wherever that breaks no older client.

Release 0.2.0 ignored such parameters, so its routes still do. They refuse only what looks like a
slip for a parameter that they have gained since. All newer routes refuse any that is unknown.
"""

from difflib import get_close_matches

from fastapi import Request

from ..errors import InputError, unknown

# The routes of release 0.2.0, with the query parameters that they had.
_RELEASED = {
    "POST /orders": (),
    "POST /bars": (),
    "POST /fills": (),
    "GET /slices": (),
    "GET /orders/{id}": (),
    "PATCH /orders/{id}": (),
    "DELETE /orders/{id}": (),
    "DELETE /bars": ("symbol", "timestamp"),
    "DELETE /fills": ("order_id", "id"),
    "PATCH /symbols/{symbol}": (),
    "DELETE /symbols/{symbol}": (),
    "GET /board": ("search", "limit"),
    "GET /symbols/{symbol}": (),
    "GET /trace": ("order_id",),
    "GET /health": (),
    "GET /metrics": (),
    "GET /events": ("limit",),
}
_LIKENESS_OF_A_SLIP = 0.75


async def refuse_unknown_parameters(request: Request) -> None:
    """A dependency of every route. The page's own files are left alone."""
    route = request.scope["route"]
    if not request.query_params or not route.include_in_schema:
        return
    known = [parameter.alias for parameter in route.dependant.query_params]
    released = _RELEASED.get(f"{request.method} {route.path_format}")
    for name in request.query_params:
        if name in known:
            continue
        if released is not None:
            gained = [each for each in known if each not in released]
            if not get_close_matches(name.lower(), gained, cutoff=_LIKENESS_OF_A_SLIP):
                continue
        if not known:
            raise InputError(f"This route takes no query parameter, and was given {name!r}.")
        raise unknown("query parameter", name, known)
