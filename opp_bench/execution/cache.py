"""The trial cache: one SQLite file, shared by all runs, written after every trial.

A trial is found by two keys: that of its *case*, which is one degraded image, and that of its
*setting*, which is one method with its parameters. The *stored setting* is the setting's key
followed by the ID of the trial's reads, which are the files, modules and variables it depended on.
The table `energies` leads from a trial to its formula and warnings, which many trials share.
"""

import hashlib
import json
import os
import sqlite3
import threading
import time
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

from opp_bench.errors import InputError
from opp_bench.execution.batch import Outcome
from opp_bench.support.locations import home
from opp_bench.tracking import reads
from opp_bench.tracking.reads import Reads

FORMAT = 1
_SCHEMA = """
CREATE TABLE IF NOT EXISTS trials (
    degraded BLOB NOT NULL, setting BLOB NOT NULL,
    psnr REAL NOT NULL, ssim REAL NOT NULL, ciede2000 REAL NOT NULL,
    iterations INTEGER, seconds REAL NOT NULL, converged INTEGER NOT NULL,
    PRIMARY KEY (degraded, setting)
) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS scores (
    degraded BLOB NOT NULL, setting BLOB NOT NULL, score BLOB NOT NULL, value REAL NOT NULL,
    PRIMARY KEY (degraded, setting, score)
) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS energies (
    degraded BLOB NOT NULL, setting BLOB NOT NULL, id BLOB NOT NULL,
    PRIMARY KEY (degraded, setting)
) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS texts (id BLOB PRIMARY KEY, entries TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS reads (id BLOB PRIMARY KEY, entries TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS digests (
    kind TEXT NOT NULL, path BLOB NOT NULL, stamp TEXT NOT NULL, digest TEXT NOT NULL,
    PRIMARY KEY (kind, path)
)
"""
KEY_BYTES = 16
"""The length of a key and of an ID. An entry without an ID is from 0.1.0, and is never reused."""
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
_WAIT_SECONDS = 60
_MOST_NAMED = 500
"""The most settings that a query names. Older versions of SQLite allow 999 values."""


def _code(error: sqlite3.Error) -> int:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF


def cache_path() -> Path:
    return home() / "trials.sqlite"


@lru_cache(maxsize=4096)
def _energy_fields(entries: str | None) -> dict[str, Any]:
    """Return an outcome's `formula`, `warnings` and `is_convex`, from their JSON in `texts`."""
    formula, *rest = json.loads(entries) if entries else [""]
    is_convex = rest.pop() if rest and not isinstance(rest[-1], str) else None
    return {"formula": formula, "warnings": tuple(rest), "is_convex": is_convex}


