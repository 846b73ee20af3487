"""`/openapi.json`: FastAPI's schema, corrected by rules that also fit routes yet to be written.

FastAPI knows nothing of the guard, of the lanes or of the desk's errors, and it describes a 422
that this service never sends.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi

from .guard import MAX_BYTES, Policy

type JsonObject = dict[str, Any]

CHANGES_NOTHING = "preparing"  # the tag of routes that take a body only in order to answer

_MEANINGS = {
    400: "The body is not JSON.",
    401: "The service has a token, and the request does not bear it.",
    403: "The Host is not one of the service's names, or another site's page sent the request.",
    404: "There is no such order, fill, bar or symbol.",
    409: "The order has ended, or the symbol still has an open order.",
    413: f"The body is over {MAX_BYTES // 2**20} MiB.",
    415: "The Content-Type is not application/json.",
    422: "The request cannot be obeyed as it is written.",
    429: "This address has made too many requests.",
    503: "Too many requests are waiting, or the journal is locked. Nothing has changed.",
    507: "The disk refused the message. Nothing has changed.",
}
# The few places where the rules of `_failures_of` would claim a status that cannot arise.
_NEVER = {
    "GET /health": {401, 503},
    "GET /metrics": {503},
    "GET /events": {503},
    "DELETE /orders/{id}": {409},
    "PATCH /symbols/{symbol}": {409},
}
_NAMING_PARAMETERS = {"id", "order_id", "symbol"}  # of something that the desk may not have

_ERROR = {
    "title": "Error",
    "type": "object",
    "properties": {"detail": {"type": "string", "description": "What is wrong, in words."}},
    "required": ["detail"],
}
_FASTAPIS_ERRORS = ("HTTPValidationError", "ValidationError")
_BEARER = {"type": "http", "scheme": "bearer", "description": "Needed if the service has a token."}
# The format date-time demands an offset, which a fit's times may lack.
_TIME_PATTERN = r"^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:\d\d)?$"
_TIME_MEANING = "ISO 8601. It has an offset only if the fit's own timestamps have one."


class _Route(NamedTuple):
    method: str
    path: str
    operation: JsonObject  # its part of the schema


def schema_of(app: FastAPI, policy: Policy) -> JsonObject:
    schema = get_openapi(title=app.title, version=app.version, routes=app.routes)
    components = schema["components"]
    components["securitySchemes"] = {"bearer": _BEARER}
    models = components["schemas"]
    models["Error"] = _ERROR
    for name in _FASTAPIS_ERRORS:
        models.pop(name, None)
    for path, operations in schema["paths"].items():
        for method, operation in operations.items():
            _describe_failures(_Route(method.upper(), path, operation), policy)
    for part in list(_objects_in(schema)):
        models.update(part.pop("$defs", {}))  # those of a request's body
        if part.get("format") == "date-time":
            del part["format"]
            part["pattern"] = _TIME_PATTERN
            part.setdefault("description", _TIME_MEANING)
    return schema


def _failures_of(route: _Route) -> set[int]:
    operation = route.operation
    parameters = operation.get("parameters", [])
    has_name_in_path = any(each["in"] == "path" for each in parameters)
    changes_desk = route.method != "GET" and CHANGES_NOTHING not in operation.get("tags", ())

    statuses = {401, 403, 429, 503}  # from the guard, and from a full lane
    if "requestBody" in operation:
        statuses |= {400, 413, 415, 422}
    if parameters:
        statuses.add(422)
    if has_name_in_path or any(each["name"] in _NAMING_PARAMETERS for each in parameters):
        statuses.add(404)
    if changes_desk:
        statuses.add(507)
    if route.method != "GET" and has_name_in_path:
        statuses.add(409)
    return statuses - _NEVER.get(f"{route.method} {route.path}", set())


def _describe_failures(route: _Route, policy: Policy) -> None:
    statuses = _failures_of(route)
    responses = route.operation["responses"]
    for status in statuses:
        responses[str(status)] = _response(_MEANINGS[status], _reference("Error"))
    if responses.get("200", {}).get("content") == _content(_reference("Receipt")):
        responses["422"] = _response(
            "A receipt if every row was refused, or an error if the message as a whole was.",
            {"anyOf": [_reference("Receipt"), _reference("Error")]},
        )
    route.operation["responses"] = dict(sorted(responses.items()))
    if 401 in statuses:
        without_token: list[JsonObject] = [] if policy.token else [{}]
        route.operation["security"] = [{"bearer": []}, *without_token]


def _response(meaning: str, model: JsonObject) -> JsonObject:
    return {"description": meaning, "content": _content(model)}


def _content(model: JsonObject) -> JsonObject:
    return {"application/json": {"schema": model}}


def _reference(model_name: str) -> JsonObject:
    return {"$ref": f"#/components/schemas/{model_name}"}


def _objects_in(value: Any) -> Iterator[JsonObject]:
    """Every object within a piece of JSON, at any depth."""
    if isinstance(value, dict):
        yield value
        value = list(value.values())
    if isinstance(value, list):
        for each in value:
            yield from _objects_in(each)
