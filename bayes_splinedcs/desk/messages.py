"""What a desk is sent, and its receipt. A bad row is named, and never stops the others."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from datetime import date, datetime
from typing import Annotated, Any, Literal

import pandas as pd
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from ..errors import PACKAGE, DataWarning, InputError

MAX_ROWS = 50_000
MAX_DAYS = 64

type MessageRows = Iterable[Mapping[str, Any]] | pd.DataFrame


def _as_text(value: Any) -> Any:
    whole = isinstance(value, int) and not isinstance(value, bool)
    return str(value) if whole or isinstance(value, date) else value


def _lowered(value: Any) -> Any:
    return value.lower() if isinstance(value, str) else value


_Text = Annotated[str, Field(min_length=1, max_length=128, pattern=r"^[^\x00-\x1f\x7f]+$")]
Name = Annotated[_Text, BeforeValidator(_as_text)]
Size = Annotated[float, Field(strict=True, ge=0, le=1e15)]
Positive = Annotated[float, Field(strict=True, ge=1e-12, le=1e15)]
Part = Annotated[float, Field(strict=True, ge=0, le=1)]
Time = Annotated[_Text | datetime, Field(examples=["2024-05-09 09:30"])]
Side = Annotated[Literal["buy", "sell"], BeforeValidator(_lowered)]


class Message(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class Terms(Message):
    """The terms of a schedule."""

    shares: Positive | None = None
    lot: Positive | None = None
    max_participation: Part | None = None
    rule: Literal["share", "ratio", "tracking", "pov"] | None = None
    patience: Positive | None = None
    start: _Text | None = None
    end: _Text | None = None
    days: Annotated[int, Field(ge=1, le=MAX_DAYS)] | None = None
    since: Name | None = None
    expires: Name | None = None
    min_slice: Size | None = None
    max_close: Part | None = None
    at_cap: bool | None = None


class NewOrder(Terms):
    """`traded` shares were done before it came, at the average price `paid`."""

    id: Name
    symbol: Name
    side: Side
    shares: Positive
    traded: Size | None = None
    paid: Positive | None = None


class Amendment(Terms):
    """Null removes a term. One whose `revision` is not above the last is a repeat."""

    paused: bool | None = None
    revision: Annotated[int, Field(ge=1, le=2**53)] | None = None


class NewBar(Message):
    """One with no volume is nothing. `confirmed` insists on one that the desk has doubted."""

    model_config = ConfigDict(extra="ignore")

    symbol: Name
    timestamp: Time
    volume: Size | None
    open: Positive | None = None
    high: Positive | None = None
    low: Positive | None = None
    close: Positive | None = None
    confirmed: bool = False


class NewFill(Message):
    """`id` need only be unique within its order. A `symbol` or `side` must be the order's."""

    id: Name
    order_id: Name
    timestamp: Time
    shares: Positive
    price: Positive
    symbol: Name | None = None
    side: Side | None = None


class SymbolChange(Message):
    """`split` is the first date in the new shares and their number for an old one."""

    halted: bool | None = None
    name: Name | None = None
    split: Annotated[_Text, Field(examples=["2024-06-10:10"])] | None = None


class Remark(BaseModel):
    """About one row of a message. Rows are counted from 1."""

    row: int
    name: str | None
    reason: str


class Receipt(BaseModel):
    """What became of a message's rows. Those that are `unchanged` were repeats or empty."""

    accepted: int = 0
    unchanged: int = 0
    refused: list[Remark] = []
    warnings: list[Remark] = []


class Refused(DataWarning):
    """Some rows of a message were refused, as its receipt also says."""


class Unknown(InputError):
    """There is no such order, fill or symbol."""


class Conflict(InputError):
    """The request is sound, but it comes at the wrong time."""


def parsed[M: Message](kind: type[M], fields: Any) -> M:
    try:
        return kind.model_validate(fields)
    except ValidationError as error:
        fault = error.errors(include_input=False, include_url=False)[0]
        if not fault["loc"]:
            raise InputError("It must be an object with named fields.") from None
        name = str(fault["loc"][0])[:40]
        if fault["type"] == "extra_forbidden":
            known = ", ".join(kind.model_fields)
            raise InputError(f"Unknown field {name!r}. The fields are: {known}.") from None
        raise InputError(f"{name}: {fault['msg']}.") from None


class Intake:
    """The rows of one message, and what has been said of them so far."""

    def __init__(self, rows: MessageRows, key: str, most: int = MAX_ROWS) -> None:
        if isinstance(rows, pd.DataFrame):
            rows = rows.astype(object).where(rows.notna(), None).to_dict("records")
        if isinstance(rows, Mapping | str | bytes) or not isinstance(rows, Iterable):
            raise InputError("A message is a list of rows, even if it has only one.")
        self._rows, self._key, self._receipt = list(rows), key, Receipt()
        if len(self._rows) > most:
            raise InputError(f"A message has at most {most:,} rows, not {len(self._rows):,}.")

    def each[M: Message, T](self, kind: type[M], check: Callable[[int, M], T | None]) -> list[T]:
        """What `check` makes of each sound row, unless it refuses it or finds nothing new."""
        found = []
        for row, fields in enumerate(self._rows):
            try:
                if (result := check(row, parsed(kind, fields))) is not None:
                    found.append(result)
            except InputError as error:
                self.refuse(row, str(error))
        return found

    def refuse(self, row: int, reason: str) -> None:
        self._receipt.refused.append(self._remark(row, reason))

    def warn(self, row: int, reason: str) -> None:
        self._receipt.warnings.append(self._remark(row, reason))

    def receipt(self, accepted: int) -> Receipt:
        receipt = self._receipt
        receipt.refused.sort(key=lambda remark: remark.row)
        receipt.accepted = accepted
        receipt.unchanged = len(self._rows) - accepted - len(receipt.refused)
        for first in receipt.refused[:1]:
            message = (
                f"{len(receipt.refused):,} row(s) are refused. Row {first.row}: {first.reason}"
            )
            warnings.warn(message, Refused, skip_file_prefixes=(PACKAGE,))
        return receipt

    def _remark(self, row: int, reason: str) -> Remark:
        fields = self._rows[row]
        name = fields.get(self._key) if isinstance(fields, Mapping) else None
        return Remark(row=row + 1, name=None if name is None else str(name)[:128], reason=reason)
