"""Opening a file or table of any kind. Every reader of tables begins here."""

import bz2
import gzip
import io
import lzma
import os
import shutil
import sqlite3
import warnings
import zipfile
import zlib
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple, TextIO

import pandas as pd
import pyarrow as pa

from ...errors import PACKAGE, DataWarning, InputError, unknown
from ..options import ReadOptions
from . import databases, delimited, json_text, workbooks
from .folders import is_dataset, is_hidden, is_named_as_data, source_name
from .formats import refuse_other_formats
from .tables import NotATable, Table, TableFinder, from_batches, from_frames

MAX_ROWS = 200_000_000
CHUNK_ROWS = 250_000

_MOST_WRAPPERS = 3  # archives and compressions within one another
_PLAIN_ZIP_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA)
_JSON_OPENING_BYTES = 4096  # room for any white space before the first brackets

# The first bytes of each format.
_ZIP = b"PK\x03\x04"
_SQLITE = b"SQLite format 3\0"
_PARQUET = b"PAR1"
_FEATHER = b"ARROW1"
_ZSTANDARD = b"\x28\xb5\x2f\xfd", b"\x50\x2a\x4d\x18"  # the second is that of pzstd
_COMPRESSED: dict[bytes | tuple[bytes, ...], Any] = {
    b"\x1f\x8b": gzip.open,
    tuple(b"BZh%d" % level for level in range(1, 10)): bz2.open,
    b"\xfd7zXZ": lzma.open,
    _ZSTANDARD: partial(pa.CompressedInputStream, compression="zstd"),
    b"\x04\x22\x4d\x18": partial(pa.CompressedInputStream, compression="lz4"),
}
_DAMAGE = (
    *(OSError, EOFError, zlib.error, lzma.LZMAError),
    *(zipfile.BadZipFile, pa.ArrowException, sqlite3.Error),
)


class Part(NamedTuple):
    """One table of a source. It can be read until the next one is asked for."""

    inside: tuple[str, ...]  # its path in an archive, a workbook or a database
    table: Table | InputError


class Unopened(NotATable):
    """A file of an archive whose name shows that it is not data."""


class Damaged(InputError):
    """A file that cannot be opened, or that is cut short."""


class _Content(NamedTuple):
    """Bytes that can be read from their start any number of times."""

    open: Callable[[ExitStack], Any]
    size: int
    path: Path | None = None
    wrappers: int = 0


def tables_in(source: Any, options: ReadOptions, finder: TableFinder) -> Generator[Part]:
    """Each table of one file or object. A fault of the whole of it is raised."""
    with _damage_explained(source):
        for inside, table in _parts(source, options, finder):
            if isinstance(table, Table):
                check_size(table.size)
                table = replace(table, chunks=_guarded(table.chunks, source))
            if options.sheet is not None and not inside:
                name = source_name(source) or "the table"
                message = f"sheet was not used: {name} is no workbook, zip archive or database."
                warnings.warn(message, DataWarning, skip_file_prefixes=(PACKAGE,))
            yield Part(inside, table)


def rereadable(source: Any) -> Any:
    """`source`, or the bytes of one that can be read only once."""
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        if not path.exists() or path.is_file() or path.is_dir():
            return source
        with _damage_explained(source):
            content = path.read_bytes()  # a pipe
    elif hasattr(source, "read"):
        content = source.read()
    else:
        return source
    content = content.encode() if isinstance(content, str) else content
    return _Content(open=lambda _: io.BytesIO(content), size=len(content))


def layout_for(source: Any, layout: ReadOptions) -> ReadOptions:
    """A remembered layout, less its sheet if the new rows plainly have none."""
    if layout.sheet is None or _may_have_sheets(source):
        return layout
    return replace(layout, sheet=None)


def _may_have_sheets(source: Any) -> bool:
    if not isinstance(source, str | os.PathLike):
        return hasattr(source, "read") or isinstance(source, list | tuple)
    path = Path(source).expanduser()
    if not path.is_file():
        return True
    with _damage_explained(source), path.open("rb") as stream:
        return stream.read(len(_SQLITE)).startswith((_ZIP, _SQLITE))


