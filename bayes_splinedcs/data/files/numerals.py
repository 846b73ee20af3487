"""Numbers as people write them: decimal commas, thousands separators, and words for nothing."""

import re
from decimal import Decimal, InvalidOperation
from functools import cache

import numpy as np
import pandas as pd
import pyarrow as pa

from ...arrays import Flags, Floats

# What a spreadsheet shows where a formula failed, as #N/A, #REF!, #NV or Err:502, or did not fit.
ERROR_CELL = r"#(?:N/A\b.*|[A-ZÀ-Ý/0]{2,12}[!?]|NV|N/D|N/B|#+)|Err:\d+"
_NOTHING = ["", "-", "--", "\N{EM DASH}", "na", "n/a", "n.a.", "#n/a", "nan", "null", "none", "\\n"]
# What may stand between thousands, besides the mark that is not the decimal one.
SPACERS = "[ '\N{RIGHT SINGLE QUOTATION MARK}\N{REPLACEMENT CHARACTER}]"
_LONGEST = 64  # characters in a numeral, beyond which it is not worth parsing
OTHER_MARK = {".": ",", ",": "."}


def as_text(column: pd.Series) -> pd.Series:
    """Cells as trimmed strings, without the marks that keep a spreadsheet from converting them."""
    text = column.astype("str").fillna("")
    if not text.str.isascii().all():
        text = text.str.normalize("NFKC")  # full-width digits and unusual spaces
    return text.str.strip().str.strip("=\"'\ufeff\u200b\x1a\0")


def as_labels(column: pd.Series) -> pd.Series:
    """As `as_text`, but whole numbers that a blank among them has made floats stay whole."""
    text = as_text(column)
    return text.str.replace(r"\.0$", "", regex=True) if column.dtype.kind == "f" else text


def parse_numbers(column: pd.Series, decimal: str) -> tuple[Floats, Flags]:
    """The values, with NaN for an empty cell, and which cells are not numbers at all."""
    if column.dtype.kind in "iuf":
        return column.to_numpy(float, na_value=np.nan), np.zeros(len(column), bool)
    text = as_text(column)
    if decimal == ".":
        try:
            return _cast(text), np.zeros(len(column), bool)
        except pa.ArrowInvalid:
            pass
    text = text.str.lower().str.replace("\N{MINUS SIGN}", "-").str.strip("$€£¥ ")
    number, group = _patterns(decimal)
    valid = text.str.fullmatch(number)
    digits = text.where(valid).str.replace(group, "", regex=True).str.replace(",", ".")
    return _cast(digits), ~(valid | text.isin(_NOTHING)).to_numpy()


def numeral(text: str, decimal: str) -> Decimal | None:
    """One cell's exact value, if it is a number with this decimal mark."""
    number, group = _patterns(decimal)
    if len(text) > _LONGEST or not re.fullmatch(number, text.lower(), re.ASCII):
        return None
    try:
        return Decimal(re.sub(group, "", text).replace(",", "."))
    except InvalidOperation:  # an exponent beyond all bounds
        return None


@cache
def _patterns(decimal: str) -> tuple[str, str]:
    """The pattern of a number, and that of the marks between its thousands."""
    point = re.escape(decimal)
    group = f"(?:{re.escape(OTHER_MARK[decimal])}|{SPACERS})"
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{group}\d{{2,3}})*{group}\d{{3}})"
    return rf"[+-]?(?:{whole}(?:{point}\d*)?|{point}\d+)(?:e[+-]?\d+)?", group


def _cast(text: pd.Series) -> Floats:
    # Arrow rounds correctly, so a number written by repr comes back bit for bit.
    return pa.array(text).cast(pa.float64()).to_numpy(zero_copy_only=False)
