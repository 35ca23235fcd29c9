"""A bounded queue on disk, where messages stay until Kafka has confirmed them."""

import logging
import sqlite3
import threading
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock, Timeout

from stringwatch.schemas import BadInput
from stringwatch.sources.kafka.cluster import Cluster

log = logging.getLogger(__name__)
FILE_NAME = "readings.sqlite"
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
_FULL_UNTIL = 0.9  # of the limit, so that a spool at its brim is one event in the log
_SCHEMA = """
PRAGMA locking_mode = EXCLUSIVE;
PRAGMA auto_vacuum = FULL;
PRAGMA journal_mode = WAL;
PRAGMA journal_size_limit = 4194304;
PRAGMA synchronous = FULL;
CREATE TABLE IF NOT EXISTS messages (id INTEGER PRIMARY KEY, key BLOB NOT NULL, value BLOB NOT NULL);
CREATE TABLE IF NOT EXISTS destination (id INTEGER PRIMARY KEY, prefix TEXT, broker TEXT, cluster_id TEXT);
"""
# SQLite does not check a value's type as it reads, and damage can change it.
_OLDEST = """
SELECT id, CAST(ifnull(key, '') AS BLOB), CAST(ifnull(value, '') AS BLOB)
FROM messages WHERE id > ? ORDER BY id
"""


class Message(NamedTuple):
    key: bytes
    value: bytes


class _Destination(NamedTuple):
    prefix: str
    broker: str
    cluster_id: str = ""  # empty until Kafka has answered


