"""A desk's SQLite file: every message, the snapshots, past orders, and every slice given out.

journal_file.py has its tables, and opens it.
"""

import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, nullcontext, suppress
from itertools import starmap
from pathlib import Path
from threading import RLock
from typing import Any, NamedTuple

from filelock import BaseFileLock, FileLock, Timeout
from pydantic_core import from_json, to_json

from ..errors import InputError
from . import journal_file
from .journal_file import FILE, SNAPSHOT_FILES, LastMessage

_CLOSE_THE_OTHER = "Another program has it open for writing, so close that."


class NotSaved(OSError):
    """The disk refused a message, which has therefore changed nothing."""


class JournalLocked(NotSaved):
    """Another program has locked the journal."""


class MessageRecord(NamedTuple):
    """A message as it was accepted. `DeskState.apply` knows the body of each kind."""

    sequence: int  # its number, counted from 1
    kind: str
    body: Any


class Snapshot(NamedTuple):
    """A desk's whole state after one message, so that a restart need only apply the later ones."""

    number: int
    sequence: int  # the number of the last message that it holds
    fit: str  # the name of the file that holds its fits
    state: dict[str, Any]  # all else, as JSON


class SliceRecord(NamedTuple):
    """A slice as it was given out. The fit and the messages up to `sequence` make it again.

    The fields are the columns of the table `slices`, in their order. Times are instants.
    """

    sequence: int
    order_id: str
    start: int
    fit: str  # the name of the snapshot's file
    paths: int
    version: str  # of this package
    time: int  # when it was planned
    end: int
    shares: float
    filled: float  # what the order's fills already held between start and end
    traded: float  # all that the order had filled
    remaining: float  # all that the order had left
    bars_until: int  # the end of the symbol's latest bar
    rule: str
    caution: str
    # These are None in a record of format 1. targets.py explains them.
    target: float | None = None
    pace: float | None = None
    unaccounted: float | None = None


def lock_folder(folder: Path) -> BaseFileLock:
    """Make the folder if need be, and keep other desks out of it until the lock is released.

    The system frees the lock when its process ends, however that comes about.
    """
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = FileLock(folder / "lock", thread_local=False)
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(f"Another desk is using {folder}. Stop it, or use a new folder.") from None
    except OSError as error:
        raise InputError(f"Cannot use the folder {folder}: {error.strerror or error}.") from None
    return lock


