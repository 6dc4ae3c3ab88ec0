"""`--plan`: which test cases each rig can run and how long they take, with no rig touched."""

from __future__ import annotations

import json
from collections.abc import Generator, Iterator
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
                row["load"] = error.request.profile.name
                if reason := self._run.not_asked_for(item, rig):
                    row |= {"duration_s": None, "why_not": reason, "endurance_s": error.duration_s}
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
            night = [row for row in rows if "endurance_s" not in row]
            lines = [f"Test cases on {one_line(rig.label, 60)}, in real time:"]
            lines += _listing(night, "duration_s", "in all (hours:minutes)")
            if rest := [row for row in rows if "endurance_s" in row]:
                lines.append("  Only in lockstep, or with -m endurance:")
                lines += _listing(rest, "endurance_s", "more in real time")
            for line in (*lines, *(f"  {doubt}" for doubt in doubts_about_rig(rig))):
                terminalreporter.write_line(one_line(line, 400))


def _listing(rows: list[dict[str, Any]], key: str, total_words: str) -> Iterator[str]:
    """A line for each replay and its tests, one for each cause of a skip, and a total."""
    groups: dict[object, list[dict[str, Any]]] = {}
    for row in rows:
        cause = row["why_not"] if row[key] is None else None
        groups.setdefault(cause or row["shared_replay"] or row["test"], []).append(row)
    for first, *others in sorted(groups.values(), key=lambda group: group[0][key] is None):
        also = f" and {len(others)} more" * bool(others)
        if first[key] is None:
            why = first["why_not"].removeprefix(f"{first['rig']}: ")
            yield one_line(f"     no  {_title(first)}{also}: {why}", 300)
            continue
        shared = f"{also} on {first['load']}" * bool(others)
        yield f"  {_clock(sum(row[key] for row in (first, *others)))}  {_title(first)}{shared}"
        doubts = dict.fromkeys(doubt for row in (first, *others) for doubt in row["doubts"])
        yield from (f"         NOT CONCLUSIVE: {doubt}" for doubt in doubts)
    yield f"  {_clock(sum(row[key] or 0 for row in rows))}  {total_words}"


def _title(row: dict[str, Any]) -> str:
    name, test = row["rig"], row["test"].rpartition("::")[2]
    return str(test.replace(f"[{name}]", "").replace(f"{name}-", "").replace(f"-{name}]", "]"))


def _clock(duration_s: float) -> str:
    hours, minutes = divmod(-int(-duration_s // 60), 60)
    return f"{hours:2}:{minutes:02}"
