"""The store's file: opening, transactions, and what happens when it is damaged or the disk is full."""

from __future__ import annotations

import json
import logging
import os
import sqlite3
import tempfile
import threading
from collections.abc import Callable
from contextlib import closing, suppress
from itertools import count
from pathlib import Path
from typing import TypeVar

from pumpwarden.errors import InputError
from pumpwarden.history import schema, series

log = logging.getLogger(__name__)
T = TypeVar("T")
Work = Callable[[sqlite3.Connection], T]

_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
_NO_ROOM = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR)
_FAILURES = (sqlite3.DatabaseError, json.JSONDecodeError, UnicodeDecodeError)


class StoreError(InputError):
    """The store cannot be used just now. Nothing was changed, and a later call may succeed."""


class StoreClosed(StoreError):
    """A job that a thread had begun may outlast the station's stop."""


def _code(error: BaseException | None) -> int:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF


def _is_damage(error: BaseException | None) -> bool:
    # SQLite checks the structure of its pages. Damage inside a value shows only when it is decoded.
    return _code(error) in _DAMAGE or isinstance(error, json.JSONDecodeError | UnicodeDecodeError)


def _connect(path: Path, options: str) -> sqlite3.Connection:
    uri = f"{path.absolute().as_uri()}?{options}"
    db = sqlite3.connect(uri, uri=True, timeout=10, isolation_level=None, check_same_thread=False)
    db.text_factory = bytes.decode  # raises UnicodeDecodeError, which is told apart from other failures
    return db


