"""Every night's figures, in one SQLite file. Each write is a transaction of its own."""

from __future__ import annotations

import sqlite3
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import astuple
from pathlib import Path

from hil.errors import HilError, InputError
from hil.files import nearest
from hil.nightly.drift import NIGHTS_SEEN
from hil.nightly.records import JUDGED, CheckFigures, Night, Remark, Result

FORMAT_VERSION = 1
_APPLICATION_ID = int.from_bytes(b"BHIL")
_SCHEMA = (
    """CREATE TABLE nights (id INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE,
        options TEXT NOT NULL, status INTEGER, allure_history TEXT)""",
    """CREATE TABLE results (id INTEGER PRIMARY KEY, night TEXT NOT NULL REFERENCES nights (name),
        rig TEXT NOT NULL, test TEXT NOT NULL, outcome TEXT NOT NULL, attempt INTEGER NOT NULL,
        message TEXT NOT NULL, duration_s REAL NOT NULL, firmware TEXT)""",
    """CREATE TABLE checks (result INTEGER NOT NULL REFERENCES results, name TEXT NOT NULL,
        outcome TEXT NOT NULL, unit TEXT NOT NULL, worst_error REAL, error_limit REAL, margin REAL,
        mean_error REAL, source TEXT NOT NULL)""",
    """CREATE TABLE remarks (night TEXT NOT NULL REFERENCES nights (name), rig TEXT NOT NULL,
        outcome TEXT, text TEXT NOT NULL)""",
    "CREATE INDEX results_by_night ON results (night)",
    "CREATE INDEX checks_by_result ON checks (result)",
    f"PRAGMA application_id = {_APPLICATION_ID}",
    f"PRAGMA user_version = {FORMAT_VERSION}",
)
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)
_DISK_FAULTS = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR)


class DamagedHistoryError(InputError):
    """The file is no longer a whole history."""


class History:
    """The history file of a reports folder."""

    def __init__(self, reports: Path) -> None:
        self.path = reports / "history.sqlite"

    def check(self) -> None:
        """Raise if any part of it cannot be read."""
        if not (names := self.names()):
            return
        with self._open() as db:
            (finding,) = db.execute("PRAGMA integrity_check(1)").fetchone()
        if finding != "ok":
            raise DamagedHistoryError.at(self.path, f"is damaged: {' '.join(finding.split())}")
        self.up_to(names[-1], NIGHTS_SEEN)

    def set_aside(self, stamp: str) -> Path:
        """Rename the file, with SQLite's journal of it."""
        kept = self.path.with_name(f"history-damaged-{stamp}.sqlite")
        for suffix in ("-journal", ""):
            with suppress(FileNotFoundError):
                Path(f"{self.path}{suffix}").rename(f"{kept}{suffix}")
        return kept

    def begin(self, name: str, options: str) -> None:
        with self._open(writing=True) as db:
            db.execute("INSERT INTO nights (name, options) VALUES (?, ?)", (name, options))

    def add(self, night: str, entry: Result | Remark) -> None:
        with self._open(writing=True) as db:
            if isinstance(entry, Remark):
                db.execute("INSERT INTO remarks VALUES (?, ?, ?, ?)", (night, *astuple(entry)))
                return
            *fields, checks = astuple(entry)
            row = db.execute(f"INSERT INTO results VALUES (NULL{', ?' * 8})", (night, *fields))
            rows = [(row.lastrowid, *check) for check in checks]
            db.executemany(f"INSERT INTO checks VALUES (?{', ?' * 8})", rows)

    def finish(self, night: str, status: int) -> None:
        with self._open(writing=True) as db:
            db.execute("UPDATE nights SET status = ? WHERE name = ?", (status, night))

    def names(self) -> list[str]:
        """The nights' names, oldest first."""
        if not self.path.exists():
            return []
        with self._open() as db:
            return [name for (name,) in db.execute("SELECT name FROM nights ORDER BY id")]

    def find(self, start: str | None) -> str:
        """The last night whose name starts so."""
        names = self.names()
        if not names:
            raise InputError.at(self.path, "holds no night; run `hil nightly` first")
        if start in names:
            return str(start)
        if found := [name for name in names if name.startswith(start or "")]:
            return found[-1]
        raise InputError.at(self.path, f"has no night {start!r}; {nearest(str(start), names[-8:])}")

    def up_to(self, name: str, count: int) -> list[Night]:
        """That night, last, and those before it."""
        names = self.names()
        return [self.night(each) for each in names[: names.index(name) + 1][-count:]]

    def night(self, name: str) -> Night:
        with self._open() as db:
            head = db.execute("SELECT name, options, status FROM nights WHERE name = ?", (name,))
            night = Night(*head.fetchone())
            checks = defaultdict(list)
            query = "SELECT checks.* FROM checks JOIN results ON id = result WHERE night = ?"
            for result, *fields in db.execute(f"{query} ORDER BY checks.rowid", (name,)):
                checks[result].append(CheckFigures(*fields))
            for row in db.execute("SELECT * FROM results WHERE night = ? ORDER BY id", (name,)):
                fields = [*row[2:], tuple(checks[row[0]])]
                night.results.append(Result(*fields))
            remarks = db.execute("SELECT rig, outcome, text FROM remarks WHERE night = ?", (name,))
            night.remarks = [Remark(*row) for row in remarks]
        return night

    def last_judged(self, rig: str) -> dict[str, tuple[int, float]]:
        """The number of the night of each test's last verdict, and the seconds that it took."""
        query = """SELECT test, MAX(nights.id), duration_s FROM results JOIN nights ON name = night
            WHERE rig = ? AND outcome IN (?, ?, ?) GROUP BY test"""
        if not self.path.exists():
            return {}
        with self._open() as db:
            return {test: (n, took_s) for test, n, took_s in db.execute(query, (rig, *JUDGED))}

    def allure_history(self, before: str, count: int) -> list[str]:
        query = """SELECT allure_history FROM nights WHERE allure_history IS NOT NULL
            AND id < (SELECT id FROM nights WHERE name = ?) ORDER BY id DESC LIMIT ?"""
        with self._open() as db:
            return [line for (line,) in db.execute(query, (before, count))][::-1]

    def keep_allure_history(self, night: str, line: str) -> None:
        with self._open(writing=True) as db:
            db.execute("UPDATE nights SET allure_history = ? WHERE name = ?", (line, night))

    @contextmanager
    def _open(self, *, writing: bool = False) -> Iterator[sqlite3.Connection]:
        try:
            with closing(sqlite3.connect(self.path, timeout=60, isolation_level=None)) as db, db:
                db.execute("BEGIN IMMEDIATE" if writing else "BEGIN")
                self._check_format(db)
                yield db
        except sqlite3.Error as error:
            # Text that is not UTF-8 raises with no code.
            code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF
            kind = HilError if code in _DISK_FAULTS else InputError
            kind = DamagedHistoryError if code in _DAMAGE else kind
            raise kind(f"{self.path}: cannot be used as a history: {error}") from None

    def _check_format(self, db: sqlite3.Connection) -> None:
        if not db.execute("SELECT 1 FROM sqlite_master").fetchone():
            for statement in _SCHEMA:
                db.execute(statement)
        if db.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
            raise InputError.at(self.path, "is another program's database; move it away")
        (found,) = db.execute("PRAGMA user_version").fetchone()
        if found > FORMAT_VERSION:
            cause = f"has format_version {found}, and this release reads {FORMAT_VERSION}"
            raise InputError.at(self.path, f"{cause}; install a newer bms-hil")
