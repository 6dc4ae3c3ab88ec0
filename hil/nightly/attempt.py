"""One run of pytest on one rig, followed through its journal."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import threading
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hil.nightly.folders import JOURNAL, SELECTION, STARTED, lock_of
from hil.nightly.records import CheckFigures, Remark, Result

_UNSAFE = "THE RIG MAY NOT BE SAFE"
_POLL_S = 0.05


@dataclass
class Attempt:
    """One pytest process of a night: a rig's plan, its tests or their retry."""

    rig: str
    folder: Path
    options: Sequence[str]
    stopping: threading.Event
    number: int = 1

    def run(
        self,
        tests: list[str] | None,
        on_start: Callable[[], None],
        on_result: Callable[[Result], None],
    ) -> list[Remark]:
        """Runs those tests, or all. Returns what befell the run as a whole."""
        self.folder.mkdir()
        (self.folder / SELECTION).write_text(json.dumps(tests), encoding="utf-8")
        (self.folder / JOURNAL).touch()
        outcomes: list[str] = []
        ending, unread = None, b""
        with ExitStack() as stack:
            # pytest goes on only while this is held, so it stops if the night is killed.
            lock = stack.enter_context(lock_of(self.folder))
            journal = stack.enter_context((self.folder / JOURNAL).open("rb"))
            process = stack.enter_context(self._start())
            stack.callback(lock.release)
            while process.returncode is None:
                with suppress(subprocess.TimeoutExpired):
                    process.wait(_POLL_S)
                if self.stopping.is_set():
                    lock.release()
                *lines, unread = (unread + journal.read()).split(b"\n")
                for entry in map(json.loads, lines):
                    if "started" in entry:
                        on_start()
                        (self.folder / STARTED).touch()
                    elif "remarks" in entry:
                        ending = entry
                    else:
                        outcomes.append(entry["outcome"])
                        on_result(self._result(entry))
        return self._remarks(process.returncode, ending, outcomes, tests)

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
            checks.append(CheckFigures(numbered, *(row[key] for key in keys)))
        return Result(self.rig, attempt=self.number, checks=tuple(checks), **entry)

    def _remarks(
        self,
        status: int,
        ending: dict[str, Any] | None,
        outcomes: list[str],
        tests: list[str] | None,
    ) -> list[Remark]:
        if ending is None:
            if status < 0:
                return [Remark(self.rig, "error", f"pytest was killed by signal {-status}")]
            said = (self.folder / "pytest.log").read_text(encoding="utf-8", errors="replace")
            last_lines = "\n".join(said.strip().splitlines()[-6:])
            outcome = "bad input" if status in (2, 4) else "error"
            return [Remark(self.rig, outcome, f"pytest could not run:\n{last_lines}")]
        remarks = [
            Remark(self.rig, outcome, f"{_UNSAFE}. {text}" if outcome == "unsafe rig" else text)
            for outcome, text in ending["remarks"]
        ]
        if any(remark.outcome for remark in remarks):
            return remarks
        if tests and len(outcomes) < len(tests):
            remarks.append(
                Remark(self.rig, "error", f"only {len(outcomes)} of {len(tests)} tests ran")
            )
        elif status not in (0, 5) and set(outcomes) == {"passed"}:
            remarks.append(Remark(self.rig, "error", f"pytest ended with status {status}"))
        return remarks
