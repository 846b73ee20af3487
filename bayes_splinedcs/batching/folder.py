"""A batch's output folder: each symbol's files, the receipts that let it resume, and its table."""

import csv
import json
import re
from collections.abc import Callable
from contextlib import suppress
from hashlib import file_digest, sha256
from pathlib import Path
from time import monotonic
from typing import Any

import pandas as pd

from ..catalog import FAILED, load_fit
from ..data.files.writing import for_csv
from ..files import atomic_path
from ..universe.fits import UniverseFit
from .job import Fingerprint, JobOutcome, Task

type Row = dict[str, Any]  # of the status table

STATUS = "status.csv"
_BLANK_ROW = {
    **{"symbol": "", "status": "pending", "message": "", "warnings": "", "source": ""},
    **{"folder": "", "resumed": False, "days": None, "seed": None, "seconds": None},
}
_SECONDS_BETWEEN_TABLES = 2

_PLAIN = re.compile(r"[A-Z0-9]([A-Z0-9._-]{0,38}[A-Z0-9])?")
_WINDOWS_DEVICE = re.compile(r"(CON|PRN|AUX|NUL|COM\d|LPT\d)(\..*)?")


def folder_name(symbol: str) -> str:
    """A name that is safe on any disk, and that no other symbol has in any letter case.

    Only upper-case tickers keep their own. The rest get a digest, after a mark that those lack.
    """
    if _PLAIN.fullmatch(symbol) and not _WINDOWS_DEVICE.fullmatch(symbol):
        return symbol
    legible = re.sub(r"[^A-Za-z0-9]+", "_", symbol).strip("_")[:40] or "symbol"
    return f"{legible}~{sha256(json.dumps(symbol).encode()).hexdigest()[:12]}"


class BatchFolder:
    """Holds a row for each symbol met so far, and keeps status.csv close behind them."""

    def __init__(self, path: Path, task: Task, count: Callable[[int], None]) -> None:
        self._path, self._count = path, count
        # A backtest shares no file with a fit, so each can be resumed after the other.
        self._receipt = "backtest-receipt.json" if task == "backtest" else "receipt.json"
        self._makes_fits = task != "backtest"
        self._rows: list[Row] = []
        self._earlier_rows = rows_in(path / STATUS)
        self.write_status()

    def kept(
        self, name: str, inputs: str, learn: Callable[[], UniverseFit]
    ) -> tuple[UniverseFit, str]:
        """What symbols share, and its digest. It is learnt only if no earlier run left it."""
        path, receipt = self._path / name, self._path / f"{name}.json"
        with suppress(OSError, ValueError):
            if json.loads(receipt.read_bytes()) == [inputs, digest := _digest(path)]:
                return load_fit(path), digest
        (learnt := learn()).save(path)
        _write(receipt, json.dumps([inputs, digest := _digest(path)]).encode())
        return learnt, digest

    def add(self, symbol: str, source: Path) -> Row:
        """A new row, pending until it is resumed or settled."""
        self._rows.append(_BLANK_ROW | {"symbol": symbol, "source": str(source)})
        return self._rows[-1]

    def resume(self, row: Row, fingerprint: Fingerprint) -> bool:
        """Fill the row in, if an earlier run did this very job and its files are intact."""
        folder = self._path / _place(row)
        try:
            receipt = json.loads((folder / self._receipt).read_bytes())
            if receipt["fingerprint"] != fingerprint.job:
                return False
            if any(_digest(folder / name) != digest for name, digest in receipt["files"].items()):
                return False
            row |= receipt["entries"] | {"folder": _place(row), "resumed": True}
            self._clear_failure(folder)
        except (OSError, ValueError, LookupError, TypeError):
            return False
        return True

    def saved_fit(self, row: Row, fingerprint: Fingerprint) -> bytes | None:
        """The fit that this job would make, if an earlier one left it intact."""
        folder = self._path / _place(row)
        try:
            receipt = json.loads((folder / self._receipt).read_bytes())
            expected, content = receipt["files"]["fit.nc"], (folder / "fit.nc").read_bytes()
            same = (receipt["fit"], expected) == (fingerprint.fit, sha256(content).hexdigest())
        except (OSError, ValueError, LookupError, TypeError):
            return None
        return content if same else None

    def settle(self, row: Row, outcome: JobOutcome, fingerprint: Fingerprint | None = None) -> None:
        """Store an outcome. A failure leaves earlier files, lest a mistyped option erase them."""
        if outcome.files and fingerprint:
            folder = self._path / _place(row)
            for name, content in outcome.files.items():
                _write(folder / name, content)
            if outcome.files.keys() == {"fit.nc"}:  # an earlier schedule is not this fit's
                (folder / "schedule.csv").unlink(missing_ok=True)
            digests = {name: sha256(content).hexdigest() for name, content in outcome.files.items()}
            receipt: dict[str, Any] = {"fingerprint": fingerprint.job, "fit": fingerprint.fit}
            receipt |= {"files": digests, "entries": outcome.entries}
            # Written last: a symbol without a receipt is not finished.
            _write(folder / self._receipt, json.dumps(receipt, indent=2).encode())
            row["folder"] = _place(row)
            self._clear_failure(folder)
        row |= outcome.entries
        if row["status"] == "failed" and self._makes_fits:
            self._mark_earlier_fits(row)

    def _mark_earlier_fits(self, failed: Row) -> None:
        """Keep an earlier run's fit from being loaded as if it were this run's.

        A file that cannot be read at all fails under its own name, and takes its symbols with it.
        """
        others = [row for row in self._rows if row is not failed]
        symbols = {failed["symbol"]}
        if all(row["source"] != failed["source"] for row in others):
            earlier = (row for row in self._earlier_rows if row.get("source") == failed["source"])
            symbols.update(row["symbol"] for row in earlier if row.get("symbol"))
        for symbol in symbols - {row["symbol"] for row in others}:
            folder = self._path / "symbols" / folder_name(symbol)
            if (folder / "fit.nc").is_file():
                failure = {"symbol": symbol, "message": failed["message"]}
                _write(folder / FAILED, json.dumps(failure).encode())

    def _clear_failure(self, folder: Path) -> None:
        if self._makes_fits:
            (folder / FAILED).unlink(missing_ok=True)

    def table(self) -> pd.DataFrame:
        table = pd.DataFrame(self._rows or {name: [] for name in _BLANK_ROW})
        return table.astype({"days": "Int64", "seed": "Int64", "seconds": float})

    def refresh_status(self) -> None:
        if monotonic() - self._written > _SECONDS_BETWEEN_TABLES:
            self.write_status()

    def write_status(self) -> None:
        self._count(sum(row["status"] != "pending" for row in self._rows))
        table = for_csv(self.table())
        _write(self._path / STATUS, table.to_csv(index=False).encode(errors="replace"))
        self._written = monotonic()


def rows_in(status: Path) -> list[Row]:
    try:
        text = status.read_text(encoding="utf-8", errors="replace")
        return list(csv.DictReader(text.splitlines(keepends=True)))
    except (OSError, csv.Error):
        return []


def _place(row: Row) -> str:
    return f"symbols/{folder_name(row['symbol'])}"


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return file_digest(file, "sha256").hexdigest()


def _write(path: Path, content: bytes) -> None:
    with atomic_path(path) as scratch:
        scratch.write_bytes(content)
