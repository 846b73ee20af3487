"""The backtests in a batch's folder, joined into one of a universe."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from ..errors import InputError
from ..evaluation.circumstances import Circumstances
from ..evaluation.saved_backtests import saved_backtest
from ..evaluation.universe_results import UniverseBacktest
from .folder import STATUS, rows_in

_FINISHED = ("ok", "not converged")


def joined_backtests(folder: Path) -> UniverseBacktest:
    """Those of the last run. A symbol that it did not finish may have files from an earlier one."""
    rows = rows_in(folder / STATUS)
    finished = [row for row in rows if row.get("status") in _FINISHED]
    if not finished or "dynamic_kl" not in finished[0]:
        raise InputError(
            f"The last batch in {folder} finished no backtest. Run it with the task backtest, "
            "which resumes any that are there."
        )
    results = {row["symbol"]: saved_backtest(folder / row["folder"]) for row in finished}
    first = next(iter(results.values()))
    model = first.daily["model"].iloc[0]
    problems = tuple(
        f"{symbol}, {why}"
        for symbol, each in results.items()
        for why in each.problems.get(model, ())
    )
    failed = {
        row["symbol"]: row["message"] or "The batch has not finished it."
        for row in rows
        if row["status"] not in _FINISHED
    }
    twaps = {symbol: each.twap for symbol, each in results.items() if each.twap is not None}
    return UniverseBacktest(
        forecasts=_stacked({symbol: each.forecasts for symbol, each in results.items()}),
        daily=_stacked({symbol: each.daily for symbol, each in results.items()}),
        problems={model: problems} if problems else {},
        twap=_stacked(twaps) if len(twaps) == len(results) else None,
        simulated=any(each.simulated for each in results.values()),
        failed={model: failed} if failed else {},
        circumstances=_joined({symbol: each.circumstances for symbol, each in results.items()}),
    )


def _stacked(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    named = [table.assign(symbol=symbol) for symbol, table in tables.items()]
    return pd.concat(named, ignore_index=True)


def _joined(by_symbol: Mapping[str, Circumstances]) -> Circumstances:
    """One run gives all its symbols the same terms."""
    parts = by_symbol.values()
    return Circumstances(
        terms={name: value for each in parts for name, value in each.terms.items()},
        cautions=tuple(f"{s}: {text}" for s, each in by_symbol.items() for text in each.cautions),
        unrecorded=tuple(dict.fromkeys(what for each in parts for what in each.unrecorded)),
    )
