"""A client of a running service. It needs only the standard library, and so no extra."""

import json
import warnings
from collections.abc import Collection
from http.client import HTTPException
from typing import Any
from urllib.error import HTTPError, URLError
from urllib.parse import SplitResult, urlsplit
from urllib.request import HTTPRedirectHandler, ProxyHandler, Request, build_opener

from ..errors import InputError
from ..service.hosts import is_loopback
from .tokens import VARIABLE

TIMEOUT_SECONDS = 300  # a message's orders are all planned before its reply
_FAILURES_MIDWAY = (500, 502, 504)  # as from a proxy, which cannot know what was done


class NoReply(InputError):
    """The request may have arrived, so nobody knows whether it took effect."""


class _NoRedirects(HTTPRedirectHandler):
    """A redirect would take the token to an address that the user never gave."""

    def redirect_request(self, *_: Any) -> None:
        return None


class ServiceClient:
    def __init__(self, url: str, token: str | None) -> None:
        address = _checked(url)
        self.url = url.rstrip("/")
        self._headers = {"Content-Type": "application/json"}
        self._has_token = token is not None
        is_local = is_loopback(address.hostname or "")
        if token is not None:
            self._headers["Authorization"] = _bearer(token)
            if address.scheme == "http" and not is_local:
                warnings.warn("The token crosses the network unencrypted. Use https.", stacklevel=2)
        proxies = ProxyHandler({}) if is_local else ProxyHandler()
        self._opener = build_opener(proxies, _NoRedirects)

    def post(self, route: str, body: Any, *, expecting: Collection[str]) -> dict[str, Any]:
        """Return the reply, which has the fields that we are `expecting`. All else is an error."""
        status, content = self._exchange(route, body)
        reply = _json_object(content)
        # A receipt comes with 422 if every row was refused.
        if status in (200, 422) and all(name in reply for name in expecting):
            return reply
        raise self._error_for(route, status, reply.get("detail"))

    def _exchange(self, route: str, body: Any) -> tuple[int, bytes]:
        request = Request(self.url + route, json.dumps(body).encode(), self._headers)
        try:
            try:
                response = self._opener.open(request, timeout=TIMEOUT_SECONDS)
            except HTTPError as error:  # which is a response too
                response = error
            with response:
                return response.status, response.read()
        except URLError as error:  # before the request was all sent
            reason = getattr(error.reason, "strerror", None) or error.reason
            raise InputError(
                f"No service answers at {self.url} ({reason}). Start one with `splinedcs serve`, "
                "or give its address with --to."
            ) from None
        except TimeoutError:
            raise NoReply(f"{self.url} gave no reply in {TIMEOUT_SECONDS} seconds.") from None
        except (OSError, HTTPException):
            raise NoReply(f"The connection to {self.url} ended with no proper reply.") from None

    def _error_for(self, route: str, status: int, detail: object) -> InputError:
        if status == 401:
            fault = "refused the token" if self._has_token else "needs a token"
            return InputError(
                f"The service {fault}. Put its own in {VARIABLE}, or in a file that --token-file "
                "names."
            )
        if status == 507:
            return InputError(f"The service cannot write to its disk, which may be full. {detail}")
        if 300 <= status < 400:
            return InputError(
                f"{self.url} redirects elsewhere, which is not followed. Give the service's own "
                "address with --to."
            )
        if status in (404, 405):
            return InputError(
                f"{self.url} has no route {route}. It is another program, or a release before 0.3."
            )
        if isinstance(detail, str) and status not in _FAILURES_MIDWAY:
            return InputError(detail)
        if status == 413:
            return InputError(
                "A proxy refused the request as too large. Split the sheet, or raise its limit, "
                "which in nginx is client_max_body_size."
            )
        # As from a proxy that has given up waiting.
        return NoReply(f"{self.url} gave a reply that is not the service's, with status {status}.")


def _checked(url: str) -> SplitResult:
    try:
        address = urlsplit(url)
        is_web = address.scheme in ("http", "https") and address.hostname and address.port != 0
    except ValueError:
        is_web = False
    if not is_web or not url.isascii() or any(mark in url for mark in "@?# "):
        raise InputError("--to is an address such as http://127.0.0.1:8000.")
    return address


def _bearer(token: str) -> str:
    if not (token and token.isascii() and token.isprintable()):
        raise InputError("A token is one line of ASCII characters, and this one is not.")
    return f"Bearer {token}"


def _json_object(content: bytes) -> dict[str, Any]:
    """The object that a reply holds, or an empty one."""
    try:
        reply = json.loads(content)
    except ValueError:
        return {}
    return reply if isinstance(reply, dict) else {}
