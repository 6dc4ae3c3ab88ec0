"""A lab's workspace: the files that `hil init` writes.

The build imports this module before any dependency is installed.
"""

from __future__ import annotations

import os
import shutil
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from pathlib import Path

from hil.errors import InputError

CONTENTS = (
    "fixtures",
    "rigs",
    "test_cases",
    "reports/README.md",
    "conftest.py",
    "pytest.ini",
    ".gitignore",
)
EXAMPLES = "examples"
PACKED = "_workspace"
"""The folder of the package in which a wheel carries them."""
_HEADER = Path(__file__).parent / "firmware" / "hil_firmware.h"


def write_workspace(folder: Path, example: str | None = None) -> list[Path]:
    """Write every file, or none if one is in the way. Returns their paths within `folder`.

    An example firmware is added to the workspace, which may be there already.
    """
    source = _source()
    originals = {} if example and _is_workspace(folder) else _files(source, CONTENTS)
    if example:
        originals |= _files(source / EXAMPLES / example, ("firmware", "rigs"))
    if example == "c":
        originals[Path("firmware", _HEADER.name)] = _HEADER
    names = sorted(originals)
    taken = [name.as_posix() for name in names if os.path.lexists(folder / name)]
    if taken:
        listed = ", ".join(taken[:3]) + (f" and {len(taken) - 3} more" if len(taken) > 3 else "")
        raise InputError.at(folder, f"already has {listed}; nothing was written")
    try:
        with ExitStack() as undo:
            for name in names:
                _copy(originals[name], folder / name, undo)
            undo.pop_all()
    except OSError as error:
        cause = f"cannot be written: {error.strerror}; nothing was written"
        raise InputError.at(error.filename or folder, cause) from None
    return names


def workspace_of(path: Path) -> Path | None:
    """The workspace that holds a file, or else the working folder."""
    folders = (*path.resolve().parents, Path.cwd(), *Path.cwd().parents)
    return next(filter(_is_workspace, folders), None)


def shipped_file(name: str) -> Path:
    """The original of a file that `hil init` writes."""
    return _source() / name


def _source() -> Path:
    package = Path(__file__).parent
    return package / PACKED if (package / PACKED).is_dir() else package.parent


def _files(source: Path, entries: Iterable[str]) -> dict[Path, Path]:
    """Each file under these entries, by its path within `source`."""
    found = {}
    for entry in (source / name for name in entries):
        if not entry.exists():
            raise InputError.at(entry, "is missing; install bms-hil again")
        for file in entry.rglob("*") if entry.is_dir() else [entry]:
            name = file.relative_to(source)
            if file.is_file() and not {"__pycache__", "build"} & set(name.parts):
                found[name] = file
    return found


def _is_workspace(folder: Path) -> bool:
    return (folder / "test_cases").is_dir() and (folder / "fixtures").is_dir()


def _copy(source: Path, target: Path, undo: ExitStack) -> None:
    for folder in reversed(target.parents):
        if not folder.is_dir():
            folder.mkdir()
            undo.callback(_remove, folder)
    undo.callback(_remove, target)
    shutil.copyfile(source, target)


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.rmdir() if path.is_dir() else path.unlink()
