"""`--plan`: which test cases each rig can run and how long they take, with no rig touched."""

from __future__ import annotations

import json
from collections.abc import Generator
from typing import TYPE_CHECKING, Any, NoReturn, Self

import pytest

from hil.files import replacing
from hil.profiles import Profile
from hil.profiles.duration import expected_end_pct
from hil.replay.loop import FIRST_SOC_PCT
from hil.replay.memory import PackMemory
from hil.replay.playback import Playback
from hil.replay.preflight import check_envelope
from hil.replay.request import Conditions, Request
from hil.replay.session import RigSession
from hil.replay.start import start_time_s, starts_slowly
from hil.report.text import one_line

if TYPE_CHECKING:
    from hil.plugin.run import Run


class _Planned(pytest.skip.Exception):  # type: ignore[misc,name-defined]
    duration_s = 0.0
    shared_replay: str | None = None
    """The same for the tests that share one recording."""


class DrySession(RigSession):
    """Ends each test at its first replay, and notes how long that would take."""

    def __enter__(self) -> Self:
        stored_pct = PackMemory(self.rig, self._options.state_folder).load()
        self._soc_pct = FIRST_SOC_PCT if stored_pct is None else stored_pct
        """Where the tests so far would leave the pack."""
        return self

    def __exit__(self, *_: object) -> None:
        pass

    def replay(
        self, profile: Profile | Playback, conditions: Conditions, path: Any, **options: Any
    ) -> NoReturn:
        request, planned = Request(profile, conditions), _Planned("planned")
        key = (json.dumps(profile.to_dict()), conditions)
        if not (options["reuse"] and key in self._reusable):
            check_envelope(request, self.rig, 0, self.rig.tick_s)
            planned.duration_s = self._duration_s(request)
        if options["reuse"]:
            self._reusable[key] = path
            planned.shared_replay = f"{hash(key):x}"
        raise planned

    def _duration_s(self, request: Request) -> float:
        rig, asked = self.rig, request.conditions
        pack, start, drive = request.staged(rig, 0, rig.tick_s)
        is_high_enough = rig.can_be_reset or self._soc_pct >= asked.initial_soc_pct
        start_s = 0.0
        if not (asked.or_above and starts_slowly(rig) and is_high_enough):
            now = pack.rested(self._soc_pct, start.temperature_c)
            start_s, self._soc_pct = start_time_s(rig, pack, now, start.soc_pct), start.soc_pct
        if isinstance(request.profile, Profile):
            self._soc_pct = expected_end_pct(request.profile.steps, pack, self._soc_pct)
        return start_s + drive.expected_s


class Plan:
    def __init__(self, run: Run) -> None:
        self._run = run
        self._rows: list[dict[str, Any]] = []

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_makereport(
        self, item: pytest.Item, call: pytest.CallInfo[None]
    ) -> Generator[None, pytest.TestReport, pytest.TestReport]:
        report = yield
        if call.excinfo and (rig := self._run.rig_of(item)):
            error = call.excinfo.value
            row: dict[str, Any] = {
                "rig": rig.name,
                "test": item.nodeid,
                "duration_s": None,
                "why_not": str(error),
            }
            if isinstance(error, _Planned):
                row |= {"duration_s": error.duration_s, "why_not": None}
                row["shared_replay"] = error.shared_replay
            self._rows.append(row)
            report.outcome = "passed" if call.when == "call" else "skipped"
            report.longrepr = None if report.passed else (str(item.path), 0, str(error))
        return report

    @pytest.hookimpl(tryfirst=True)
    def pytest_report_teststatus(self) -> tuple[str, str, str]:
        return "", "", ""

    def pytest_terminal_summary(self, terminalreporter: pytest.TerminalReporter) -> None:
        with replacing(self._run.reports_folder / "plan.json") as scratch:
            scratch.write_text(json.dumps(self._rows, indent=1), encoding="utf-8")
        for name, rig in self._run.rigs.items():
            rows = [row for row in self._rows if row["rig"] == name]
            terminalreporter.write_line(f"Test cases on {one_line(rig.label, 60)}, in real time:")
            for row in rows:
                test = row["test"].rpartition("::")[2].replace(f"[{name}]", "")
                test = test.replace(f"{name}-", "").replace(f"-{name}]", "]")
                if row["why_not"] is None:
                    line = f"  {_clock(row['duration_s'])}  {test}"
                else:
                    line = f"     no  {test}: {row['why_not'].removeprefix(f'{name}: ')}"
                terminalreporter.write_line(one_line(line, 300))
            total_s = sum(row["duration_s"] or 0 for row in rows)
            terminalreporter.write_line(f"  {_clock(total_s)}  in all (hours:minutes)")


def _clock(duration_s: float) -> str:
    hours, minutes = divmod(-int(-duration_s // 60), 60)
    return f"{hours:2}:{minutes:02}"
