"""Opening a file or table of any kind as header rows and a stream of chunks."""

import bz2
import gzip
import io
import lzma
import os
import warnings
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from itertools import batched, chain, islice
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from ...errors import PACKAGE, DataWarning, InputError, unknown
from ..options import ReadOptions
from . import delimited, json_text
from .folders import is_dataset, source_name
from .headers import find_header

MAX_ROWS = 200_000_000
CHUNK_ROWS = 250_000

_COMPRESSED: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, pa.ArrowException)


@dataclass
class Table:
    """Chunks have their columns numbered from 0, and the row numbers of messages as index."""

    headers: list[list[str]]
    chunks: Iterator[pd.DataFrame]
    found: dict[str, Any] = field(default_factory=dict)  # what was inferred on opening
    size: int = 0  # rows, where they can be counted or estimated without reading them
    serial_shift: int = 0  # days by which a workbook's serial dates begin late
    has_sheets: bool = False  # it came from a workbook or an archive


@contextmanager
def open_table(source: Any, options: ReadOptions) -> Iterator[Table]:
    try:
        with ExitStack() as stack:
            table = _open(source, options, stack)
            check_size(table.size)
            if options.sheet is not None and not table.has_sheets:
                name = source_name(source) or "the table"
                message = f"sheet was not used: {name} is neither a workbook nor a zip archive."
                warnings.warn(message, DataWarning, skip_file_prefixes=(PACKAGE,))
            yield table
    except _DAMAGE as error:
        reason = getattr(error, "strerror", None) or str(error).partition("\n")[0]
        raise InputError(f"Cannot read {source_name(source) or 'the data'}: {reason}.") from None


def layout_for(source: Any, layout: ReadOptions) -> ReadOptions:
    """A remembered layout, less its sheet if the new rows plainly have none."""
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        plain = layout.sheet is not None and path.is_file() and not zipfile.is_zipfile(path)
    else:
        plain = not (hasattr(source, "read") or isinstance(source, list | tuple))
    return replace(layout, sheet=None) if plain else layout


def check_size(rows: int) -> None:
    if rows > MAX_ROWS:
        raise InputError(f"About {rows:,} rows exceed the limit of {MAX_ROWS:,}. Split the file.")


def _open(source: Any, options: ReadOptions, stack: ExitStack) -> Table:
    if isinstance(source, pd.Series):
        source = source.to_frame("volume")
    if isinstance(source, pd.DataFrame):
        starts = range(0, len(source), CHUNK_ROWS)
        return _frames((source.iloc[row : row + CHUNK_ROWS] for row in starts), len(source))
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        if not path.exists():
            raise InputError(f"There is no file at {path}.")
        if path.is_dir() and is_dataset(path):
            return _dataset(path)
        stream = stack.enter_context(path.open("rb"))
        if stream.seekable():
            return _stream(stream, path.stat().st_size, options, stack)
        source = stream
    if hasattr(source, "read"):
        content = source.read()
        content = content.encode() if isinstance(content, str) else content
        return _stream(io.BytesIO(content), len(content), options, stack)
    if hasattr(source, "collect"):
        source = source.collect()  # a lazy Polars frame
    if hasattr(source, "__arrow_c_stream__"):
        return _batches(pa.RecordBatchReader.from_stream(source))
    raise InputError(
        f"Cannot read a {type(source).__name__}. Give a path or several, a pandas Series or "
        "DataFrame, or a Polars or Arrow table."
    )


