"""The old names of modules that a release's users import, kept working in this one place."""

from __future__ import annotations

from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "hil.judge.reference": "hil.core.reference",
    "hil.judge.references": "hil.quantities.references",
    "hil.recording.captures": "hil.importers.captures",
    "hil.recording.logs": "hil.importers.logs",
    "hil.recording.recording": "hil.core.recording",
    "hil.recording.signal": "hil.core.signal",
    "hil.replay.drive": "hil.profiles.drive",
}


class MovedModules(Loader):
    """Imports an old name as a module that re-exports all of the new one."""

    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        return ModuleSpec(fullname, self) if fullname in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        names = vars(import_module(MOVED[module.__name__]))
        vars(module).update({name: names[name] for name in names if not name.startswith("_")})
