"""The trial cache: one SQLite file, shared by all runs, written after every trial."""

import sqlite3
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from opp_bench.harness.batch import Outcome
from opp_bench.harness.places import home
from opp_bench.imaging.errors import InputError

FORMAT = 1
_SCHEMA = """
CREATE TABLE IF NOT EXISTS trials (
    degraded BLOB NOT NULL, setting BLOB NOT NULL,
    psnr REAL NOT NULL, ssim REAL NOT NULL, ciede2000 REAL NOT NULL,
    iterations INTEGER, seconds REAL NOT NULL, converged INTEGER NOT NULL,
    PRIMARY KEY (degraded, setting)
) WITHOUT ROWID
"""
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
_WAIT_SECONDS = 60


def _code(error: sqlite3.Error) -> int:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF


def cache_path() -> Path:
    return home() / "trials.sqlite"


class TrialCache:
    """Successful trials by the keys of their case and setting. Threads may share it."""

    def __init__(self) -> None:
        self.path, self._lock = cache_path(), threading.Lock()
        with self._explained():
            self.path.parent.mkdir(parents=True, exist_ok=True)
            deadline = time.monotonic() + _WAIT_SECONDS
            while not self._opened(retry=time.monotonic() < deadline):
                time.sleep(0.05)

    def _opened(self, retry: bool) -> bool:
        self._db = sqlite3.connect(
            self.path, _WAIT_SECONDS, isolation_level=None, check_same_thread=False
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
            self._db.execute(_SCHEMA)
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

    def outcomes(self, case: bytes) -> dict[bytes, Outcome]:
        """Every stored trial of one case, by the key of its setting."""
        with self._explained():
            rows = self._db.execute("SELECT * FROM trials WHERE degraded = ?", [case]).fetchall()
        return {row[1]: Outcome(*row[2:7], bool(row[7])) for row in rows}  # type: ignore[call-arg]

    def store(self, case: bytes, setting: bytes, outcome: Outcome) -> None:
        with self._explained():
            row = (case, setting, *outcome[:6])
            self._db.execute("INSERT OR IGNORE INTO trials VALUES (?, ?, ?, ?, ?, ?, ?, ?)", row)

    def close(self) -> None:
        with self._lock:
            self._db.close()
