"""A lock that says who holds it. The operating system drops it when its holder dies."""

from __future__ import annotations

import getpass
import os
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout


def is_locked_elsewhere(lock: BaseFileLock) -> bool:
    try:
        with lock.acquire(timeout=0):
            return False
    except Timeout:
        return True


class SignedLock:
    """A lock that names its holder. `path` holds the signature, and the lock is beside it."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._lock = FileLock(path.with_name(f"{path.name}.lock"), mode=0o666, thread_local=False)

    @property
    def is_held(self) -> bool:
        return self._lock.is_locked

    def take(self, purpose: str, timeout_s: float) -> bool:
        """Takes the lock; False if another holds it. Raises OSError where none can be made."""
        try:
            self._lock.acquire(timeout=timeout_s)
        except Timeout:
            return False
        with suppress(OSError, KeyError):
            who = f"{getpass.getuser()}, process {os.getpid()} (started by {os.getppid()})"
            self._path.write_text(f"{who}, with {purpose}, since {datetime.now():%F %T}", "utf-8")
            self._path.chmod(0o666)
        return True

    def is_taken(self) -> bool:
        """Whether another holds it."""
        return self._path.exists() and is_locked_elsewhere(self._lock)

    def release(self) -> None:
        self._lock.release()

    def holder(self) -> str:
        try:
            return self._path.read_text(encoding="utf-8", errors="replace")
        except OSError:
            return "another run"
