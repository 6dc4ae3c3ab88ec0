"""A night: each rig is checked, planned, run and retried on its own."""

from __future__ import annotations

import json
import os
import re
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hil.errors import HilError, InputError, UnsafeRigError, of_the_pc
from hil.nightly.attempt import Attempt
from hil.nightly.budget import choose
from hil.nightly.folders import PLAN_SUFFIX, RETRY_SUFFIX
from hil.nightly.log import NightLog
from hil.nightly.records import THE_NIGHT, Remark, Result
from hil.replay.memory import PackMemory
from hil.rig.diagnosis import problems
from hil.rig.rig import Rig, load_rig
from hil.rig.survey import survey

_CHECK_S = 5.0


class NightRun:
    """Runs each rig's attempts, and notes their results in the night's log."""

    def __init__(
        self,
        reports: Path,
        log: NightLog,
        folder: Path,
        options: Sequence[str],
        budget_s: float | None,
        stopping: threading.Event,
        say: Callable[[str], None],
    ) -> None:
        self._reports, self._log, self._folder = reports, log, folder
        self._options, self._budget_s, self._say = list(options), budget_s, say
        self._note = log.add
        self._stopping = stopping
        self._started_s = time.monotonic()

    def run(self, rig_files: Sequence[Path]) -> None:
        rigs = [rig for rig in self._load(rig_files) if self._check(rig)]
        with self._side_by_side(rigs) as runs:
            while wait(runs, timeout=0.2).not_done and not self._stopping.is_set():
                pass
            if self._stopping.is_set():
                self._say("Stopping: each rig is being made safe.")
        for run in runs:
            try:
                run.result()
            except (HilError, OSError, MemoryError) as error:
                self._note(Remark(THE_NIGHT, "error", str(of_the_pc(error) or error)))
        if self._stopping.is_set():
            self._note(Remark(THE_NIGHT, "error", "it was stopped before its end"))

    def _load(self, rig_files: Sequence[Path]) -> list[Rig]:
        rigs: dict[str, Rig] = {}
        for path in rig_files:
            try:
                rig = load_rig(path, rehearse="--rehearse" in self._options)
                if rigs.setdefault(rig.name, rig) is not rig:
                    raise InputError.at(path, f"another rig is named {rig.name!r} too")
            except InputError as error:
                self._note(Remark(path.stem, "bad input", str(error)))
        return list(rigs.values())

    def _check(self, rig: Rig) -> bool:
        """Check a rig, and say if it may run. Unless it is unsafe, its tests tell best."""
        if rig.virtual or rig.file.worker or self._stopping.is_set():
            return True
        self._say(f"{rig.label}: checking")
        try:
            soc_pct = PackMemory(rig, self._reports / "pack-state").load()
            soc_pct = 50.0 if soc_pct is None else soc_pct
            found = problems(survey(rig, _CHECK_S, soc_pct, lambda _: None))
        except UnsafeRigError as error:
            self._note(Remark(rig.label, "unsafe rig", str(error)))
            return False
        except Exception as error:  # Even a lab's own driver must not end the others' night.
            found = [str(error) if isinstance(error, HilError) else repr(error)]
        for problem in found:
            self._note(Remark(rig.label, None, f"the check found: {problem}"))
        return True

    @contextmanager
    def _side_by_side(self, rigs: list[Rig]) -> Iterator[list[Future[None]]]:
        """Start the rigs. One on the wall clock keeps a core, and the rest share the others."""
        real_time = "--real-time" in self._options
        timed = [rig for rig in rigs if real_time or not rig.virtual or rig.file.worker]
        # The largest pack takes longest, so it starts first.
        rest = sorted((rig for rig in rigs if rig not in timed), key=lambda rig: -rig.series)
        cores = max((os.cpu_count() or 1) - len(timed), 1)
        each = min(cores // max(len(rest), 1), 8)
        split = ["-n", str(each)] if each > 1 else []
        with ThreadPoolExecutor(len(timed) or 1) as at_once, ThreadPoolExecutor(cores) as in_turn:
            yield [
                *(at_once.submit(self._run_rig, rig, rigs.index(rig), []) for rig in timed),
                *(in_turn.submit(self._run_rig, rig, rigs.index(rig), split) for rig in rest),
            ]

    def _run_rig(self, rig: Rig, index: int, split: list[str]) -> None:
        stem = f"{index + 1}-" + re.sub(r"[^\w-]+", "-", rig.name)[:60]
        options = [f"--rig={rig.path.absolute()}", *split, *self._options]
        results: list[Result] = []

        def note(result: Result) -> None:
            results.append(result)
            self._note(result)

        def attempt(suffix: str, tests: list[str] | None, number: int = 1) -> bool:
            folder = self._folder / f"{stem}{suffix}"
            return self._run_attempt(
                Attempt(rig.label, folder, options, self._stopping, number), tests, note
            )

        tests, past = None, {}
        plan: list[dict[str, Any]] = []
        if self._budget_s:
            if (found := self._plan(rig, self._folder / (stem + PLAN_SUFFIX), options)) is None:
                return
            past = self._log.history.last_judged(rig.label) if self._log.history else {}
            plan = found
            choice = choose(plan, past, self._budget_s)
            tests = choice.tests
            for test, why in choice.left_out.items():
                note(Result(rig.label, test, "left out", message=why))
        if tests != [] and not attempt("", tests):
            return
        faults = [result.test for result in results if result.outcome == "rig fault"]
        if faults and self._budget_s:
            left_s = self._budget_s - (time.monotonic() - self._started_s)
            choice = choose(plan, past, left_s, among=faults)
            faults = choice.tests
            if choice.left_out:
                text = f"the budget left no time to retry {len(choice.left_out)} of its tests"
                self._note(Remark(rig.label, None, text))
        if faults:
            attempt(RETRY_SUFFIX, faults, number=2)
        excused = ("passed", "skipped", "left out")
        if all(result.outcome in excused and not result.checks for result in results):
            self._note(Remark(rig.label, "inconclusive", "no test case gave a verdict"))

    def _plan(self, rig: Rig, folder: Path, options: list[str]) -> list[dict[str, Any]] | None:
        seen: list[Result] = []
        planning = Attempt(rig.label, folder, [*options, "--plan", "-n", "0"], self._stopping)
        if not self._run_attempt(planning, None, seen.append):
            return None
        rows = {row["test"]: row for row in json.loads((folder / "plan.json").read_bytes())}
        # A test that replays nothing is in no plan, and must still run.
        return [rows.get(each.test, {"test": each.test, "duration_s": None}) for each in seen]

    def _run_attempt(
        self, attempt: Attempt, tests: list[str] | None, on_result: Callable[[Result], None]
    ) -> bool:
        if self._stopping.is_set():
            return False
        remarks = attempt.run(tests, self._log.start, on_result)
        for remark in remarks:
            self._note(remark)
        return not any(remark.outcome for remark in remarks)
