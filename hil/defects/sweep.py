"""Runs the test cases against each of a row of defects, and keeps the results so as to go on."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass
from pathlib import Path
from threading import Lock

from hil.defects.trial import Trial, run_cases
from hil.errors import InputError
from hil.files import read_text, replacing
from hil.rig.distortion import Distortion
from hil.rig.firmware import build_of
from hil.rig.rig import Rig

FORMAT_VERSION = 1
_PACKAGE = Path(__file__).parent.parent
_NIGHT = "not endurance"


@dataclass(frozen=True)
class DefectResult:
    """What became of one defect. Only a failed verdict catches it."""

    caught_by: str | None
    broken: list[str]
    """The tests that neither passed nor failed."""


class Sweep:
    """The trials on one rig. A defect whose result is in its file is not tried again."""

    def __init__(self, workspace: Path, rig: Rig, seed: int, path: Path) -> None:
        self._workspace, self._rig, self._seed, self._path = workspace, rig, seed, path
        self._fingerprint, self._lock = _fingerprint(workspace, rig), Lock()
        self._unusable: list[str] | None = None
        self.results: dict[str, DefectResult] = {}
        self.was_stale = False
        """The file held results for other test cases or another rig, which were dropped."""
        if path.exists():
            self._load()

    def unusable_tests(self) -> list[str]:
        """Those that do not pass with no defect. They would seem to catch every one."""
        if self._unusable is None:
            healthy = self._run([])
            if not healthy.passed:
                cause = f"passes no test case even with no defect: {healthy}"
                raise InputError.at(self._rig.path, cause)
            self._unusable = healthy.unpassed_node_ids
            self._save()
        return self._unusable

    def try_each(self, defects: Sequence[Distortion], jobs: int) -> Iterator[DefectResult]:
        """The results in order. Each is saved as it comes."""
        self.unusable_tests()
        pool = ThreadPoolExecutor(jobs)
        try:
            yield from pool.map(self._try, defects)
        finally:
            pool.shutdown(cancel_futures=True)

    def _try(self, defect: Distortion) -> DefectResult:
        if known := self.results.get(str(defect)):
            return known
        options = [f"--defect={defect}", "--until-failed"]
        options += [f"--deselect={name}" for name in self.unusable_tests()]
        options += [] if "uptime_h" in defect.region else ["-m", _NIGHT]
        # Its own quantity's tests first, since they are the likeliest and are a fraction of all.
        word = defect.quantity.rpartition("_")[0]
        trial = self._run([*options, "-k", word])
        broken = trial.broken
        if not trial.failed:
            trial = self._run([*options, "-k", f"not {word}"])
            broken = broken + trial.broken
        result = DefectResult(next(iter(trial.failed), None), broken)
        with self._lock:
            self.results[str(defect)] = result
            self._save()
        return result

    def _run(self, options: list[str]) -> Trial:
        return run_cases(
            self._workspace, self._rig.path.absolute(), self._rig.name, self._seed, options
        )

    def _load(self) -> None:
        try:
            stored = json.loads(read_text(self._path))
            if (found := stored["format_version"]) > FORMAT_VERSION:
                raise InputError.at(self._path, f"has format_version {found}; upgrade bms-hil")
            self.was_stale = stored["fingerprint"] != self._fingerprint
            if not self.was_stale:
                self._unusable = [str(name) for name in stored["unusable_tests"]]
                self.results = {
                    name: DefectResult(**each) for name, each in stored["results"].items()
                }
        except (ValueError, LookupError, TypeError, AttributeError) as error:
            cause = f"is damaged ({error}); delete it, and the sweep begins anew"
            raise InputError.at(self._path, cause) from None

    def _save(self) -> None:
        stored = {
            "format_version": FORMAT_VERSION,
            "fingerprint": self._fingerprint,
            "unusable_tests": self._unusable,
            "results": {name: asdict(result) for name, result in self.results.items()},
        }
        with replacing(self._path) as scratch:
            scratch.write_text(json.dumps(stored, indent=1), encoding="utf-8")


def _fingerprint(workspace: Path, rig: Rig) -> str:
    """A digest of all that a result depends on."""
    paths = [rig.path, rig.file.limits, rig.file.pack.cell, workspace / "conftest.py"]
    paths += [role.map.path for role in rig.roles.values()]
    paths += [workspace / name for name in ("pytest.ini", "pyproject.toml")]
    for folder in (*(workspace / name for name in ("test_cases", "fixtures", "rigs")), _PACKAGE):
        paths += sorted(path for path in folder.rglob("*") if "__pycache__" not in path.parts)
    build = build_of(rig.own_firmware) if rig.own_firmware else ""
    digest = hashlib.sha256(build.encode())
    for path in filter(Path.is_file, paths):
        digest.update(path.read_bytes())
    return digest.hexdigest()
