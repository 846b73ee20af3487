"""A fit as plain data, which is all that storage knows of it. See docs/file-format.md."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import InputError, Unregistered
from ..files import PathLike, atomic_path
from . import netcdf, packing
from .group import Groups


class Record(NamedTuple):
    """One symbol's fit. A universe's symbol that has none has only the group `sample`."""

    model: Mapping[str, Any] | None  # its settings; None if they are those of its universe
    groups: Groups
    problems: tuple[str, ...] = ()


class UniverseRecord(NamedTuple):
    model: Mapping[str, Any]
    shared: Groups | None  # None if the fits share nothing, whatever the model
    symbols: Mapping[str, Record]
    unfitted: list[str]
    failed: Mapping[str, str]
    method: str


@dataclass
class Origin:
    """The file that a fit was read from, as it or one of its updates last saw it."""

    path: Path
    digest: str | None
    format_version: int  # in which it was found


def write(record: Record | UniverseRecord, path: PathLike, origin: Origin | None) -> None:
    """Refuse to replace the `origin` if it has changed, since that would undo another's save."""
    content, digest = encoded(record)
    with atomic_path(path) as scratch:
        own = origin if origin and origin.path == Path(path).expanduser().resolve() else None
        if own and own.path.exists() and netcdf.stated_digest(own.path) != own.digest:
            raise InputError(
                f"{path} has changed since this fit was read from it, and saving would undo that "
                "change. Load it again and repeat the update, or save to another file."
            )
        scratch.write_bytes(content)
    if own:
        own.digest = digest


def encoded(record: Record | UniverseRecord) -> tuple[bytes, str]:
    """The contents of its file, and their digest."""
    attrs = {"model": json.dumps(record.model)}
    if isinstance(record, Record):
        return netcdf.encoded(attrs | {"problems": json.dumps(record.problems)}, record.groups)
    symbols = record.symbols.items()
    about = {
        "problems": {symbol: own.problems for symbol, own in symbols if own.problems},
        "failed": dict(record.failed),
        "method": record.method,
        "unfitted": record.unfitted,
        "models": {symbol: own.model for symbol, own in symbols if own.model},
        "apart": record.shared is None,
    }
    groups = {"symbols": packing.packed({symbol: own.groups for symbol, own in symbols})}
    return netcdf.encoded(
        attrs | {"universe": json.dumps(about)}, groups | dict(record.shared or {})
    )


@contextmanager
def opened(path: PathLike) -> Iterator[tuple[Record | UniverseRecord, Origin]]:
    """Yield what the file holds. If the block cannot make a fit of that, the file is damaged."""
    attrs, groups = netcdf.read(path := Path(path).expanduser())
    origin = Origin(
        path=path.resolve(),
        digest=attrs.get("sha256"),
        format_version=int(attrs["format_version"]),
    )
    try:
        yield _record(attrs, groups), origin
    except Unregistered:
        raise
    except (LookupError, ValueError, TypeError, AttributeError) as error:
        raise netcdf.damaged(path) from error


def _record(attrs: Mapping[str, Any], groups: dict[str, Any]) -> Record | UniverseRecord:
    model = json.loads(attrs["model"])
    if "universe" not in attrs:
        return Record(model, groups, tuple(json.loads(attrs["problems"])))
    about = json.loads(attrs["universe"])
    symbols = {
        symbol: Record(about["models"].get(symbol), own, tuple(about["problems"].get(symbol, ())))
        for symbol, own in packing.unpacked(groups.pop("symbols")).items()
    }
    shared = None if about.get("apart") else groups
    return UniverseRecord(
        model, shared, symbols, about["unfitted"], about["failed"], about["method"]
    )
