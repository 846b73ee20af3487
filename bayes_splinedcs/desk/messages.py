"""What a desk is sent, and its receipt. A bad row is named, and never stops the others."""

import warnings
from collections.abc import Callable, Container, Iterable, Mapping
from typing import Annotated, Any

import pandas as pd
from pydantic import BaseModel, ConfigDict, Field, ValidationError, create_model

from ..errors import PACKAGE, WARNING_FILTERS, DataWarning, InputError
from ..execution.order import TERMS
from .advice import for_a_desk
from .fields import (
    LONGEST_TEXT,
    Name,
    Positive,
    PositiveOrNothing,
    Side,
    Size,
    Text,
    Time,
    as_text,
    field_of,
)

MAX_ROWS = 50_000
MAX_NEW_ORDERS = 5_000  # in one message, since each is planned before the reply
AMENDABLE = {name for name, term in TERMS.items() if term.amendable}

type MessageRows = Iterable[Mapping[str, Any]] | pd.DataFrame


class Message(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


def _with_terms(names: Container[str]) -> Any:
    """A message that has a field for each of these terms of an order."""
    fields = {name: field_of(term) for name, term in TERMS.items() if name in names}
    return create_model("WithTerms", __base__=Message, **fields)


_AllTerms: Any = _with_terms(TERMS)
_AmendableTerms: Any = _with_terms(AMENDABLE)


class NewOrder(_AllTerms):
    """`traded` shares were done before it came, at the average price `paid`."""

    id: Name
    symbol: Name
    side: Side
    shares: Positive
    paid: Positive | None = None


class Amendment(_AmendableTerms):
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
    vwap: PositiveOrNothing = None
    turnover: PositiveOrNothing = None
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
    split: Annotated[Text, Field(examples=["2024-06-10:10"])] | None = None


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
    """One row as a message of that kind. Its first fault is raised, in words."""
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
        if fault["type"] == "value_error":  # one of our own, which is a sentence already
            raise InputError(str(fault["ctx"]["error"])) from None
        raise InputError(f"{name}: {fault['msg']}.") from None


class Intake:
    """The rows of one message, and what has been said of them so far.

    `key` is the field by which a receipt names a row.
    """

    def __init__(self, rows: MessageRows, key: str, most: int = MAX_ROWS) -> None:
        if isinstance(rows, pd.DataFrame):
            rows = rows.astype(object).where(rows.notna(), None).to_dict("records")
        if isinstance(rows, Mapping | str | bytes) or not isinstance(rows, Iterable):
            raise InputError("A message is a list of rows, even if it has only one.")
        self._rows = list(rows)
        self._key = key
        self._receipt = Receipt()
        if len(self._rows) > most:
            raise InputError(f"A message has at most {most:,} rows, not {len(self._rows):,}.")

    def each[M: Message, T](self, kind: type[M], check: Callable[[int, M], T | None]) -> list[T]:
        """What `check` makes of each sound row, unless it refuses it or finds nothing new."""
        found = []
        for row, fields in enumerate(self._rows):
            try:
                result = check(row, parsed(kind, fields))
            except InputError as error:
                self.refuse(row, str(error))
                continue
            if result is not None:
                found.append(result)
        return found

    def texts(self, field: str) -> set[str]:
        """What the rows say in one field, before they are checked."""
        values = (as_text(row.get(field)) for row in self._rows if isinstance(row, Mapping))
        return {value for value in values if isinstance(value, str) and len(value) <= LONGEST_TEXT}

    def refuse(self, row: int, reason: str) -> None:
        self._receipt.refused.append(self._remark(row, reason))

    def warn(self, row: int, reason: str) -> None:
        self._receipt.warnings.append(self._remark(row, reason))

    def tally(self, accepted: int) -> Receipt:
        receipt = self._receipt
        receipt.refused.sort(key=lambda remark: remark.row)
        receipt.accepted = accepted
        receipt.unchanged = len(self._rows) - accepted - len(receipt.refused)
        return receipt

    def receipt(self, accepted: int) -> Receipt:
        """The `tally`, with a warning if any row was refused."""
        receipt = self.tally(accepted)
        if receipt.refused:
            first = receipt.refused[0]
            message = (
                f"{len(receipt.refused):,} row(s) are refused. Row {first.row}: {first.reason}"
            )
            with WARNING_FILTERS:  # or another thread might have silenced it
                warnings.warn(message, Refused, skip_file_prefixes=(PACKAGE,))
        return receipt

    def _remark(self, row: int, reason: str) -> Remark:
        fields = self._rows[row]
        name = fields.get(self._key) if isinstance(fields, Mapping) else None
        name = None if name is None else str(name)[:128]
        return Remark(row=row + 1, name=name, reason=for_a_desk(reason))
