"""Joining the schedules of a book's orders into one table, beside the orders' own columns."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from ..errors import InputError
from .horizon import instants_in
from .plan import Plan
from .schedule_columns import schedule_columns

_TIMES = ("timestamp", "start", "end")
_COLUMNS_WHEN_EMPTY = ("symbol", "order", "weight", "cumulative", "shares", "start", "end")
# Names that the table has in its index, or as columns only when there is something to say.
_RESERVED = ("timestamp", "order", "left_over", "warning", "caution")


class OrderSchedule(NamedTuple):
    """One order's schedule as plain arrays. Its times are on the clock of `Bins.start`."""

    columns: dict[str, Any]
    timezone: str | None
    cautions: tuple[str, ...]

    @classmethod
    def of(cls, plan: Plan, interval: float, cautions: tuple[str, ...]) -> Self:
        horizon = plan.horizon
        bins = horizon.bins
        labels = np.maximum(bins.opens, horizon.opens)
        times = instants_in(bins, np.array([labels, horizon.begins, horizon.ends]))
        columns = schedule_columns(plan, interval) | dict(zip(_TIMES, times, strict=True))
        if plan.left_over:
            columns["left_over"] = np.full(len(bins), plan.left_over)
        return cls(columns=columns, timezone=bins.timezone, cautions=cautions + plan.cautions())

    @property
    def n_rows(self) -> int:
        return len(self.columns["weight"])


def joined(
    schedules: Mapping[int, OrderSchedule], symbols: Sequence[str], labels: pd.DataFrame
) -> pd.DataFrame:
    """`schedules` are by their orders' rows. `symbols` and `labels` cover every order."""
    if not schedules:
        no_times = pd.DatetimeIndex([], name="timestamp")
        return pd.DataFrame(columns=_COLUMNS_WHEN_EMPTY, index=no_times)
    each = list(schedules.values())
    order_rows = np.repeat(list(schedules), [schedule.n_rows for schedule in each])
    columns = {"symbol": pd.array(symbols, "str")[order_rows], "order": order_rows + 1}
    for name in _column_names(each):
        columns[name] = np.concatenate([_column(schedule, name) for schedule in each])
    if zone := _common_zone(each):
        for name in _TIMES:
            columns[name] = pd.DatetimeIndex(columns[name], tz="UTC").tz_convert(zone)
    index = pd.DatetimeIndex(columns.pop("timestamp"), name="timestamp")
    table = labelled(pd.DataFrame(columns, index), labels, order_rows)
    if "left_over" in table:
        table["left_over"] = table["left_over"].fillna(0).astype(table["shares"].dtype)
    return table


def labelled(table: pd.DataFrame, labels: pd.DataFrame, order_rows: np.ndarray) -> pd.DataFrame:
    """With the orders' other columns added. One whose name is taken gets a prefix."""
    taken = {*table.columns, *_RESERVED}
    for name, column in labels.items():
        table[f"order_{name}" if name in taken else name] = column.to_numpy()[order_rows]
    return table


def _column_names(schedules: Sequence[OrderSchedule]) -> list[str]:
    """All that any schedule has, in the order of the one with the most."""
    fullest = max(schedules, key=lambda schedule: len(schedule.columns))
    return list(dict.fromkeys(name for each in (fullest, *schedules) for name in each.columns))


def _column(schedule: OrderSchedule, name: str) -> Any:
    if name in schedule.columns:
        return schedule.columns[name]
    return np.full(schedule.n_rows, np.nan)


def _common_zone(schedules: Sequence[OrderSchedule]) -> str | None:
    zones = {schedule.timezone for schedule in schedules}
    if len(zones) == 1:
        return zones.pop()
    if None in zones:
        raise InputError("Some symbols have a time zone and others none. Set timezone.")
    return "UTC"
