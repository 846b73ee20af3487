"""Recognising a column of sale conditions, by which some trades only restate others."""

import pandas as pd

from ....errors import InputError
from ...files.decisions import SaleConditions
from .column_names import CONDITION, TAQ_CONDITION
from .named_columns import NamedColumns

# TAQ's official close and open, and its corrected close, which repeat trades already reported.
_RESTATING = "M,Q,9"
_OFFICIAL_CLOSE = ["M", "@M", "@ M"]


def find_conditions(columns: NamedColumns) -> SaleConditions | None:
    """The column of sale conditions and those to skip, or None if no trade is to be checked."""
    stated = columns.options.skip_conditions
    restating = (stated or _RESTATING).replace(",", "")
    if restating.lower() == "none":
        return None
    found = columns.named(CONDITION)
    if not found and stated:
        raise InputError("skip_conditions needs a column of sale conditions, such as TR_SCOND.")
    if not found:
        return None
    # Feeds other than TAQ may give the same letters other meanings.
    certain = bool(stated or columns.named(TAQ_CONDITION))
    return SaleConditions(column=found[0], restating=restating, certain=certain)


def doubt_of(codes: pd.Series) -> str | None:
    """A warning, if the conditions of a feed that is not known for TAQ's look like them."""
    if not codes.isin(_OFFICIAL_CLOSE).any():
        return None
    return (
        "Some trades have the condition M, which in TAQ repeats the closing auction. Set "
        f"skip_conditions to {_RESTATING} to leave such rows out, or to none."
    )
