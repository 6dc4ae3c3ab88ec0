"""Gathers where each quantity was judged and why tests skipped, for the summary and the page."""

from __future__ import annotations

import re
import textwrap
from collections import Counter, defaultdict
from collections.abc import Generator
from contextlib import suppress
from pathlib import Path

import pytest

from hil.errors import HilError
from hil.files.text import printable
from hil.judge import Verdict, watching
from hil.judge.coverage import Covered, OperatingPoint, covered_by
from hil.plugin.ending import Ending
from hil.plugin.run import PytestRun
from hil.report.coverage import coverage_lines, coverage_of
from hil.report.coverage_page import add_coverage_to_page
from hil.report.table import COLUMNS

_LACKS = re.compile(r"\S+\.ya?ml has (no [^,;]+)")


class Coverage:
    """Under xdist the workers work the points out, and the controller joins them."""

    def __init__(self, run: PytestRun, ending: Ending) -> None:
        self._run, self._ending = run, ending
        self._unreported: list[Covered] = []
        self._by_rig: dict[str, dict[str, Covered]] = {}
        self._skips: dict[str, Counter[str]] = defaultdict(Counter)

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_protocol(self) -> Generator[None, object, object]:
        with watching(self._note):
            return (yield)

    def _note(self, verdict: Verdict) -> None:
        self._unreported.extend(filter(None, [covered_by(verdict)]))

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_makereport(self) -> Generator[None, pytest.TestReport, pytest.TestReport]:
        report = yield
        vars(report)["hil_covered"] = [
            (name, list(map(tuple, points)), uptime_s)
            for name, points, uptime_s in self._unreported
        ]
        self._unreported.clear()
        return report

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        rig = vars(report).get("hil_rig", "")
        for name, points, uptime_s in vars(report).get("hil_covered", ()):
            found = self._by_rig.setdefault(rig, {})
            covered = Covered(name, frozenset(OperatingPoint(*each) for each in points), uptime_s)
            found[name] = covered.joined(found.get(name) or covered)
        if report.skipped and isinstance(report.longrepr, tuple):
            self._skips[_cause(report.longrepr[2], rig)][rig] += 1

    def _rigs(self) -> list[str]:
        return [name for name in self._run.rigs if name in self._by_rig]

    @pytest.hookimpl(tryfirst=True)
    def pytest_sessionfinish(self) -> None:
        results = self._ending.results
        if not (results and results.has_started and results.allure_folder):
            return
        # The verdicts stand, even on a disk too full for this.
        with suppress(HilError):
            for name in self._rigs():
                self._write(name, results.allure_folder)

    def _write(self, name: str, folder: Path) -> None:
        rig = self._run.rigs[name]
        add_coverage_to_page(rig.label, coverage_of(rig, self._by_rig[name]), folder)

    def pytest_terminal_summary(self, terminalreporter: pytest.TerminalReporter) -> None:
        lines: list[str] = []
        for name in self._rigs():
            rig = self._run.rigs[name]
            lines += coverage_lines(rig.label, coverage_of(rig, self._by_rig[name]))
        if self._skips:
            lines.append("Skipped, by cause (-rs lists each test)")
        for cause, rigs in sorted(self._skips.items(), key=lambda item: -item[1].total()):
            where = ", ".join(sorted(filter(None, rigs))) if len(self._run.rigs) > 1 else ""
            lines.append(f"  {rigs.total():4}  {cause}" + f" ({where})" * bool(where))
        if lines:
            terminalreporter.section("Coverage")
        for line in lines:
            for part in textwrap.wrap(printable(line), COLUMNS, subsequent_indent=" " * 8):
                terminalreporter.write_line(part)


def _cause(reason: str, rig: str) -> str:
    """A reason without its rig, and with only the first key that a file lacks."""
    reason = reason.removeprefix("Skipped: ").removeprefix(f"{rig}: ")
    lacks = _LACKS.match(reason)
    return lacks[1] if lacks else reason
