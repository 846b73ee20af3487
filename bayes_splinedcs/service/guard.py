"""What a request must pass before it reaches the desk: its host, origin, rate and token."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import lru_cache
from hmac import compare_digest
from time import monotonic
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from ..errors import InputError
from .hosts import ip_address_of, is_loopback

MAX_BYTES = 16 * 2**20  # in a request's body, which bodies.py counts as it reads
RATE = 500  # requests a second from one address
BURST_SECONDS = 10  # of that rate, which an address may use at once
SHORTEST_TOKEN = 16

CONTENT_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
    "img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)

_MOST_ADDRESSES = 4096  # whose rates are remembered
_SECURITY_HEADERS = {
    "content-security-policy": CONTENT_POLICY,
    "x-content-type-options": "nosniff",
    "referrer-policy": "no-referrer",
    "cache-control": "no-store",
}


def is_public(path: str) -> bool:
    """Whether a path needs no token. These tell nothing of any order."""
    return path in ("/", "/health") or path.startswith("/page/")


@dataclass(frozen=True)
class Policy:
    """Who may use the service, and how often."""

    host: str = "127.0.0.1"  # the address that is bound
    token: str | None = None
    names: Collection[str] = ()  # other names by which clients know the service
    rate: int = RATE

    def __post_init__(self) -> None:
        is_local = all(is_loopback(name) for name in (self.host, *self.names))
        if self.token is None and not is_local:
            raise InputError(
                "Other machines could reach the service, so it needs a token. Put one in "
                "SPLINEDCS_TOKEN, or in a file that --token-file names."
            )
        if self.token is not None and not _is_valid_token(self.token):
            raise InputError(f"A token is at least {SHORTEST_TOKEN} ASCII characters on one line.")

    def knows(self, name: str) -> bool:
        """Whether the service answers to this name, which is from a request's Host header."""
        listed = [each.lower() for each in (self.host, *self.names)]
        if name in listed or is_loopback(name):
            return True
        # Another site can point its own name at this machine, but it cannot own an address.
        return ip_address_of(name) is not None and not is_loopback(self.host)


def _is_valid_token(token: str) -> bool:
    return len(token) >= SHORTEST_TOKEN and token.isascii() and token.isprintable()


class _Allowance:
    """The requests that one address may still make: a bucket that fills at a steady rate."""

    def __init__(self, rate: int) -> None:
        self._rate = rate
        self._capacity = float(rate * BURST_SECONDS)
        self._left = self._capacity
        self._filled_at = monotonic()

    def spend(self) -> bool:
        """Use up one request, or return False if none is left."""
        now = monotonic()
        earned = (now - self._filled_at) * self._rate
        self._left = min(self._left + earned, self._capacity)
        self._filled_at = now
        if self._left < 1:
            return False
        self._left -= 1
        return True


class Guard:
    """Middleware that refuses what the policy forbids, and puts security headers on each reply."""

    def __init__(self, app: ASGIApp, policy: Policy) -> None:
        self._app = app
        self._policy = policy
        # The cache keeps one allowance for each of the latest addresses.
        self._allowance_of = lru_cache(_MOST_ADDRESSES)(lambda _address: _Allowance(policy.rate))

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _SECURITY_HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        refusal = self._refusal(scope) if scope["type"] == "http" else None
        respond = refusal or self._app
        await respond(scope, receive, send_with_headers)

    def _refusal(self, scope: Scope) -> JSONResponse | None:
        """Return the reply that refuses a request, or None if it may pass."""
        policy = self._policy
        headers = Headers(scope=scope)
        host = headers.get("host", "").lower()
        if not policy.knows(_name_in(host)):
            return _refused(403, "The service does not go by that Host. See --allow-host.")
        if _is_from_another_site(headers, host, scope["path"]):
            return _refused(403, "Another site's page may not use the service.")
        # The rate is counted only now, so that another site cannot use up this machine's requests.
        if not self._allowance_of(_client_address(scope)).spend():
            message = f"An address may make {policy.rate:,} requests a second. Send rows together."
            return _refused(429, message, {"retry-after": "1"})
        if (
            policy.token
            and not is_public(scope["path"])
            and not _bears_token(headers, policy.token)
        ):
            message = "Send the service's token, as Authorization: Bearer TOKEN."
            return _refused(401, message, {"www-authenticate": "Bearer"})
        return None


def _name_in(host: str) -> str:
    """Return a Host header without its port, or an empty name if it is malformed."""
    if "@" in host:
        return ""
    try:
        return urlsplit(f"//{host}").hostname or ""
    except ValueError:
        return ""


def _is_from_another_site(headers: Headers, host: str, path: str) -> bool:
    origin = headers.get("origin")
    if origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}"):
        return True
    if path == "/":  # another site may link to the page
        return False
    return headers.get("sec-fetch-site") in ("cross-site", "same-site")


def _client_address(scope: Scope) -> str | None:
    if not scope.get("client"):
        return None
    address, _port = scope["client"]
    return address


def _bears_token(headers: Headers, token: str) -> bool:
    scheme, _, sent = headers.get("authorization", "").partition(" ")
    return scheme.lower() == "bearer" and compare_digest(sent.encode(), token.encode())


def _refused(status: int, detail: str, headers: dict[str, str] | None = None) -> JSONResponse:
    return JSONResponse({"detail": detail}, status, headers)