def is_packed(start: bytes) -> bool:
    """Whether a file that begins so is compressed, an archive or a binary table, and not text."""
    marks = (*_COMPRESSED, _ZIP, _SQLITE, _PARQUET, _FEATHER)
    return any(start.startswith(mark) for mark in marks)


def check_size(rows: int) -> None:
    if rows > MAX_ROWS:
        raise InputError(f"About {rows:,} rows exceed the limit of {MAX_ROWS:,}. Split the file.")


@contextmanager
def _damage_explained(source: Any) -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        reason = getattr(error, "strerror", None) or str(error).partition("\n")[0]
        raise Damaged(f"Cannot read {source_name(source) or 'the data'}: {reason}.") from None


def _guarded(chunks: Iterator[pd.DataFrame], source: Any) -> Iterator[pd.DataFrame]:
    with _damage_explained(source):
        yield from chunks


def _parts(source: Any, options: ReadOptions, finder: TableFinder) -> Iterator[Part]:
    source = rereadable(source)
    rows = finder.chunk_rows
    if isinstance(source, pd.Series):
        source = source.to_frame("volume")
    if isinstance(source, pd.DataFrame):
        starts = range(0, max(len(source), 1), rows)
        yield Part((), from_frames((source.iloc[n : n + rows] for n in starts), len(source)))
    elif isinstance(source, _Content):
        yield from _in_bytes(source, options, finder)
    elif isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        if not path.exists():
            raise InputError(f"There is no file at {path}.")
        if path.is_dir() and is_dataset(path):
            yield Part((), databases.parquet_dataset(path, rows))
        else:
            yield from _in_bytes(_file(path), options, finder)
    else:
        source = source.collect() if hasattr(source, "collect") else source  # a lazy Polars frame
        if not hasattr(source, "__arrow_c_stream__"):
            raise InputError(
                f"Cannot read a {type(source).__name__}. Give a path or several, a pandas Series "
                "or DataFrame, or a Polars or Arrow table."
            )
        yield Part((), from_batches(pa.RecordBatchReader.from_stream(source), rows))


def _file(path: Path, wrappers: int = 0) -> _Content:
    return _Content(
        open=lambda stack: stack.enter_context(path.open("rb")),
        size=path.stat().st_size,
        path=path,
        wrappers=wrappers,
    )


def _in_bytes(content: _Content, options: ReadOptions, finder: TableFinder) -> Iterator[Part]:
    """The tables of a file, whose format is known by its first bytes, as names are often wrong."""
    if content.wrappers > _MOST_WRAPPERS:
        raise InputError(f"The file is packed more than {_MOST_WRAPPERS} times over. Unpack it.")
    with ExitStack() as stack:
        start = content.open(stack).read(delimited.SAMPLE_BYTES)
        stream = content.open(stack)
        unpack = next((each for mark, each in _COMPRESSED.items() if start.startswith(mark)), None)
        if unpack:
            yield from _in_bytes(_unpacked(content, unpack), options, finder)
        elif not start.startswith((_ZIP, _SQLITE, _PARQUET, _FEATHER)):
            refuse_other_formats(start)
            encoding = finder.find_encoding(start, options.encoding)
            lines = stack.enter_context(delimited.decoded(stream, encoding))
            yield Part((), _text(start, lines, content.size, options, finder))
        elif not stream.seekable() or (start.startswith(_SQLITE) and content.path is None):
            path = _copied_to_disk(stream, stack)
            yield from _in_bytes(_file(path, content.wrappers), options, finder)
        elif start.startswith(_ZIP):
            yield from _in_archive(stream, content.wrappers, options, finder)
        elif start.startswith(_PARQUET):
            yield Part((), _parquet(stream, finder.chunk_rows))
        elif start.startswith(_FEATHER):
            yield Part((), _feather(stream, finder.chunk_rows))
        elif content.path is not None:
            tables = databases.sqlite_tables(content.path, options.sheet, finder.chunk_rows)
            for name, table in tables:
                yield Part((name,), table)


