"""One run of pytest on one rig, followed through its journal."""

from __future__ import annotations

import json
import os
import subprocess
import sys
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hil.nightly.folders import JOURNAL, ORDERS
from hil.nightly.records import Check, Remark, Result

_UNSAFE = "THE RIG MAY NOT BE SAFE"


@dataclass
class Attempt:
    rig: str
    folder: Path
    options: Sequence[str]
    number: int = 1

    def run(self, tests: list[str] | None, on_result: Callable[[Result], None]) -> Remark | None:
        """Runs those tests, or all. Returns what went wrong with the run as a whole."""
        self.folder.mkdir()
        (self.folder / ORDERS).write_text(json.dumps(tests), encoding="utf-8")
        (self.folder / JOURNAL).touch()
        outcomes: list[str] = []
        collected, unread = None, b""
        with (self.folder / JOURNAL).open("rb") as journal, self._start() as process:
            while process.returncode is None:
                with suppress(subprocess.TimeoutExpired):
                    process.wait(0.25)
                *lines, unread = (unread + journal.read()).split(b"\n")
                for entry in map(json.loads, lines):
                    if "collected" in entry:
                        collected = len(tests) if tests else entry["collected"]
                    else:
                        outcomes.append(entry["outcome"])
                        on_result(self._result(entry))
        return self._trouble(process.returncode, collected, outcomes)

    def _start(self) -> subprocess.Popen[bytes]:
        own = [f"--reports={self.folder}", f"--night-attempt={self.folder}"]
        own += ["-p", "hil.plugin.night", "-p", "no:cacheprovider", "--color=no"]
        threads = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        with (self.folder / "pytest.log").open("wb") as log:
            # In a group of its own: Ctrl-C must reach it once, and the night passes that on.
            return subprocess.Popen(
                [sys.executable, "-m", "pytest", *own, *self.options],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=subprocess.STDOUT,
                env={**threads, **os.environ, "PYTHONIOENCODING": "utf-8"},
                start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )

    def _result(self, entry: dict[str, Any]) -> Result:
        checks, seen = [], Counter[str]()
        for row in entry.pop("checks"):
            name = row["check"]
            seen[name] += 1
            keys = ("outcome", "unit", "worst_error", "limit", "margin", "mean_error", "source")
            numbered = name if seen[name] == 1 else f"{name} ({seen[name]})"
            checks.append(Check(numbered, *(row[key] for key in keys)))
        return Result(self.rig, attempt=self.number, checks=tuple(checks), **entry)

    def _trouble(self, status: int, collected: int | None, outcomes: list[str]) -> Remark | None:
        log = self.folder / "pytest.log"
        said = log.read_text(encoding="utf-8", errors="replace")
        if _UNSAFE in said or "unsafe rig" in outcomes:
            return Remark(self.rig, "unsafe rig", f"{_UNSAFE}. Check it by hand, and read {log}")
        if collected is None:
            if "KeyboardInterrupt" in said or status < 0:
                return Remark(self.rig, "error", f"pytest was stopped; see {log}")
            last_words = "\n".join(said.strip().splitlines()[-6:])
            outcome = "bad input" if status in (2, 4) else "error"
            return Remark(self.rig, outcome, f"pytest could not run:\n{last_words}")
        if len(outcomes) < collected:
            ran = f"only {len(outcomes)} of {collected} tests ran"
            return Remark(self.rig, "error", f"{ran}; see {log}")
        if status not in (0, 5) and set(outcomes) == {"passed"}:
            return Remark(self.rig, "error", f"pytest ended with status {status}; see {log}")
        return None
