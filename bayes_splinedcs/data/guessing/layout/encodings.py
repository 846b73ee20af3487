"""Guessing the encoding of a text file from its first bytes."""

import codecs
import re

import pandas as pd

from ....errors import InputError
from .column_names import known_names

# The marks of UTF-32 begin with those of UTF-16, and so come first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_WESTERN = "cp1252"
_CODE_PAGES = [_WESTERN, "cp1251", "gb18030", "cp932", "cp949", "cp950"]

# In UTF-16 every other byte of ASCII text is zero, and in the other encodings none is.
_BYTES_PER_ZERO = 3
# Text in a code page is mostly invalid as UTF-8. With under one fault in so many letters beyond
# ASCII, it is UTF-8 with a stray byte or two.
_LETTERS_PER_FAULT = 4
_HEADER_BYTES = 2000  # room for a title and the names of the columns
# Western text has an accent here and there, where other scripts have runs of high bytes.
_OTHER_SCRIPT = re.compile(rb"[\x80-\xff]{3}|(?:[\x81-\x9f][\x40-\xfc]){2}")


def find_encoding(sample: bytes, stated: str | None) -> str:
    """The encoding that is stated, or else the likeliest for a text that begins with `sample`."""
    if stated:
        _require_known(stated)
        return stated
    for mark, name in _BYTE_ORDER_MARKS.items():
        if sample.startswith(mark):
            return name
    if sample.count(0) > len(sample) / _BYTES_PER_ZERO:
        zeros_come_second = sample[1::2].count(0) > sample[::2].count(0)
        return "utf-16-le" if zeros_come_second else "utf-16-be"
    return "utf-8" if _is_utf8(sample) else _code_page(sample)


def doubt_of_symbol(symbol: str | None, guessed: str | None) -> str | None:
    """A warning, if the spelling of a symbol rests on the code page that was `guessed`."""
    if guessed is None or guessed.startswith("utf") or (symbol or "").isascii():
        return None
    return f"The symbol is spelt by a guess at the encoding, {guessed}. Set encoding."


def doubt_of_cells(cells: pd.DataFrame, guessed: str | None, what: str) -> str | None:
    """A warning, if the spelling of a small table rests on a code page other than the usual."""
    if guessed is None or guessed.startswith(("utf", _WESTERN)):
        return None
    if all(cells[column].astype("str").str.isascii().all() for column in cells):
        return None
    return f"The {what} are spelt by a guess at the encoding, {guessed}. Save them as UTF-8."


def _require_known(encoding: str) -> None:
    try:
        b" ".decode(encoding, errors="replace")
    except LookupError:
        raise InputError(f"Unknown encoding {encoding!r}. Try utf-8 or cp1252.") from None


def _is_utf8(sample: bytes) -> bool:
    try:
        codecs.getincrementaldecoder("utf-8")().decode(sample)  # it may end within a letter
    except UnicodeDecodeError:
        text = sample.decode("utf-8", errors="replace")
        faults = text.count("\N{REPLACEMENT CHARACTER}")
        beyond_ascii = len(re.findall("[^\0-\x7f]", text))
        return _LETTERS_PER_FAULT * faults < beyond_ascii
    return True


def _code_page(sample: bytes) -> str:
    # A short header is little to go by, but the names that it spells are.
    names = {page: _known_names_in(sample, page) for page in _CODE_PAGES}
    if max(names.values()) > min(names.values()):
        return max(names, key=lambda page: names[page])
    if not _OTHER_SCRIPT.search(sample):
        return _WESTERN

    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else _WESTERN


def _known_names_in(sample: bytes, page: str) -> int:
    text = sample[:_HEADER_BYTES].decode(page, "replace")
    return known_names(re.split(r"[\t;|,\r\n]", text))
