"""The matrix's CSV file: its name and columns, and how it is told from a file of the lab's."""

from __future__ import annotations

from pathlib import Path

from hil.errors import InputError

MATRIX = "requirements.csv"
COLUMNS = ("id", "status", "on_hardware", "text", "reason", "rigs", "tests")


def discard_matrix(folder: Path) -> None:
    """Delete an earlier run's matrix. The lab's own list may have the same name, and stays."""
    if _is_matrix(folder / MATRIX):
        (folder / MATRIX).unlink(missing_ok=True)


def check_place(folder: Path) -> Path:
    """The matrix's path in a reports folder. Raises if another file is there."""
    path = folder / MATRIX
    if path.exists() and not _is_matrix(path):
        raise InputError.at(path, "is where the run writes its matrix; move or rename this file")
    return path


def _is_matrix(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        # A spreadsheet may have saved it again, with other delimiters or as UTF-16.
        header = file.read(400).replace(b"\0", b"")
    return all(name.encode() in header for name in COLUMNS)