def _stream(
    stream: Any, size: int, options: ReadOptions, stack: ExitStack, unpacked: bool = False
) -> Table:
    """Formats are known by their first bytes, because names are often wrong."""
    magic = stream.read(8)
    stream.seek(0)
    for mark, opener in _COMPRESSED.items():
        if magic.startswith(mark) and not unpacked:
            return _stream(stack.enter_context(opener(stream)), size, options, stack, True)
    if magic.startswith(b"PK\x03\x04"):
        archive = stack.enter_context(zipfile.ZipFile(stream))
        if "[Content_Types].xml" in archive.namelist():
            return _workbook(stream, options, stack)
        if not unpacked:
            member = stack.enter_context(archive.open(_member(archive, options)))
            return replace(_stream(member, size, options, stack, True), has_sheets=True)
    if magic.startswith(b"PAR1"):
        from pyarrow import parquet

        file = parquet.ParquetFile(stream)
        return _batches(file.iter_batches(CHUNK_ROWS), file.metadata.num_rows)
    if magic.startswith(b"ARROW1"):
        reader = pa.ipc.open_file(stream)
        return _batches(map(reader.get_batch, range(reader.num_record_batches)))
    if magic.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("This is an old or encrypted Excel file. Save it as .xlsx or CSV.")
    start = stream.read(4096)
    stream.seek(0)
    encoding = options.encoding or delimited.encoding_of(start)
    if _starts_as_json(start, encoding):
        lines = stack.enter_context(io.TextIOWrapper(stream, encoding, errors="replace"))
        return _frames(json_text.frames(lines, CHUNK_ROWS), 0)
    try:
        text = delimited.sniff(stream, options)
    except delimited.OnlyHeader:
        return Table([], iter(()))
    found = {"encoding": text.encoding, "sep": text.sep}
    lines = stack.enter_context(io.TextIOWrapper(stream, text.encoding, errors="replace"))
    return Table(text.header.rows, text.chunks(lines, CHUNK_ROWS), found, size // text.line_bytes)


def _starts_as_json(start: bytes, encoding: str) -> bool:
    try:
        return json_text.is_json(start.decode(encoding, errors="replace"))
    except LookupError:  # reading it as text reports the encoding
        return False


def _dataset(folder: Path) -> Table:
    from pyarrow import dataset

    files = sorted(
        str(path)
        for path in folder.rglob("*.parquet")
        if not any(part.startswith((".", "_")) for part in path.relative_to(folder).parts)
    )
    # Keys are read as text, so that the symbol 0005 keeps its zeros.
    folders = (part for file in files for part in Path(file).relative_to(folder).parts[:-1])
    keys = dict.fromkeys(part.partition("=")[0] for part in folders if "=" in part)
    schemas = pa.unify_schemas(
        [fragment.physical_schema for fragment in dataset.dataset(files).get_fragments()],
        promote_options="permissive",
    )
    key_fields = [pa.field(key, pa.string()) for key in keys if key not in schemas.names]
    parts = dataset.dataset(
        files,
        schema=pa.schema([*schemas, *key_fields], schemas.metadata),
        partitioning=dataset.partitioning(pa.schema(key_fields), flavor="hive"),
        partition_base_dir=str(folder),
    )
    return _batches(parts.to_batches(batch_size=CHUNK_ROWS), parts.count_rows())


def _member(archive: zipfile.ZipFile, options: ReadOptions) -> zipfile.ZipInfo:
    files = {
        info.filename: info
        for info in archive.infolist()
        if not info.is_dir() and not Path(info.filename).name.startswith(".")
    }
    if options.sheet is None and len(files) != 1:
        listed = ", ".join(islice(files, 10))
        raise InputError(f"The archive holds {len(files)} files. Choose one with sheet: {listed}.")
    name = options.sheet or next(iter(files))
    if name not in files:
        raise unknown("file in the archive", name, islice(files, 10))
    if files[name].flag_bits & 1 or files[name].compress_type not in (0, 8, 12, 14):
        raise InputError(f"{name} is encrypted, or packed in an unusual way. Unzip it first.")
    return files[name]


def _workbook(stream: Any, options: ReadOptions, stack: ExitStack) -> Table:
    import openpyxl

    try:
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
    except (LookupError, ValueError, SyntaxError) as error:
        raise InputError(f"Cannot read the workbook: {error}.") from None
    stack.callback(book.close)
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if options.sheet is not None and options.sheet not in sheets:
        raise unknown("sheet", options.sheet, sheets)
    visible = [name for name, sheet in sheets.items() if sheet.sheet_state == "visible"]
    tables = {}
    for name in [options.sheet] if options.sheet else visible:
        sheets[name].reset_dimensions()  # some writers state them wrongly
        rows = ([_cell(value) for value in row] for row in sheets[name].values)
        top = list(islice(rows, 200))
        if (header := find_header(top)) is not None:
            tables[name] = header, chain(top[header.skip :], rows)
    if not tables:
        raise InputError("No sheet has rows with a date and time.")
    if len(tables) > 1:
        raise InputError(f"Several sheets hold data. Choose one with sheet: {', '.join(tables)}.")
    ((name, (header, body)),) = tables.items()
    columns, shift = range(header.width), 1462 * (book.epoch.year == 1904)
    frames = (
        pd.DataFrame(list(batch), dtype="str").reindex(columns=columns).astype("str")
        for batch in batched(body, CHUNK_ROWS)
    )
    return Table(header.rows, _numbered(frames, header.skip + 1), {"sheet": name}, 0, shift, True)


def _cell(value: Any) -> str:
    if isinstance(value, datetime):  # stored as a fraction of a day, so slightly off
        return (value + timedelta(microseconds=500)).isoformat(" ", "milliseconds")
    return "" if value is None else str(value)


def _batches(batches: Iterable[pa.RecordBatch], size: int = 0) -> Table:
    frames = (
        batch.slice(row, CHUNK_ROWS).to_pandas()
        for batch in batches
        for row in range(0, len(batch), CHUNK_ROWS)
    )
    return _frames(_gathered(frames), size)


def _gathered(frames: Iterator[pd.DataFrame]) -> Iterator[pd.DataFrame]:
    """Small batches joined, since the layout is inferred from the first chunk."""
    held, rows = [], 0
    for frame in frames:
        held.append(frame)
        if (rows := rows + len(frame)) >= CHUNK_ROWS:
            yield pd.concat(held)
            held, rows = [], 0
    if held:
        yield pd.concat(held)


def _frames(frames: Iterator[pd.DataFrame], size: int) -> Table:
    first = next(frames, None)
    if first is None:
        return Table([], iter(()))
    # An unnamed index of small whole numbers only counts the rows.
    counter = first.index.dtype.kind in "iu" and not first.index.name and first.index[0] < 10**8
    index_names = [] if counter else [str(name or "") for name in first.index.names]
    headers = [
        [*index_names, *map(str, first.columns.get_level_values(level))]
        for level in range(first.columns.nlevels)
        if not isinstance(first.columns, pd.RangeIndex)  # numbered columns have no names
    ]

    def flat(frame: pd.DataFrame) -> pd.DataFrame:
        levels = [frame.index.get_level_values(n) for n in range(len(index_names))]
        columns = [*levels, *(column for _, column in frame.items())]
        return pd.DataFrame({n: column.array for n, column in enumerate(columns)}, copy=False)

    return Table(headers, _numbered(map(flat, chain([first], frames)), 1), size=size)


def _numbered(frames: Iterable[pd.DataFrame], row: int) -> Iterator[pd.DataFrame]:
    for frame in frames:
        frame.index = pd.RangeIndex(row, row := row + len(frame))
        yield frame
