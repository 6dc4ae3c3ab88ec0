"""`--plan`: which test cases each rig can run and how long they take, with no rig touched."""

from __future__ import annotations

import json
from collections.abc import Generator
from typing import Any

import pytest

from hil.files import replacing
from hil.plugin.dry_session import PlannedSkip
from hil.plugin.foresight import doubts_about_rig, doubts_about_test
from hil.plugin.run import PytestRun
from hil.report.text import one_line


class Plan:
    """Gathers each test's duration, or why it cannot run, and prints and stores them."""

    def __init__(self, run: PytestRun) -> None:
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
            if isinstance(error, PlannedSkip):
                row |= {"duration_s": error.duration_s, "why_not": None}
                row["shared_replay"] = error.shared_replay
                limits, test = self._run.limits[rig.name], getattr(item, "function", None)
                row["doubts"] = list(doubts_about_test(rig, error.request, limits, test))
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
                for doubt in row.get("doubts", ()):
                    terminalreporter.write_line(one_line(f"         NOT CONCLUSIVE: {doubt}", 400))
            total_s = sum(row["duration_s"] or 0 for row in rows)
            terminalreporter.write_line(f"  {_clock(total_s)}  in all (hours:minutes)")
            for doubt in doubts_about_rig(rig):
                terminalreporter.write_line(one_line(f"  {doubt}", 400))


def _clock(duration_s: float) -> str:
    hours, minutes = divmod(-int(-duration_s // 60), 60)
    return f"{hours:2}:{minutes:02}"
