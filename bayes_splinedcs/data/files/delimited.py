"""Delimited text: its encoding, its separator, and its rows as strings."""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO

import pandas as pd

from ...errors import InputError
from ..guessing.layout.column_names import known_names
from ..guessing.layout.headers import Header
from .stamps import NO_DATES
from .tables import NotATable, Shape

SAMPLE_BYTES = 1 << 17
_SEPARATORS = ("\t", ";", "|", ",", " ")
_SPELLED = {"tab": "\t", "\\t": "\t", "space": " "}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CODE_PAGES = ["cp1252", "cp1251", "gb18030", "cp932", "cp949", "cp950"]


@dataclass(frozen=True)
class Delimited:
    encoding: str
    sep: str
    header: Header
    line_bytes: int

    def chunks(self, text: IO[str], rows: int) -> Iterator[pd.DataFrame]:
        skip, width = self.header.skip, self.header.width
        for _ in range(skip):
            text.readline()
        try:
            # A spare column catches a row that a stray separator has shifted.
            for chunk in pd.read_csv(
                text,
                sep=r"\s+" if self.sep == " " else self.sep,
                header=None,
                names=range(max(width, self.header.fields) + 1),
                dtype="str",
                na_filter=False,
                skip_blank_lines=False,
                skipinitialspace=True,
                chunksize=rows,
            ):
                chunk.index += skip + 1
                for _, spare in chunk.iloc[:, width:].items():
                    if (filled := spare.fillna("").str.strip(" \x1a") != "").any():
                        raise self._too_wide(filled.idxmax())
                yield chunk.iloc[:, :width]
        except pd.errors.ParserError as error:
            if line := re.search(r"fields in line (\d+)", str(error)):
                raise self._too_wide(int(line[1]) + skip) from None
            row = re.search(r"starting at row (\d+)", str(error))
            where = f"Row {int(row[1]) + skip + 1:,}" if row else "A row"
            raise InputError(f"{where} opens a quotation that never closes.") from None

    def _too_wide(self, row: int) -> InputError:
        return InputError(
            f"Row {row:,} has more than {self.header.width} fields. Quote any value that holds "
            f"{self.sep!r}, or set sep."
        )


class OnlyHeader(Exception):
    """The file names its columns and has no rows, as a feed's does before its first bar."""


def sniff(sample: bytes, encoding: str, sep: str | None, shape: Shape) -> Delimited:
    text = sample.decode(encoding, errors="replace")
    if not text.strip():
        raise NotATable("The file is empty.")
    lines = re.split(r"\r\n|\r|\n", text)
    if len(sample) == SAMPLE_BYTES:
        lines.pop()
    stated = _SPELLED.get(sep or "", sep)
    if stated is not None and (len(stated) != 1 or stated in '\r\n"' or not stated.isascii()):
        raise InputError(f"sep is one character, or tab or space, not {sep!r}.")
    if lines and (declared := re.fullmatch(r'"?sep=([^\w"])"?\W*', lines[0], re.ASCII)):  # by Excel
        stated, lines[0] = stated or declared[1], ""
    for each in [stated] if stated else _SEPARATORS:
        rows = [_fields(line, each) for line in lines[:300]]
        if (header := shape.find_header(rows)) is None:
            continue
        widths = Counter(len(row) > 1 for row in rows[header.skip :] if any(row))
        # A list of one column has none of the separators, but for the spaces within its cells.
        one_column = header.width == 1 and (stated or each == ",")
        if one_column or (header.width > 1 and widths[True] >= min(widths[False], 20)):
            return Delimited(encoding, each, header, max(len(sample) // len(lines), 1))
    if shape.dated and len(rest := text.strip().splitlines()) == 1:
        if not re.search(r"\d\d", rest[0]):
            raise OnlyHeader
    elif shape.dated and _only_times_of_day(lines[1:300]):
        raise NotATable(NO_DATES)
    advice = " If this is a table of text, set sep or encoding." * shape.dated
    raise NotATable(f"Found no {shape.rows_wanted}.{advice}")


def _only_times_of_day(lines: list[str]) -> bool:
    """Whether rows begin with a clock time, or with a rising count of milliseconds in a day."""
    cells = [re.split(r"[\t;|, ]", line.strip('"'))[0].strip('"') for line in lines if line]
    if cells and all(re.fullmatch(r"\d\d?:\d\d.*", cell) for cell in cells):
        return True
    counts = [float(cell) for cell in cells if re.fullmatch(r"\d{4,8}(\.\d+)?", cell)]
    return len(counts) == len(cells) > 5 and counts == sorted(counts) and counts[-1] <= 86_400_000


def _fields(line: str, sep: str) -> list[str]:
    line = line.strip() if sep == " " else line
    return [cell.strip() for cell in next(csv.reader([line], delimiter=sep, skipinitialspace=True))]


def _as_western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return bytes(error.object[error.start : error.end]).decode("cp1252", "replace"), error.end


def errors_for(encoding: str) -> str:
    """How to decode bytes that do not belong. In UTF-8, they come from a Western code page."""
    if not encoding.startswith("utf-8"):
        return "replace"
    codecs.register_error("splinedcs-western", _as_western)
    return "splinedcs-western"


def encoding_of(sample: bytes, stated: str | None = None) -> str:
    if stated:
        try:
            b" ".decode(stated, errors="replace")
        except LookupError:
            raise InputError(f"Unknown encoding {stated!r}. Try utf-8 or cp1252.") from None
        return stated
    for mark, name in _MARKS.items():
        if sample.startswith(mark):
            return name
    if sample.count(0) > len(sample) / 3:
        return "utf-16-le" if sample[1::2].count(0) > sample[::2].count(0) else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(sample)
    except UnicodeDecodeError:
        lenient = sample.decode("utf-8", errors="replace")
        if 4 * lenient.count("\N{REPLACEMENT CHARACTER}") < len(re.findall("[^\0-\x7f]", lenient)):
            return "utf-8"  # with a stray byte or two

        from charset_normalizer import from_bytes

        # A short header is little to go by, but the names that it spells are.
        def names_in(page: str) -> int:
            return known_names(re.split(r"[\t;|,\r\n]", sample[:2000].decode(page, "replace")))

        counts = {page: names_in(page) for page in _CODE_PAGES}
        if max(counts.values()) > min(counts.values()):
            return max(counts, key=counts.__getitem__)
        # Western text has an accent here and there, where other scripts have runs of them.
        if not re.search(rb"[\x80-\xff]{3}|(?:[\x81-\x9f][\x40-\xfc]){2}", sample):
            return _CODE_PAGES[0]
        best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
        return best.encoding if best else _CODE_PAGES[0]
    return "utf-8"
