"""Which mark is the decimal one."""

import re
from collections.abc import Iterable

import pandas as pd

from ....errors import InputError
from ...files.numerals import _OTHER, _SPACERS, as_text


def marks_proven(text: pd.Series) -> frozenset[str]:
    """The marks that some of these cells can only be using as their decimal one."""
    return frozenset(mark for mark in _OTHER if text.str.fullmatch(_proof(mark)).any())


def decimal_mark(volumes: Iterable[pd.Series], others: Iterable[pd.Series], sep: str | None) -> str:
    """The mark that the cells give away, or that the separator implies."""
    volume, other = _marked(volumes), _marked(others)
    for text in (volume, other):
        votes = {mark: int(text.str.fullmatch(_proof(mark)).sum()) for mark in _OTHER}
        if votes["."] != votes[","]:
            return max(votes, key=votes.__getitem__)
    unclear = volume[volume.str.fullmatch(r"\d+[.,]\d{3}")]
    if sep == ",":
        return "."
    if unclear.empty:  # a mark that prices have, and volumes never need, is not for thousands
        return "," if other.str.contains(",").sum() > other.str.contains(r"\.").sum() else "."
    cell = unclear.iloc[0]
    if cell[-4] == "." and sep != ";":
        return "."
    raise InputError(
        f"Row {unclear.index[0]:,}: the volume {cell} could be a fraction or thousands. "
        "Set decimal to . or , to say which mark is the decimal one."
    )


def _marked(columns: Iterable[pd.Series]) -> pd.Series:
    texts = [as_text(column) for column in columns if column.dtype.kind == "O"]
    return pd.concat(texts) if texts else pd.Series([], dtype="str")


def _proof(mark: str) -> str:
    """Numbers that make sense only if `mark` is the decimal one."""
    point, group = re.escape(mark), re.escape(_OTHER[mark])
    return (
        rf"-?(?:\d*{point}(?:\d{{1,2}}|\d{{4,}})(?:[eE][+-]?\d+)?|(?:0|\d{{4,}}){point}\d+"
        rf"|\d+(?:(?:{group}|{_SPACERS})\d+)+{point}\d+|\d+(?:{group}\d{{2,3}})+{group}\d{{3}})"
    )
