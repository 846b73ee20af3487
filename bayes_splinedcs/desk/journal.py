"""The folder's SQLite file: each message, the snapshots, past orders, and each slice given out."""

import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from filelock import FileLock, Timeout
from pydantic_core import from_json, to_json

from ..errors import InputError

FORMAT_VERSION = 1
FILE = "journal.sqlite"

_SCHEMA = f"""
BEGIN;
CREATE TABLE messages (sequence INTEGER PRIMARY KEY, time INTEGER, kind TEXT, body TEXT);
CREATE TABLE snapshots (number INTEGER PRIMARY KEY, sequence INTEGER, fit TEXT, state TEXT);
CREATE TABLE past_orders (id TEXT PRIMARY KEY, body TEXT);
CREATE TABLE slices (
    sequence INTEGER, order_id TEXT, start INTEGER, fit TEXT, paths INTEGER, version TEXT,
    time INTEGER, end INTEGER, shares REAL, filled REAL, traded REAL, remaining REAL,
    bars_until INTEGER, rule TEXT, caution TEXT,
    PRIMARY KEY (sequence, order_id, start, fit, paths, version)
) WITHOUT ROWID;
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""


class NotSaved(OSError):
    """The disk refused a message, which has therefore changed nothing."""


class Snapshot(NamedTuple):
    number: int
    sequence: int  # of the last message that it holds
    fit: str  # the name of its file
    state: dict[str, Any]


class SliceRecord(NamedTuple):
    """A slice as it was given out. The fit and the messages up to `sequence` make it again."""

    sequence: int
    order_id: str
    start: int
    fit: str
    paths: int
    version: str
    time: int
    end: int
    shares: float
    filled: float
    traded: float
    remaining: float
    bars_until: int
    rule: str
    caution: str


def locked(folder: Path) -> Any:
    """The system frees the lock when its process ends, however that comes about."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        (lock := FileLock(folder / "lock", thread_local=False)).acquire(timeout=0)
    except Timeout:
        raise InputError(f"Another desk is using {folder}. Stop it, or use a new folder.") from None
    except OSError as error:
        raise InputError(f"Cannot use the folder {folder}: {error.strerror or error}.") from None
    return lock


class Journal:
    problem: str | None = None  # why the last write failed, if it did

    def __init__(self, folder: Path, *, writable: bool = True) -> None:
        self.folder, path = folder, folder / FILE
        if not (writable or path.is_file()):
            raise InputError(f"{folder} is not a desk's folder, since it has no {FILE}.")
        address = f"{path.resolve().as_uri()}?mode={'rwc' if writable else 'ro'}"
        try:
            self._db = sqlite3.connect(address, uri=True, check_same_thread=False)
            (version,) = self._db.execute("PRAGMA user_version").fetchone()
            if version > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {version}, and this release reads up to "
                    f"{FORMAT_VERSION}. Upgrade bayes_splinedcs to open it."
                )
            if writable:
                self._db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;")
            if not version:
                self._db.executescript(_SCHEMA)
            if not writable:  # one view of the file, whatever the service writes meanwhile
                self._db.execute("BEGIN")
        except sqlite3.Error as error:
            raise InputError(f"Cannot open {path}: {error}.") from None

    def close(self) -> None:
        self._db.close()

    def append(self, time: int, kind: str, body: Any) -> int:
        """The message's number, once it is on disk."""
        with self._writing() as db:
            row = time, kind, to_json(body).decode()
            return db.execute("INSERT INTO messages VALUES (NULL, ?, ?, ?)", row).lastrowid or 0

    def messages(self, after: int) -> Iterator[tuple[int, int, str, Any]]:
        rows = self._db.execute("SELECT * FROM messages WHERE sequence > ? ORDER BY 1", (after,))
        return ((*head, from_json(body)) for *head, body in rows)

    def add_snapshot(self, snapshot: Snapshot, keep: int) -> None:
        """Of the earlier ones, only the first and the latest stay."""
        with self._writing() as db:
            row = *snapshot[:-1], to_json(snapshot.state).decode()
            db.execute("INSERT INTO snapshots VALUES (?, ?, ?, ?)", row)
            db.execute("DELETE FROM snapshots WHERE number BETWEEN 2 AND ?", (row[0] - keep,))
        kept = {name for (name,) in self._db.execute("SELECT fit FROM snapshots")}
        for path in self.folder.glob("snapshot-[0-9]*.nc"):
            if path.name not in kept:
                with suppress(OSError):
                    path.unlink()

    def snapshots(self) -> Iterator[Snapshot]:
        """The latest first."""
        numbers = self._db.execute("SELECT number FROM snapshots ORDER BY 1 DESC").fetchall()
        for number in numbers:
            row = self._db.execute("SELECT * FROM snapshots WHERE number = ?", number).fetchone()
            yield Snapshot._make([*row[:3], from_json(row[3])])

    def next_snapshot(self) -> int:
        return self._db.execute("SELECT coalesce(max(number), 0) + 1 FROM snapshots").fetchone()[0]

    def archive(self, orders: Iterable[dict[str, Any]]) -> None:
        with self._writing() as db:
            rows = ((order["id"], to_json(order).decode()) for order in orders)
            db.executemany("INSERT OR REPLACE INTO past_orders VALUES (?, ?)", rows)

    def past_order(self, order_id: str) -> dict[str, Any] | None:
        row = self._db.execute("SELECT body FROM past_orders WHERE id = ?", (order_id,)).fetchone()
        return row and from_json(row[0])

    def past_orders(self) -> Iterator[dict[str, Any]]:
        return (from_json(body) for (body,) in self._db.execute("SELECT body FROM past_orders"))

    def add_slices(self, slices: Sequence[SliceRecord]) -> None:
        with self._writing() as db:
            blanks = ", ".join("?" * len(SliceRecord._fields))
            db.executemany(f"INSERT OR IGNORE INTO slices VALUES ({blanks})", slices)

    def slices(self, since: int = 0, order_id: str | None = None) -> Iterator[SliceRecord]:
        """An index by order would slow each bar, so the search begins at the order's message."""
        query = (
            "SELECT * FROM slices WHERE sequence >= :since AND order_id = coalesce(:id, order_id)"
        )
        return map(SliceRecord._make, self._db.execute(query, {"since": since, "id": order_id}))

    @contextmanager
    def _writing(self) -> Iterator[sqlite3.Connection]:
        try:
            with self._db:
                yield self._db
        except sqlite3.OperationalError as error:
            self.problem = f"The journal cannot be written: {error}."
            raise NotSaved(
                f"{self.problem} Nothing has changed. Free some space, and send the message again."
            ) from error
        self.problem = None
