"""Which files a folder or a list stands for."""

import os
import re
from pathlib import Path
from typing import Any

from ...errors import InputError

_ENDINGS = {
    *(".csv", ".tsv", ".txt", ".json", ".jsonl", ".ndjson", ".parquet", ".feather", ".xlsx"),
    *(".gz", ".bz2", ".xz", ".zip"),
}
# The names that Spark, Dask, Arrow, Polars and DuckDB give to the pieces of one table.
_PART = re.compile(r"(?i)(part|data|chunk)[-_.]?\d.*|[0-9a-f-]{32,}.*|0{4,}\d*\..*|0\..*")


def source_name(source: Any) -> str | None:
    """A file's name without its folder and endings."""
    if not isinstance(source, str | os.PathLike):
        return None
    path = Path(source)
    while path.suffix.lower() in _ENDINGS:
        path = path.with_suffix("")
    return path.name


def pieces_of(source: Any) -> list[Any]:
    """The tables that make up `source`. A Parquet dataset is one table."""
    if isinstance(source, list | tuple):
        if not source:
            raise InputError("Give at least one file of data.")
        found = [piece for each in source for piece in pieces_of(each)]
        paths = [Path(p).resolve() if isinstance(p, str | os.PathLike) else id(p) for p in found]
        return list(dict(zip(paths, found, strict=True)).values())
    if not isinstance(source, str | os.PathLike):
        return [source]
    path = Path(source).expanduser()
    return data_files(path) if path.is_dir() and not is_dataset(path) else [source]


def data_files(folder: Path) -> list[Path]:
    """The files and Parquet datasets directly inside `folder`."""
    try:
        found = [path for path in sorted(_visible(folder)) if _holds_data(path)]
    except OSError as error:
        raise InputError(f"Cannot read {folder}: {error.strerror}.") from None
    if not found:
        raise InputError(f"{folder} has no CSV, text, JSON, Parquet, Feather or Excel files.")
    return found


def is_dataset(folder: Path) -> bool:
    """Whether a folder holds one table in Parquet parts, perhaps under key=value folders."""
    entries = _visible(folder)
    if any(path.is_dir() and "=" in path.name for path in entries):
        return any(folder.rglob("*.parquet"))
    parts = [path for path in entries if path.suffix == ".parquet"]
    named_so = folder.suffix == ".parquet" or all(_PART.fullmatch(path.name) for path in parts)
    return bool(parts) and named_so


def _visible(folder: Path) -> list[Path]:
    # ~$ begins Excel's lock files, and _ the markers that dataset writers leave.
    return [path for path in folder.iterdir() if not path.name.startswith((".", "~$", "_"))]


def _holds_data(path: Path) -> bool:
    if path.is_dir():
        return path.suffix == ".parquet" and is_dataset(path)
    return source_name(path) != path.name
