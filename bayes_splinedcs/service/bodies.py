"""Reading the JSON of requests, describing it in the schema, and writing that of responses.

FastAPI is not asked to check a body. The desk checks each row, so a bad one never stops the others.
"""

from typing import Annotated, Any

from fastapi import Depends, HTTPException, Request, Response
from pydantic import BaseModel
from pydantic_core import from_json, to_json
from starlette.requests import ClientDisconnect

from ..desk.messages import Receipt
from .guard import MAX_BYTES


async def _json_of(request: Request) -> Any:
    media_type, _, _ = request.headers.get("content-type", "").partition(";")
    if media_type.strip().lower() != "application/json":  # which no form on another site can send
        raise HTTPException(415, "Send JSON, with Content-Type: application/json.")
    body = bytearray()
    try:
        async for chunk in request.stream():
            if len(body) + len(chunk) > MAX_BYTES:
                raise HTTPException(413, f"A request holds at most {MAX_BYTES // 2**20} MiB.")
            body += chunk
        return from_json(body)
    except (ValueError, ClientDisconnect) as error:
        raise HTTPException(400, f"The body is not JSON: {error}.") from None


async def _object_of(request: Request) -> dict[str, Any]:
    body = await _json_of(request)
    if not isinstance(body, dict):
        raise HTTPException(422, "The body is a JSON object of the changes.")
    return body


# A route's argument of one of these types is given the body: any JSON, or only an object.
Json = Annotated[Any, Depends(_json_of)]
Changes = Annotated[dict[str, Any], Depends(_object_of)]


def takes_rows(model: type[BaseModel], reply: type[BaseModel] = Receipt) -> dict[str, Any]:
    """Return the settings of a route that takes a list of these."""
    schema = {"type": "array", "items": _schema_of(model)}
    return {"openapi_extra": _request_body(schema), "response_model": reply}


def takes_object(model: type[BaseModel]) -> dict[str, Any]:
    """Return the settings of a route that takes one of these."""
    return {"openapi_extra": _request_body(_schema_of(model))}


def _schema_of(model: type[BaseModel]) -> dict[str, Any]:
    """schema.py moves the models that it refers to among the components."""
    return model.model_json_schema(ref_template="#/components/schemas/{model}")


def _request_body(schema: dict[str, Any]) -> dict[str, Any]:
    content = {"application/json": {"schema": schema}}
    return {"requestBody": {"required": True, "content": content}}


def json_response(content: Any, status: int = 200) -> Response:
    return Response(to_json(content), status, media_type="application/json")