class TrialCache:
    """Successful trials by the keys of their case and setting. Threads may share it."""

    def __init__(self) -> None:
        self.path, self._lock = cache_path(), threading.Lock()
        self._reads: dict[bytes, Reads | None] = {}
        self._texts: set[bytes] = set()
        with self._explained():
            self.path.parent.mkdir(parents=True, exist_ok=True)
            deadline = time.monotonic() + _WAIT_SECONDS
            while not self._opened(retry=time.monotonic() < deadline):
                time.sleep(0.05)

    def _opened(self, retry: bool) -> bool:
        self._db = sqlite3.connect(
            self.path, timeout=_WAIT_SECONDS, isolation_level=None, check_same_thread=False
        )
        try:
            (version,) = self._db.execute("PRAGMA user_version").fetchone()
            if version > FORMAT:
                raise InputError(
                    f"The cache {self.path} has format {version}, from a later opp-bench. "
                    "Upgrade, or set OPP_BENCH_HOME to another folder."
                )
            self._db.execute("PRAGMA journal_mode = WAL")
            self._db.execute("PRAGMA synchronous = NORMAL")
            self._db.executescript(_SCHEMA)
            if version < FORMAT:
                self._db.execute(f"PRAGMA user_version = {FORMAT}")
        except sqlite3.Error as error:
            self._db.close()
            if retry and _code(error) in _DAMAGE:
                self._set_aside()
            # Two runs that switch a new file to WAL at once are not made to wait by SQLite.
            elif not (retry and _code(error) == sqlite3.SQLITE_BUSY):
                raise
            return False
        return True

    def _set_aside(self) -> None:
        kept = f"damaged-{time.time_ns()}.sqlite"
        for suffix in ("-wal", "-shm", ""):
            if (part := self.path.with_name(self.path.name + suffix)).exists():
                part.rename(self.path.with_name(kept + suffix))
        warnings.warn(
            f"The cache {self.path} was damaged. It is now {kept}; a new one starts.", stacklevel=2
        )

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            with self._lock:
                yield
        except (sqlite3.Error, OSError) as error:
            if isinstance(error, sqlite3.Error) and _code(error) in _DAMAGE:
                advice = "It is damaged. Delete it"
            else:
                advice = "Free disk space or set OPP_BENCH_HOME to a writable folder"
            raise InputError(
                f"Cannot use the cache {self.path}: {error}. {advice}, then repeat the command."
            ) from error

    def outcomes(self, case: bytes, settings: Collection[bytes] = ()) -> dict[bytes, Outcome]:
        """Return one case's stored trials by their stored setting.

        `settings` limits them to those with these keys.
        """
        query = (
            "SELECT trials.*, entries FROM trials LEFT JOIN energies USING (degraded, setting) "
            "LEFT JOIN texts USING (id) WHERE degraded = ?"
        )
        keys = list(settings) if len(settings) <= _MOST_NAMED else []
        if keys:
            query += f" AND substr(setting, 1, {KEY_BYTES}) IN ({', '.join('?' * len(keys))})"
        with self._explained():
            rows = self._db.execute(query, [case, *keys]).fetchall()
        return {
            row[1]: Outcome(*row[2:7], bool(row[7]), **_energy_fields(row[8]))  # type: ignore[call-arg]
            for row in rows
            if not settings or row[1][:KEY_BYTES] in settings
        }

    def reads(self, identity: bytes) -> Reads | None:
        """Return the reads with this ID, or None if there are none."""
        if identity not in self._reads:
            with self._explained():
                query = self._db.execute("SELECT entries FROM reads WHERE id = ?", [identity])
                row = query.fetchone()
            self._reads[identity] = row and {(k, n): v for k, n, v in json.loads(row[0])}
        return self._reads[identity]

    def scores(self, case: bytes) -> list[tuple[bytes, bytes, float]]:
        """Return a case's scores beyond the standard three: stored setting, score key and value."""
        with self._explained():
            query = "SELECT setting, score, value FROM scores WHERE degraded = ?"
            return self._db.execute(query, [case]).fetchall()

    def _identity(self, recorded: Reads) -> bytes:
        entries = json.dumps(sorted((*read, value) for read, value in recorded.items()))
        identity = hashlib.sha256(entries.encode()).digest()[:KEY_BYTES]
        if self._reads.get(identity) is None:
            self._db.execute("INSERT OR IGNORE INTO reads VALUES (?, ?)", [identity, entries])
            self._reads[identity] = recorded
        return identity

    def _text(self, entries: str) -> bytes:
        """Return the ID of these entries in the table `texts`, and add them if they are new."""
        identity = hashlib.sha256(entries.encode()).digest()[:KEY_BYTES]
        if identity not in self._texts:
            self._db.execute("INSERT OR IGNORE INTO texts VALUES (?, ?)", [identity, entries])
            self._texts.add(identity)
        return identity

    def store(self, case: bytes, setting: bytes, outcome: Outcome, recorded: Reads) -> bytes:
        """Store a trial with what it read, and return its stored setting."""
        with self._explained():
            row = (case, stored := setting + self._identity(recorded), *outcome[:6])
            text = None
            if outcome.formula or outcome.warnings or outcome.is_convex is not None:
                text = self._text(
                    json.dumps([outcome.formula, *outcome.warnings, outcome.is_convex])
                )
            with self._db:  # one transaction, so that no trial is stored without its warnings
                self._db.execute("BEGIN IMMEDIATE")
                if text:
                    self._db.execute("REPLACE INTO energies VALUES (?, ?, ?)", [case, stored, text])
                self._db.execute(
                    "INSERT OR IGNORE INTO trials VALUES (?, ?, ?, ?, ?, ?, ?, ?)", row
                )
        return stored

    def store_score(
        self, case: bytes, stored: bytes, score: bytes, value: float, recorded: Reads
    ) -> None:
        """Add one further score to a stored trial, with what the score's code read."""
        with self._explained():
            row = case, stored, score + self._identity(recorded), value
            self._db.execute("REPLACE INTO scores VALUES (?, ?, ?, ?)", row)

    def forget(self, case: bytes, setting: bytes) -> None:
        """Drop a trial and its scores, whatever it read."""
        with self._explained():
            for table in ("scores", "trials", "energies"):
                self._db.execute(
                    f"DELETE FROM {table} WHERE degraded = ? AND setting BETWEEN ? AND ?",
                    [case, setting, setting + b"\xff" * KEY_BYTES],
                )

    def digest(self, kind: str, path: str) -> str:
        """Return a file's digest. The file is read only if its size or times have changed."""
        stamp, key = reads.stamp(path), (kind, os.fsencode(path))
        with self._explained():
            query = "SELECT digest FROM digests WHERE kind = ? AND path = ? AND stamp = ?"
            if row := self._db.execute(query, [*key, stamp]).fetchone():
                return row[0]
        digest = reads.content_digest(kind, path, stamp)
        # Some file systems count in seconds, so a second write may leave a new stamp as it is.
        if digest not in (stamp, reads.UNSTABLE) and time.time_ns() - reads.written_at(stamp) > 2e9:
            with self._explained():
                self._db.execute("REPLACE INTO digests VALUES (?, ?, ?, ?)", [*key, stamp, digest])
        return digest

    def close(self) -> None:
        with self._lock:
            self._db.close()