class Journal:
    """The open file. Each write is on disk when its method returns, or else raises `NotSaved`.

    Threads may share it, except that they must not read `messages` or `past_orders` while it is
    being written. Call `begin_use` before the first write.
    """

    problem: str | None = None  # why the last write failed, if it did
    is_closed = False

    def __init__(self, folder: Path, *, writable: bool = True) -> None:
        self.folder = folder
        self._writable = writable
        self._lock = RLock()  # on the connection
        self._last_message = LastMessage(folder)
        open_file = journal_file.open_to_write if writable else journal_file.open_to_read
        with ExitStack() as resources, self._reporting_faults():
            self._db = open_file(folder, resources)
            self._resources = resources.pop_all()

    def begin_use(self) -> None:
        """Upgrade an older format. Until then, the release that wrote it can still open it."""
        with self._reporting_faults():
            journal_file.begin_use(self._db, self.folder)
        self._resources.callback(journal_file.end_use, self._db)

    def close(self) -> None:
        with self._lock:
            self.is_closed = True
            self._resources.close()

    def append(self, time: int, kind: str, body: Any) -> int:
        """Write a message, and return its sequence number."""
        row = (time, kind, _json_text(body))
        with self._writing() as db:
            sequence = db.execute("INSERT INTO messages VALUES (NULL, ?, ?, ?)", row).lastrowid or 0
        self._last_message.write(sequence)
        return sequence

    def messages(
        self, after: int, kinds: Sequence[str] = (), *, aside: bool = False
    ) -> Iterator[MessageRecord]:
        """Yield the messages whose numbers are above `after`, in order: all, or of some `kinds`.

        Read `aside`, they hold up no write, and other threads may write meanwhile.
        """
        of_kinds = f"AND kind IN ({', '.join('?' * len(kinds))})" if kinds else ""
        query = (
            f"SELECT sequence, kind, body FROM messages WHERE sequence > ? {of_kinds} "
            "ORDER BY sequence"
        )
        connection = self._long_reader() if aside else nullcontext(self._db)
        with self._reporting_faults(), connection as db:
            for sequence, kind, body in db.execute(query, (after, *kinds)):
                yield MessageRecord(sequence=sequence, kind=kind, body=self._from_json(body))

    def last_message_before(self, time: int) -> int:
        """Return the number of the last message before the desk's clock first reached a time."""
        query = (
            "SELECT coalesce((SELECT min(sequence) - 1 FROM messages WHERE time >= ?), "
            "max(sequence), 0) FROM messages"
        )
        with self._reporting_faults(), self._long_reader() as db:
            [(sequence,)] = db.execute(query, (time,)).fetchall()
        return sequence

    def add_snapshot(self, snapshot: Snapshot, keep: int) -> None:
        """Write a snapshot, and delete all but the very first and the latest `keep`."""
        row = (snapshot.number, snapshot.sequence, snapshot.fit, _json_text(snapshot.state))
        with self._writing() as db:
            db.execute("INSERT INTO snapshots VALUES (?, ?, ?, ?)", row)
            last_to_delete = snapshot.number - keep
            db.execute("DELETE FROM snapshots WHERE number BETWEEN 2 AND ?", (last_to_delete,))
        self._delete_unused_fit_files()

    def snapshots(self) -> Iterator[Snapshot]:
        """Yield the snapshots, the latest first. They are large, so each is read only if needed."""
        numbers = self._rows("SELECT number FROM snapshots ORDER BY number DESC")
        query = "SELECT sequence, fit, state FROM snapshots WHERE number = ?"
        for (number,) in numbers:
            [(sequence, fit, state)] = self._rows(query, number)
            yield Snapshot(number=number, sequence=sequence, fit=fit, state=self._from_json(state))

    def next_snapshot_number(self) -> int:
        [(latest,)] = self._rows("SELECT coalesce(max(number), 0) FROM snapshots")
        return latest + 1

    def archive(self, orders: Iterable[dict[str, Any]]) -> None:
        """Keep the fields of tickets that have ended, so that they need not stay in memory."""
        with self._writing() as db:
            rows = ((order["id"], _json_text(order)) for order in orders)
            db.executemany("INSERT OR REPLACE INTO past_orders VALUES (?, ?)", rows)

    def past_order(self, order_id: str) -> dict[str, Any] | None:
        """Return the fields of an archived ticket, or None if there is none with this id."""
        for (body,) in self._rows("SELECT body FROM past_orders WHERE id = ?", order_id):
            return self._from_json(body)
        return None

    def past_orders(self) -> Iterator[dict[str, Any]]:
        with self._reporting_faults():
            for (body,) in self._db.execute("SELECT body FROM past_orders"):
                yield self._from_json(body)

    def add_slices(self, slices: Sequence[SliceRecord]) -> None:
        """Record slices. One that is planned again from the same inputs keeps its first record."""
        placeholders = ", ".join(["?"] * len(SliceRecord._fields))
        with self._writing() as db:
            db.executemany(f"INSERT OR IGNORE INTO slices VALUES ({placeholders})", slices)

    def slices(
        self, since: int = 0, order_id: str | None = None, ending_after: int = 0
    ) -> Iterator[SliceRecord]:
        """Yield the slices of one order, or of all, from the message numbered `since` onwards.

        An index by order would slow each bar, so give the order's first message as `since`.
        """
        query = (
            "SELECT * FROM slices WHERE sequence >= :since AND order_id = coalesce(:id, order_id) "
            "AND end > :after"
        )
        values = {"since": since, "id": order_id, "after": ending_after}
        with self._reporting_faults(), self._long_reader() as db:
            yield from starmap(SliceRecord, db.execute(query, values))

    @contextmanager
    def _long_reader(self) -> Iterator[sqlite3.Connection]:
        """A connection on which a search may take its time, and hold up no write."""
        if not self._writable:
            yield self._db
            return
        with closing(journal_file.connect(self.folder / FILE, "mode=ro")) as db:
            yield db

    def _rows(self, query: str, *values: Any) -> list[Any]:
        with self._lock:
            try:
                return self._db.execute(query, values).fetchall()
            except sqlite3.Error as error:
                raise self._fault(error) from None

    def _from_json(self, text: str) -> Any:
        try:
            return from_json(text)
        except ValueError as error:
            raise self._fault(error) from None

    @contextmanager
    def _reporting_faults(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError) as error:
            raise self._fault(error) from None

    def _fault(self, error: Exception) -> InputError:
        if self.is_closed:
            return InputError("The desk is closed.")
        remedy = _CLOSE_THE_OTHER if _is_lock(error) else "If it is damaged, restore the folder."
        return InputError(f"Cannot use {self.folder / FILE}: {error}. {remedy}")

    def _delete_unused_fit_files(self) -> None:
        in_use = {name for (name,) in self._rows("SELECT fit FROM snapshots")}
        for path in self.folder.glob(SNAPSHOT_FILES):
            if path.name not in in_use:
                with suppress(OSError):  # the next snapshot will try again
                    path.unlink()

    @contextmanager
    def _writing(self) -> Iterator[sqlite3.Connection]:
        """Run one transaction, and note in `problem` whether the disk took it."""
        with self._lock:
            try:
                with self._db:
                    yield self._db
            except sqlite3.OperationalError as error:
                self.problem = f"The journal cannot be written: {error}."
                raise _not_saved(self.problem, error) from error
            self.problem = None


def _not_saved(problem: str, error: sqlite3.Error) -> NotSaved:
    refusal = f"{problem} Nothing has changed."
    if _is_lock(error):
        return JournalLocked(f"{refusal} {_CLOSE_THE_OTHER} Then send the message again.")
    if _code_of(error) == sqlite3.SQLITE_FULL:
        return NotSaved(f"{refusal} Free some space, and send the message again.")
    return NotSaved(f"{refusal} Check the disk and its free space, and send the message again.")


def _is_lock(error: Exception) -> bool:
    return _code_of(error) in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED)


def _code_of(error: Exception) -> int:
    """SQLite's code for an error, without the higher bits that give its detail."""
    return getattr(error, "sqlite_errorcode", 0) & 0xFF


def _json_text(value: Any) -> str:
    return to_json(value).decode()