class Database:
    """One connection, shared by all threads. Work is a function, so it can be repeated on a new file."""

    def __init__(self, path: Path, *, readonly: bool, guest: bool = False) -> None:
        self.path = path
        self.recovered_from: Path | None = None
        self._readonly = readonly
        self._guest = guest or readonly
        self._lock = threading.Lock()
        self._db: sqlite3.Connection | None = None
        self._closed = False
        try:
            self.read(lambda db: None)
        except StoreError as error:
            # The agent must start on a full disk. Every later call tries to open the file again.
            if readonly or _code(error.__cause__) not in _NO_ROOM:
                raise

    def read(self, work: Work[T]) -> T:
        """Run work on one consistent view of the file."""
        try:
            return self._run(work, "BEGIN")
        except StoreError as error:
            if self._db is not None or self._closed or _is_damage(error.__cause__):
                raise
            try:
                with closing(self._open_without_writing()) as db:
                    return work(db)
            except (*_FAILURES, OSError):
                raise error from error.__cause__

    def write(self, work: Work[T], *, durable: bool = True) -> T:
        """Run work in one transaction. If it is not durable, a power cut may undo it, but not a crash."""
        sync = "FULL" if durable else "NORMAL"
        return self._run(work, f"PRAGMA synchronous = {sync}", "BEGIN IMMEDIATE")

    def shrink(self) -> None:
        """Give free pages back to the file system, a few at a time, as each step passes through the log."""
        for _ in range(self.read(lambda db: db.execute("PRAGMA freelist_count").fetchone()[0]) // 500 + 1):
            self._run(lambda db: db.executescript("PRAGMA incremental_vacuum(500)"))
        self._run(lambda db: db.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchall())

    def size_bytes(self) -> int:
        total = 0
        for suffix in ("", "-wal"):
            with suppress(OSError):
                total += os.stat(f"{self.path}{suffix}").st_size
        return total

    def backup(self, target: Path) -> None:
        if target.resolve() in [Path(f"{self.path.resolve()}{end}") for end in ("", "-wal", "-shm")]:
            raise InputError(f"{target}: this is the store itself; choose another file for the back-up")
        try:
            if os.path.lexists(target):
                raise FileExistsError
            with tempfile.TemporaryDirectory(prefix=".partial-", dir=target.parent) as folder:
                partial = Path(folder, "store")
                # A connection of its own, so that commits go on meanwhile.
                with closing(_connect(self.path, "mode=ro")) as db:
                    db.execute("VACUUM INTO ?", (str(partial.absolute()),))
                with partial.open("rb+") as file:
                    os.fsync(file.fileno())
                target.touch(exist_ok=False)  # Claims the name. A hard link would too, but not on FAT.
                partial.replace(target)
        except FileExistsError:
            raise InputError(f"{target} exists already; move it away or choose another name") from None
        except (sqlite3.Error, OSError) as error:
            cause = getattr(error, "strerror", None) or error
            raise StoreError(f"{target}: cannot write the back-up: {cause}; check the folder") from error

    def close(self) -> None:
        with self._lock:
            self._closed = True
            self._disconnect()

    def _run(self, work: Work[T], *opening: str) -> T:
        def attempt() -> T:
            db = self._db = self._db or self._open()
            with db:
                for statement in opening:
                    db.execute(statement)
                return work(db)

        with self._lock:
            if self._closed:
                raise StoreClosed(f"{self.path}: the store is closed")
            try:
                try:
                    return attempt()
                except _FAILURES as error:
                    if _is_damage(error) and not self._guest:
                        self._start_afresh(error)
                    elif _code(error) in _NO_ROOM and self._db is not None:
                        # Once checkpointed, the log is written again from its start and needs no new room.
                        with suppress(sqlite3.Error):
                            self._db.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()
                    else:
                        raise
                    return attempt()
            except (sqlite3.ProgrammingError, sqlite3.IntegrityError):
                raise  # the fault of the data, which no later attempt mends
            except (*_FAILURES, OSError) as error:
                hint = "; check the free space and the disk" if _code(error) in _NO_ROOM else ""
                raise StoreError(f"{self.path}: cannot use the history store: {error}{hint}") from error

    def _open(self) -> sqlite3.Connection:
        if not self._readonly:
            self.path.parent.mkdir(parents=True, exist_ok=True)
        db = _connect(self.path, "mode=ro" if self._readonly else "mode=rwc")
        try:
            found = schema.version(db, self.path)
            db.execute("PRAGMA cache_size = -128")  # KiB: a thousand stations share one process
            if not self._readonly:
                series.add_functions(db)
                if found == 0:
                    db.execute("PRAGMA auto_vacuum = INCREMENTAL")
                db.execute("PRAGMA journal_mode = WAL")
                db.execute("PRAGMA journal_size_limit = 4200000")
                db.execute("PRAGMA secure_delete = OFF")  # some builds overwrite each freed page
            if found < len(schema.MIGRATIONS):
                if self._readonly or (self._guest and found):
                    raise InputError(f"{self.path}: the store has an older format; run the agent once")
                schema.migrate(db, self.path)
        except BaseException:
            db.close()
            raise
        return db

    def _open_without_writing(self) -> sqlite3.Connection:
        """Even a reader of a WAL file needs to create an index file, which a full disk does not allow."""
        log_file = Path(f"{self.path}-wal")
        if log_file.exists() and log_file.stat().st_size:
            raise OSError("the latest commits are in the log, which cannot be read without its index")
        db = _connect(self.path, "mode=ro&immutable=1")
        try:
            if schema.version(db, self.path) == 0 and not self._readonly:
                db.close()
                db = sqlite3.connect(":memory:", isolation_level=None)
                schema.migrate(db, self.path)
        except BaseException:
            db.close()
            raise
        return db

    def _disconnect(self) -> None:
        if self._db is not None:
            with suppress(sqlite3.Error):
                self._db.close()
            self._db = None

    def _start_afresh(self, cause: Exception) -> None:
        self._disconnect()
        names = (Path(f"{self.path}.corrupt-{number}") for number in count(1))
        aside = next(name for name in names if not name.exists())
        for suffix in ("-wal", "-shm", ""):  # the log first: it must never meet the new file
            with suppress(FileNotFoundError):
                os.rename(f"{self.path}{suffix}", f"{aside}{suffix}")
        self.recovered_from = aside
        log.error("%s is corrupt (%s); it was moved to %s", self.path, cause, aside)
        self._db = self._open()
        with self._db:
            self._db.execute("BEGIN IMMEDIATE")
            _salvage(aside, self._db)


def _salvage(damaged: Path, db: sqlite3.Connection) -> None:
    """Damage seldom reaches every table, and baselines, open alarms and the journal are hard to replace."""
    for table, document in (("state", "value"), ("outbox", "payload"), ("events", "data")):
        with suppress(*_FAILURES, TypeError), closing(_connect(damaged, "mode=ro")) as old:
            old.row_factory = sqlite3.Row
            for row in old.execute(f"SELECT * FROM {table}"):
                with suppress(json.JSONDecodeError):
                    json.loads(row[document])
                    db.execute(f"INSERT OR IGNORE INTO {table} VALUES ({','.join('?' * len(row))})", (*row,))