def _unpacked(content: _Content, unpack: Callable[[Any], Any]) -> _Content:
    return _Content(
        open=lambda stack: stack.enter_context(unpack(content.open(stack))),
        size=content.size,
        wrappers=content.wrappers + 1,
    )


def _copied_to_disk(stream: Any, stack: ExitStack) -> Path:
    """A file that lasts as long as `stack`, for the formats that cannot be read as a stream."""
    path = Path(stack.enter_context(TemporaryDirectory()), "unpacked")
    with path.open("wb") as copy:
        shutil.copyfileobj(stream, copy)
    return path


def _parquet(stream: Any, rows: int) -> Table:
    from pyarrow import parquet

    file = parquet.ParquetFile(stream)
    return from_batches(file.iter_batches(rows), rows, file.metadata.num_rows)


def _feather(stream: Any, rows: int) -> Table:
    reader = pa.ipc.open_file(stream)
    return from_batches(map(reader.get_batch, range(reader.num_record_batches)), rows)


def _text(
    start: bytes, lines: TextIO, size: int, options: ReadOptions, finder: TableFinder
) -> Table:
    encoding = lines.encoding
    if json_text.is_json(start[:_JSON_OPENING_BYTES].decode(encoding, errors="replace")):
        return from_frames(json_text.frames(lines, finder))
    layout = finder.find_text_layout(start, encoding, options.sep)
    if layout is None:
        return Table(headers=[], chunks=iter(()))
    return Table(
        headers=layout.header.rows,
        chunks=delimited.chunks(lines, layout, finder.chunk_rows),
        found={"encoding": encoding, "sep": layout.sep},
        size=size // layout.line_bytes,
    )


def _in_archive(
    stream: Any, wrappers: int, options: ReadOptions, finder: TableFinder
) -> Iterator[Part]:
    """The tables of a zip file, which is either an Excel workbook or an archive of files."""
    with zipfile.ZipFile(stream) as archive:
        names = archive.namelist()
        if "xl/workbook.bin" in names or {"mimetype", "content.xml"} <= set(names):
            kind = "an OpenDocument spreadsheet" if "mimetype" in names else "a binary workbook"
            raise InputError(f"This is {kind}. Save it as .xlsx or CSV.")
        if "[Content_Types].xml" in names:
            for name, table in workbooks.sheets_in(stream, options.sheet, finder):
                yield Part((name,), table)
        else:
            yield from _in_members(archive, wrappers, options, finder)


def _in_members(
    archive: zipfile.ZipFile, wrappers: int, options: ReadOptions, finder: TableFinder
) -> Iterator[Part]:
    files = {
        info.filename: info
        for info in sorted(archive.infolist(), key=lambda info: info.filename)
        if not info.is_dir() and not any(map(is_hidden, PurePosixPath(info.filename).parts))
    }
    if options.sheet in files:
        files = {options.sheet: files[options.sheet]}
        options = replace(options, sheet=None)
    elif options.sheet is not None and not all(name.endswith(".xlsx") for name in files):
        raise unknown("file in the archive", options.sheet, islice(files, 10))
    if not files:
        raise NotATable("The archive is empty.")
    some_named = any(map(is_named_as_data, files))
    for name, info in files.items():
        inside = PurePosixPath(name).parts
        try:
            if some_named and not is_named_as_data(name):
                raise Unopened("It is not named as data.")
            with _damage_explained(name):
                for part in _in_bytes(_member(archive, info, wrappers), options, finder):
                    yield Part((*inside, *part.inside), part.table)
        except InputError as error:
            yield Part(inside, error)


def _member(archive: zipfile.ZipFile, info: zipfile.ZipInfo, wrappers: int) -> _Content:
    encrypted = info.flag_bits & 1
    if encrypted or info.compress_type not in _PLAIN_ZIP_METHODS:
        raise InputError(
            f"{info.filename} is encrypted, or packed in an unusual way. Unzip it first."
        )
    return _Content(
        open=lambda stack: stack.enter_context(archive.open(info)),
        size=info.file_size,
        wrappers=wrappers + 1,
    )
