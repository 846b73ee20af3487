"""Reading a backtest's folder, of this release or an earlier one, as far as a report needs it."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from ..errors import InputError
from .circumstances import FORMAT, KIND, NOTES, Circumstances
from .losses import LOSSES
from .results import Backtest
from .universe_results import UniverseBacktest

_NAMES = {"symbol": str, "model": str}  # such as 0700, or NA
_LACKING_IN_FIRST_FORMAT = ("the rule", "the warnings that the backtest gave")
_LACKING_WITHOUT_NOTES = ("TWAP's scores", "whether the data were simulated")


def saved_backtest(folder: Path) -> Backtest:
    """The backtest that was saved there, with no more of its forecasts than its scores need."""
    try:
        return _read(folder)
    except InputError:
        raise
    except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
        raise InputError(f"{folder} does not hold a backtest: {error}") from None


def _read(folder: Path) -> Backtest:
    daily = _daily_losses(folder / "daily.csv")
    keys = [name for name in _NAMES if name in daily]
    is_universe = "symbol" in daily
    notes = _notes(folder / NOTES, is_universe)
    found: dict[str, Any] = {
        "forecasts": _table(folder / "forecasts.csv", usecols=[*keys, "pit"]),
        "daily": daily,
        "problems": _problems(daily, notes),
        "twap": _daily_losses(folder / "twap.csv") if notes else None,
        "simulated": notes.get("simulated", False),
        "circumstances": _circumstances(notes, has_order="order_filled" in daily),
    }
    if not is_universe:
        return Backtest(**found)
    return UniverseBacktest(**found, failed=notes["failed"], unread=notes["unread"])


def _table(path: Path, **options: Any) -> pd.DataFrame:
    return pd.read_csv(path, dtype=_NAMES, keep_default_na=False, na_values=[""], **options)


def _daily_losses(path: Path) -> pd.DataFrame:
    table = _table(path)
    if lacking := [
        name for name in ("day", "model", "missing", "converged", *LOSSES) if name not in table
    ]:
        raise ValueError(f"{path.name} has no column {lacking[0]}.")
    if table.empty:
        raise ValueError(f"{path.name} has no rows.")
    table = table.astype(dict.fromkeys(LOSSES, float))
    return table.assign(day=pd.to_datetime(table["day"], format="ISO8601"))


def _notes(path: Path, is_universe: bool) -> dict[str, Any]:
    """Empty for one series of an earlier release, beside which any notes are another run's."""
    if not is_universe and not path.exists():
        return {}
    notes = json.loads(path.read_text(encoding="utf-8"))
    if "format" not in notes:
        return notes if is_universe else {}
    if notes["kind"] != KIND or notes["format"] != FORMAT:
        raise InputError(f"{path} has a format that this release does not know. Upgrade.")
    if ("failed" in notes) != is_universe:
        raise ValueError(f"{path.name} is of another backtest than daily.csv.")
    return notes


def _problems(daily: pd.DataFrame, notes: dict[str, Any]) -> dict[str, tuple[str, ...]]:
    if notes:
        return {model: tuple(reasons) for model, reasons in notes["problems"].items()}
    n_days = daily.loc[~daily["converged"], "model"].value_counts()
    why = "on {:,} of its days. The folder does not say why."
    return {str(model): (why.format(n),) for model, n in n_days.items()}


def _circumstances(notes: dict[str, Any], has_order: bool) -> Circumstances:
    if "format" in notes:
        return Circumstances(
            symbol=notes["symbol"], terms=dict(notes["terms"]), cautions=tuple(notes["cautions"])
        )
    unrecorded = ["the order's terms"] if has_order else []
    unrecorded += _LACKING_IN_FIRST_FORMAT
    if not notes:
        unrecorded += _LACKING_WITHOUT_NOTES
    return Circumstances(unrecorded=tuple(unrecorded))
