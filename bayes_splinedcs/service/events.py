"""Server-sent events: the desk's health whenever a message has changed it, and now and then."""

import asyncio
from collections.abc import AsyncIterator
from threading import Event
from time import monotonic

from starlette.concurrency import run_in_threadpool

from ..desk.desk import Desk

_POLL_SECONDS = 0.1
_HEARTBEAT_SECONDS = 5.0  # the longest silence, so that a client sees the feed grow old


async def health_events(desk: Desk, stopping: Event, limit: int | None) -> AsyncIterator[str]:
    """Yield events until `limit` have been sent, or the service is `stopping`."""
    n_sent = 0
    while not stopping.is_set():
        health = await run_in_threadpool(desk.health)
        yield f"id: {health.message}\ndata: {health.model_dump_json()}\n\n"
        n_sent += 1
        if n_sent == limit:
            return
        await _wait_for_news(desk, stopping, last_message=health.message)


async def _wait_for_news(desk: Desk, stopping: Event, last_message: int) -> None:
    """Return when the desk has had another message, a heartbeat is due, or the service stops."""
    next_heartbeat = monotonic() + _HEARTBEAT_SECONDS
    while not stopping.is_set():
        await asyncio.sleep(_POLL_SECONDS)
        if desk.n_messages != last_message or monotonic() > next_heartbeat:
            return
