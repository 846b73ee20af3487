"""The service's metrics for Prometheus: its timings, the rows sent, and the desk's health."""

from typing import Any, get_args

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

from ..desk.health import Health
from ..desk.messages import Receipt
from ..desk.ticket import Status


class Metrics:
    def __init__(self) -> None:
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        ours: dict[str, Any] = {"namespace": "splinedcs", "registry": self.registry}
        self.seconds = Histogram("request_seconds", "Time to do the work.", ["work"], **ours)
        self._rows = Counter("rows", "Rows that were sent.", ["kind", "outcome"], **ours)
        self._orders = Gauge("orders", "The day's orders.", ["status"], **ours)
        self._feed_age = Gauge(
            "feed_age_seconds",
            "Since the latest bar ended, or since the open if that is later.",
            **ours,
        )
        self._feed_is_late = Gauge("feed_is_late", "1 if a bar is over a minute late.", **ours)
        self._degraded = Gauge("degraded", "1 if the last write to the disk failed.", **ours)
        self._messages = Gauge("messages", "Messages in the journal.", **ours)
        self._symbols = Gauge("symbols", "Symbols that have a fit.", **ours)

    def count(self, kind: str, receipt: Receipt) -> None:
        """Count a message's rows by what became of them."""
        self._rows.labels(kind, "accepted").inc(receipt.accepted)
        self._rows.labels(kind, "unchanged").inc(receipt.unchanged)
        self._rows.labels(kind, "refused").inc(len(receipt.refused))

    def observe(self, health: Health) -> None:
        """Set the gauges from the desk's health."""
        for status in get_args(Status.__value__):
            self._orders.labels(status).set(health.orders.get(status, 0))
        self._feed_age.set(health.feed_age)
        self._feed_is_late.set(health.feed_is_late)
        self._degraded.set(health.status != "ok")
        self._messages.set(health.message)
        self._symbols.set(health.symbols)
