"""Where runs and nights keep their files, who owns those, and when they go."""

from __future__ import annotations

import itertools
import re
import shutil
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from filelock import BaseFileLock, FileLock

from hil.errors import HilError
from hil.files.lock import SignedLock, is_locked_elsewhere
from hil.report.junit import write_one_error
from hil.requirements.file import discard_matrix

NIGHTS, JUNIT, PAGE = "nights", "junit.xml", "index.html"
SELECTION = "selection.json"
JOURNAL = "journal.jsonl"
TRACE_RECORD = "requirements.json"
PLAN_SUFFIX, RETRY_SUFFIX = ".plan", ".retry"
"""These follow the name of a rig's folder."""
STARTED = "started"
"""The night's answer to a pytest that says it is starting."""
_RUNNING = "running.lock"
_NAME = re.compile(r"\d{8}-\d{6}(-\d+)?")


def new_folder(reports: Path) -> Path:
    (reports / NIGHTS).mkdir(parents=True, exist_ok=True)
    name = f"{datetime.now():%Y%m%d-%H%M%S}"
    folder = reports / NIGHTS / name
    for number in itertools.count(2):
        try:
            folder.mkdir()
            break
        except FileExistsError:
            folder = folder.with_name(f"{name}-{number}")
    return folder


def lock_of(folder: Path) -> BaseFileLock:
    """The lock that a night holds on its folder, or on an attempt's, while that is to go on."""
    return FileLock(folder / _RUNNING)


def is_running(folder: Path) -> bool:
    return is_locked_elsewhere(lock_of(folder))


def a_night_is_running(reports: Path) -> bool:
    for lock in reports.glob(f"{NIGHTS}/*/{_RUNNING}"):
        with suppress(OSError):
            if is_running(lock.parent):
                return True
    return False


def run_lock_of(reports: Path) -> SignedLock:
    """The lock held by the pytest whose results go to this folder."""
    return SignedLock(reports / ".run")


def a_pytest_is_running(reports: Path) -> bool:
    return run_lock_of(reports).is_taken()


def withdraw_results(reports: Path, junit: Path | None, error: str) -> None:
    """Delete the matrix and put one error in the JUnit file, except where a live run owns them."""
    try:
        if junit and not _is_owned(junit.parent):
            write_one_error(junit, error)
    finally:
        if not _is_owned(reports):
            discard_matrix(reports)


def _is_owned(reports: Path) -> bool:
    return a_pytest_is_running(reports) or a_night_is_running(reports)


def report_refusal(reports: Path, junit: Path | None, cause: str) -> None:
    """Record that a run never started. A file that cannot be written must not hide the cause."""
    with suppress(HilError, OSError):
        withdraw_results(reports, junit, f"The run did not start: {cause}")


def prune(reports: Path, names: Sequence[str], keep: int) -> list[str]:
    """Of the nights named, oldest first, remove the folders of all but the last `keep`."""
    removed = []
    for name in filter(_NAME.fullmatch, names[:-keep]):
        folder = reports / NIGHTS / name
        if folder.is_dir() and not folder.is_symlink() and not is_running(folder):
            shutil.rmtree(folder)
            removed.append(name)
    return removed
