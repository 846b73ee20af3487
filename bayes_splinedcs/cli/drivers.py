"""From the flags for events and regressors to data that carry them."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..data.drivers.regressors import regressors_in
from ..errors import InputError
from .flags import listed


def attacher(
    events: Path | None = None,
    event_category: str | None = None,
    event_keep: str | None = None,
    event_where: list[str] | None = None,
    special_days: Path | None = None,
    regressors: Path | None = None,
) -> Callable[[Any], Any]:
    """A function that adds these events and regressors to a symbol's data or a universe."""
    if events is None and (event_category or event_keep or event_where):
        raise InputError("--event-category, --event-keep and --event-where need --events.")
    for path in (events, special_days):
        if path is not None and not path.exists():
            raise InputError(f"There is no file at {path}.")
    keep = None if event_keep is None else listed(event_keep)
    where: dict[str, list[str]] = {}
    for condition in event_where or ():
        column, _, values = condition.partition("=")
        if not column or not listed(values):
            raise InputError(f"--event-where is like currency=EUR,USD, not {condition!r}.")
        where.setdefault(column, []).extend(listed(values))
    known = None if regressors is None else regressors_in(regressors)

    def attach(data: Any) -> Any:
        if events is not None:
            data = data.with_events(events, category=event_category, keep=keep, where=where)
        if special_days is not None:
            data = data.with_days(special_days)
        return data if known is None else data.with_regressors(known)

    return attach
