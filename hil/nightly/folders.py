"""Where a night keeps its files, and when they go."""

from __future__ import annotations

import itertools
import re
import shutil
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

NIGHTS = "nights"
ORDERS = "orders.json"
JOURNAL = "journal.jsonl"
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
    """Held for as long as the night wants its runs to go on."""
    return FileLock(folder / "running.lock")


def is_running(folder: Path) -> bool:
    try:
        with lock_of(folder).acquire(timeout=0):
            return False
    except Timeout:
        return True


def prune(reports: Path, names: Sequence[str], keep: int) -> list[str]:
    """Of the nights named, oldest first, remove the folders of all but the last `keep`."""
    removed = []
    for name in filter(_NAME.fullmatch, names[:-keep]):
        folder = reports / NIGHTS / name
        if folder.is_dir() and not folder.is_symlink() and not is_running(folder):
            shutil.rmtree(folder)
            removed.append(name)
    return removed
