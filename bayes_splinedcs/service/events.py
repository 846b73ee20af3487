"""Server-sent events: the desk's health whenever a message has changed it, and now and then."""

import asyncio
from collections.abc import AsyncIterator
from threading import Event
from time import monotonic

from fastapi.responses import StreamingResponse

from ..desk.desk import Desk
from ..desk.health import Health

_POLL_SECONDS = 0.1
_HEARTBEAT_SECONDS = 5.0  # the longest silence, so that a client sees the feed grow old


class EventStream(StreamingResponse):
    """A proxy must pass on each event at once. The guard already forbids it to cache any reply."""

    media_type = "text/event-stream"

    def __init__(self, events: AsyncIterator[str]) -> None:
        super().__init__(events, headers={"x-accel-buffering": "no"})  # or nginx fills a buffer


class HealthEvents:
    """The streams of one desk. They share each look at its health, so many cost little."""

    def __init__(self, desk: Desk, stopping: Event) -> None:
        self._desk = desk
        self._stopping = stopping
        self._latest: Health | None = None
        self._good_until = 0.0

    async def stream(self, limit: int | None) -> AsyncIterator[str]:
        """Yield events until `limit` have been sent, or the service is stopping."""
        n_sent = 0
        while not self._stopping.is_set():
            health = self._health()
            yield f"id: {health.message}\ndata: {health.model_dump_json()}\n\n"
            n_sent += 1
            if n_sent == limit:
                return
            await self._wait_for_news(last_message=health.message)

    def _health(self) -> Health:
        latest = self._latest
        if latest and latest.message == self._desk.n_messages and monotonic() < self._good_until:
            return latest
        self._latest = self._desk.health()
        self._good_until = monotonic() + _POLL_SECONDS
        return self._latest

    async def _wait_for_news(self, last_message: int) -> None:
        """Return once the desk has another message, a heartbeat is due, or the service stops."""
        next_heartbeat = monotonic() + _HEARTBEAT_SECONDS
        while not self._stopping.is_set():
            await asyncio.sleep(_POLL_SECONDS)
            if self._desk.n_messages != last_message or monotonic() > next_heartbeat:
                return
