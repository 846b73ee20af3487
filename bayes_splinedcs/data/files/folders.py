"""Which files a folder or a list stands for."""

import os
import re
from collections.abc import Iterator
from pathlib import Path, PurePath
from typing import Any, NamedTuple

from ...errors import InputError
from .formats import OTHER_ENDINGS

_ENDINGS = {
    *(".csv", ".tsv", ".txt", ".json", ".jsonl", ".ndjson", ".parquet", ".pq", ".feather"),
    *(".arrow", ".xlsx", ".xlsm", ".sqlite", ".sqlite3", ".db"),
    *(".gz", ".bz2", ".xz", ".zst", ".lz4", ".zip"),
    *OTHER_ENDINGS,
}
# The names that Spark, Dask, Arrow, Polars and DuckDB give to the pieces of one table.
_PART = re.compile(r"(?i)(part|data|chunk)[-_.]?\d.*|[0-9a-f-]{32,}.*|0{4,}\d*\..*|0\..*")


class File(NamedTuple):
    """A file, a Parquet dataset, or a table in memory."""

    source: Any
    path: tuple[str, ...]  # its folders and its name; empty for a table in memory
    by_name: bool = True  # the user named it, and not merely a folder that holds it


class Listing(NamedTuple):
    files: list[File]
    others: list[str]  # what its folders hold besides


def source_name(source: Any) -> str | None:
    """A file's name without its folder and endings."""
    return stem(PurePath(source).name) if isinstance(source, str | os.PathLike) else None


def stem(name: str) -> str:
    """A name without the endings of data files, of which it may have several, as in .csv.gz."""
    while True:
        ending = name[name.rfind(".") :].lower()
        if ending not in _ENDINGS or len(ending) >= len(name):
            return name
        name = name[: -len(ending)]


def is_named_as_data(name: str) -> bool:
    return stem(name) != name


def is_hidden(name: str) -> bool:
    # ~$ begins Excel's lock files, and _ the markers that dataset writers leave.
    return name.startswith((".", "~$", "_"))


def listing(source: Any) -> Listing:
    """Each file of `source` once, at any depth. A Parquet dataset is one file."""
    if isinstance(source, Listing):
        return source
    if isinstance(source, list | tuple):
        if not source:
            raise InputError("Give at least one file of data.")
        each = [listing(one) for one in source]
        once = {_identity(file.source): file for found in each for file in found.files}
        return Listing(list(once.values()), [name for found in each for name in found.others])
    if not isinstance(source, str | os.PathLike):
        return Listing(files=[File(source, path=())], others=[])
    path = Path(source).expanduser()
    try:
        if not path.is_dir() or is_dataset(path):
            return Listing(files=[File(source, path.absolute().parts)], others=[])
        entries = dict(_walk(path, frozenset(), {path.resolve()}))
    except OSError as error:
        raise InputError(f"Cannot read {error.filename or path}: {error.strerror}.") from None
    files = [
        File(each, each.absolute().parts, by_name=False) for each, data in entries.items() if data
    ]
    others = [each.relative_to(path).as_posix() for each, data in entries.items() if not data]
    if not files:
        held = f" It holds {', '.join(others[:5])}." if others else ""
        raise InputError(
            f"{path} has no CSV, text, JSON, Parquet, Feather, Excel or SQLite files.{held}"
        )
    return Listing(files, others)


def is_dataset(folder: Path) -> bool:
    """Whether a folder holds one table in Parquet parts, perhaps under key=value folders."""
    entries = _visible(folder)
    if any(path.is_dir() and "=" in path.name for path in entries):
        return any(folder.rglob("*.parquet"))
    parts = [path for path in entries if path.suffix == ".parquet"]
    named_so = folder.suffix == ".parquet" or all(_PART.fullmatch(path.name) for path in parts)
    return bool(parts) and named_so


def _identity(source: Any) -> Any:
    return Path(source).resolve() if isinstance(source, str | os.PathLike) else id(source)


def _visible(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if not is_hidden(path.name))


def _walk(folder: Path, above: frozenset[str], seen: set[Path]) -> Iterator[tuple[Path, bool]]:
    """Each entry, and whether it is data. A file named like one `above` it is a copy of that."""
    entries = _visible(folder)
    names = above | {path.name for path in entries if path.is_file()}
    for path in entries:
        if not path.is_dir():
            yield path, is_named_as_data(path.name) and path.name not in above
        elif is_dataset(path):
            yield path, True
        elif (path / "symbols").is_dir() and (path / "status.csv").is_file():
            yield path, False  # the results of a batch
        elif path.resolve() not in seen:
            seen.add(path.resolve())
            yield from _walk(path, names, seen)
