"""Where a user's firmware is, and how it is run."""

from __future__ import annotations

import re
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, NamedTuple

Kind = Literal["python", "library", "fmu"]

_LIBRARY = re.compile(r"\.(dll|dylib|so(\.\d+)*)$", re.IGNORECASE)
_CLASS = re.compile(r"(.+\.py|\w+(?:\.\w+)*):(\w+)")


class Source(NamedTuple):
    """A user's firmware, as the rig file names it."""

    name: str
    """A library, an FMU, FILE.py:Class or module:Class."""
    folder: Path
    """The rig file's folder. The name is relative to it, and the firmware runs in it."""
    cell_count: int
    quantities: frozenset[str]
    """The names that it may report: the harness's, and the extras of its map."""
    options: Mapping[str, Any] = {}
    variables: Mapping[str, str] = {}
    """For an FMU: its own names for the protocol's inputs and quantities."""
    period_s: float | None = None
    rig_tick_s: float = 1.0
    timeout_s: float = 5.0
    run_under: tuple[str, ...] = ()
    waits_for_debugger: bool = False

    @property
    def kind(self) -> Kind:
        return kind_of(self.name)

    @property
    def path(self) -> Path | None:
        """Its file, unless it is a module that is installed."""
        file = self.name.rpartition(":")[0] if self.kind == "python" else self.name
        is_module = self.kind == "python" and not file.endswith(".py")
        path = self.folder / file.replace("\\", "/")
        # So that one rig file serves a team on Linux and on Windows.
        own = path.with_suffix(".dll" if sys.platform == "win32" else ".so")
        if self.kind == "library" and path.suffix in (".dll", ".so") and own.exists():
            return own
        return None if is_module else path


def kind_of(name: str) -> Kind:
    """What a firmware's name says that it is, or a ValueError."""
    if _LIBRARY.search(name):
        return "library"
    if name.lower().endswith(".fmu"):
        return "fmu"
    if name.endswith(".py"):
        raise ValueError(f"name the class too, as in {name}:Gauge")
    if not _CLASS.fullmatch(name):
        raise ValueError(f"{name!r} is not FILE.py:Class, module:Class, a .so, a .dll or a .fmu")
    return "python"