class Spool:
    """Any thread may call it. Ids run without gaps, as messages only leave from the front."""

    def __init__(self, folder: Path, cluster: Cluster, limit_bytes: int) -> None:
        """Raises BadInput if the folder is unwritable, in use, or holds messages for another prefix."""
        self.folder, self.limit_bytes = folder, limit_bytes
        self.size_bytes = 0
        self.dropped = Counter(full=0, damaged=0)
        self.error = ""  # why the disk last failed, until a write succeeds
        self._path = folder / FILE_NAME
        self._cluster = cluster
        self._destination = _Destination(cluster.prefix, cluster.broker)
        self._gone_id = self._last_id = 0
        self._dropped_before: int | None = None  # set while it is full
        self._db: sqlite3.Connection | None = None
        self._mutex = threading.Lock()
        self._lock = FileLock(folder / "lock", timeout=0, thread_local=False)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._lock.acquire()
            with suppress(_Damaged):
                self._resume()
        except Timeout:
            raise BadInput(
                f"Another stringwatch keeps its spool in {folder}. Give each its own folder with --spool."
            ) from None
        except OSError as error:
            self._release()
            raise BadInput(
                f"The spool cannot be kept in {folder} ({error.strerror or error}). "
                "Name a folder that can be written with --spool."
            ) from None
        except BadInput:
            self._release()
            raise

    @property
    def waiting(self) -> int:
        return self._last_id - self._gone_id

    @property
    def broker(self) -> str:
        """The address that its messages were collected for."""
        return self._destination.broker

    def trouble(self) -> str:
        if self.error:
            return f"the spool in {self.folder} cannot be written ({self.error})"
        if self._dropped_before is not None:
            return f"the spool in {self.folder} is full, and drops its oldest readings: see --spool-mb"
        return ""

    def add(self, messages: Sequence[Message]) -> None:
        """All are on the disk when it returns, or none is and it raises OSError."""
        with self._mutex:
            rows = [(number, *message) for number, message in enumerate(messages, self._last_id + 1)]
            gone_id, last_id = self._gone_id, self._last_id + len(rows)
            with self._noting_failure(), self._transaction() as db:
                db.execute("DELETE FROM messages WHERE id <= ?", (gone_id,))
                db.executemany("INSERT INTO messages VALUES (?, ?, ?)", rows)
                while (size_bytes := _used_bytes(db)) > self.limit_bytes and gone_id < last_id:
                    gone_id += 1
                    db.execute("DELETE FROM messages WHERE id = ?", (gone_id,))
            if self.error:
                log.info("The spool can be written again")
            if gone_id > self._gone_id and self._dropped_before is None:
                log.error("The spool in %s is full, and drops its oldest readings", self.folder)
                self._dropped_before = self.dropped["full"]
            self.dropped["full"] += gone_id - self._gone_id
            self._gone_id, self._last_id, self.size_bytes, self.error = gone_id, last_id, size_bytes, ""

    def oldest(self, most_bytes: int) -> tuple[list[Message], int]:
        """The first messages, one at least if any waits, and the id of the last of them."""
        messages: list[Message] = []
        with (
            self._mutex,
            self._noting_failure(),
            self._transaction() as db,
            closing(db.execute(_OLDEST, (self._gone_id,))) as rows,
        ):
            through_id = self._gone_id
            for number, key, value in rows:
                most_bytes -= len(value)
                if messages and most_bytes < 0:
                    break
                messages.append(Message(key, value))
                through_id = number
        return messages, through_id

    def remove(self, through_id: int) -> None:
        with self._mutex:
            self._gone_id = max(self._gone_id, through_id)
            # If this fails, the next write deletes them.
            with suppress(OSError), self._transaction() as db:
                db.execute("DELETE FROM messages WHERE id <= ?", (self._gone_id,))
                self.size_bytes = _used_bytes(db)
            if self._dropped_before is not None and self.size_bytes < _FULL_UNTIL * self.limit_bytes:
                count, self._dropped_before = self.dropped["full"] - self._dropped_before, None
                log.warning("The spool has room again, after dropping %d messages", count)

    def bind(self, cluster_id: str) -> None:
        """Raise BadInput unless this is the Kafka that the messages are for, by its address or by its id."""
        with self._mutex:
            known, wanted = (
                self._destination,
                _Destination(self._cluster.prefix, self._cluster.broker, cluster_id),
            )
            if known.broker != wanted.broker and known.cluster_id not in ("", cluster_id):
                raise self._foreign(f"the Kafka at {known.broker}", "--broker")
            if known.broker != wanted.broker:
                log.info("What was collected for %s is sent to %s", known.broker, wanted.broker)
            self._destination = wanted
            if wanted != known:
                with suppress(OSError), self._transaction() as db:
                    self._save_destination(db)

    def close(self) -> None:
        """An empty spool leaves no file, so the next start has nothing to look into."""
        with self._mutex:
            self._disconnect()
            if not self.waiting:
                with suppress(OSError):
                    for path in self._files():
                        path.unlink()
            self._release()

    def _resume(self) -> None:
        ends = "SELECT (SELECT min(id) FROM messages), (SELECT max(id) FROM messages)"
        with self._transaction() as db:
            first, last = db.execute(ends).fetchone()
            known = _Destination(*db.execute("SELECT prefix, broker, cluster_id FROM destination").fetchone())
            if last and known.prefix != self._cluster.prefix:
                raise self._foreign(f"the prefix {known.prefix!r}", "--prefix")
            if last or known[:2] == self._destination[:2]:
                self._destination = known
            self._save_destination(db)
            self.size_bytes = _used_bytes(db)
        if last:
            self._gone_id, self._last_id = first - 1, last
            log.info("%d messages wait in the spool in %s", self.waiting, self.folder)

    def _foreign(self, what: str, flag: str) -> BadInput:
        return BadInput(
            f"The spool in {self.folder} holds readings for {what}. Send them with that {flag}, "
            "name another folder with --spool, or delete this one."
        )

    def _save_destination(self, db: sqlite3.Connection) -> None:
        db.execute("REPLACE INTO destination VALUES (1, ?, ?, ?)", self._destination)

    @contextmanager
    def _noting_failure(self) -> Iterator[None]:
        try:
            yield
        except _Damaged:
            raise
        except OSError as error:
            if not self.error:
                log.error("The spool in %s cannot be written: %s", self.folder, error)
            self.error = str(error)
            raise

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        try:
            with self._db or self._connect() as db:
                yield db
        except sqlite3.Error as error:
            self._disconnect()
            if getattr(error, "sqlite_errorcode", 0) & 0xFF not in _DAMAGE:
                raise OSError(str(error)) from None
            self._set_aside(error)
            raise _Damaged(str(error)) from None

    def _connect(self) -> sqlite3.Connection:
        self._db = sqlite3.connect(self._path, timeout=1, check_same_thread=False)
        self._db.executescript(_SCHEMA)
        self._db.execute("INSERT OR IGNORE INTO destination VALUES (1, ?, ?, ?)", self._destination)
        return self._db

    def _set_aside(self, cause: Exception) -> None:
        aside = f"damaged-{time.time_ns()}-"
        for path in self._files():
            path.rename(path.with_name(aside + path.name))
        log.error(
            "The spool is damaged (%s), and what it held is not sent. It is set aside as %s",
            cause,
            self.folder / (aside + FILE_NAME),
        )
        self.dropped["damaged"] += max(1, self.waiting)  # at the start, how many it held is not known
        self._gone_id, self.size_bytes, self._dropped_before = self._last_id, 0, None

    def _files(self) -> list[Path]:
        return sorted(self.folder.glob(f"{FILE_NAME}*"), reverse=True)  # its journal first

    def _disconnect(self) -> None:
        if self._db:
            self._db.close()
            self._db = None

    def _release(self) -> None:
        self._disconnect()
        self._lock.release(force=True)


class _Damaged(OSError):
    """The file was set aside, and the next use begins a new one."""


def _used_bytes(db: sqlite3.Connection) -> int:
    pages, free, page_bytes = (
        db.execute(f"PRAGMA {name}").fetchone()[0] for name in ("page_count", "freelist_count", "page_size")
    )
    return int((pages - free) * page_bytes)
