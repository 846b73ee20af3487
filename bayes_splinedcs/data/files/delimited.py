"""Cutting delimited text into cells, once its encoding, separator and header are decided."""

import codecs
import io
import re
from collections.abc import Iterator
from typing import IO, Any, TextIO

import pandas as pd

from ...errors import InputError
from .decisions import TextLayout

SAMPLE_BYTES = 1 << 17  # from the start of a file, on which its format and layout are decided


def decoded(stream: Any, encoding: str) -> TextIO:
    """The text of a stream. In UTF-8, bytes that do not belong come from a Western code page."""
    if not encoding.startswith("utf-8"):
        return io.TextIOWrapper(stream, encoding, errors="replace")
    codecs.register_error("splinedcs-western", _as_western)
    return io.TextIOWrapper(stream, encoding, errors="splinedcs-western")


def chunks(text: IO[str], layout: TextLayout, rows: int) -> Iterator[pd.DataFrame]:
    """The cells below the header as strings, `rows` rows at a time, indexed by their lines."""
    header = layout.header
    for _ in range(header.skip):
        text.readline()
    try:
        for chunk in pd.read_csv(
            text,
            sep=r"\s+" if layout.sep == " " else layout.sep,
            header=None,
            # A spare column catches a row that a stray separator has shifted.
            names=range(max(header.width, header.fields) + 1),
            dtype="str",
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            chunksize=rows,
        ):
            chunk.index += header.skip + 1
            _require_empty(chunk.iloc[:, header.width :], layout)
            yield chunk.iloc[:, : header.width]
    except pd.errors.ParserError as error:
        raise _explained(error, layout) from None


def _require_empty(spare_columns: pd.DataFrame, layout: TextLayout) -> None:
    for _, column in spare_columns.items():
        filled = column.fillna("").str.strip(" \x1a") != ""
        if filled.any():
            raise _too_wide(filled.idxmax(), layout)


def _explained(error: pd.errors.ParserError, layout: TextLayout) -> InputError:
    skip = layout.header.skip
    if line := re.search(r"fields in line (\d+)", str(error)):
        return _too_wide(int(line[1]) + skip, layout)
    row = re.search(r"starting at row (\d+)", str(error))
    where = f"Row {int(row[1]) + skip + 1:,}" if row else "A row"
    return InputError(f"{where} opens a quotation that never closes.")


def _too_wide(row: int, layout: TextLayout) -> InputError:
    return InputError(
        f"Row {row:,} has more than {layout.header.width} fields. Quote any value that holds "
        f"{layout.sep!r}, or set sep."
    )


def _as_western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return bytes(error.object[error.start : error.end]).decode("cp1252", "replace"), error.end
