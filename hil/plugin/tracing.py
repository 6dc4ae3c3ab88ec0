"""Requirement tracing in pytest: it gathers each test's part, and writes the matrix at the end."""

# Allure has no annotations.
# mypy: allow-untyped-calls
from __future__ import annotations

from collections.abc import Callable, Generator, Sequence
from dataclasses import asdict, astuple
from pathlib import Path
from typing import Any

import allure
import pytest

from hil.errors import storage_error
from hil.judge import Verdict, watching
from hil.nightly.records import without_group
from hil.plugin.collecting import (
    collection_gaps,
    entries_by_requirement,
    marked_requirements,
    may_judge,
)
from hil.plugin.phases import end_of, worst_end
from hil.plugin.run import PytestRun
from hil.report.text import first_line
from hil.requirements.file import MATRIX, check_place
from hil.requirements.listing import plain_id, read_requirements
from hil.requirements.matrix import MatrixRow, build_matrix, summary_lines
from hil.requirements.output import add_to_page, write_matrix
from hil.requirements.records import (
    DESELECTED,
    NOT_FINISHED,
    NOT_REACHED,
    TracedRig,
    TracedTest,
    TracedVerdict,
    TraceRecord,
    save_record,
)

_LABEL = "requirement"


class Tracing:
    """Keeps the run's `TraceRecord`. Under xdist, workers collect and the controller records."""

    def __init__(self, run: PytestRun) -> None:
        self.record = TraceRecord(uncollected=["no tests were collected"])
        self.on_change: Callable[[], None] = lambda: None
        self._run, self._config = run, run.config
        self._items: list[pytest.Item] = []
        self._gaps: list[str] = []
        self._tests: dict[str, TracedTest] = {}
        self._ends: dict[str, list[tuple[str, str]]] = {}
        self._unreported: list[TracedVerdict] = []
        self._labelled: set[str] = set()
        self._rows: list[MatrixRow] = []

    def pytest_sessionstart(self) -> None:
        run, config = self._run, self._config
        for name, rig in run.rigs.items():
            named = entries_by_requirement(run.limits[name])
            self.record.rigs[rig.label] = TracedRig(not rig.virtual, named)
        given = config.option.requirements
        setting = config.getini("hil_requirements").strip("\"'")
        if (given or setting) and not run.is_worker:
            path = config.invocation_params.dir / given if given else config.rootpath / setting
            with run.stopping_on_bad_input():
                self.record.listed = read_requirements(path)
                check_place(run.reports_folder)

    def pytest_itemcollected(self, item: pytest.Item) -> None:
        self._items.append(item)

    def pytest_collectreport(self, report: pytest.CollectReport) -> None:
        if not report.passed:
            self._gaps.append(f"the tests of {report.nodeid} were not collected")

    def pytest_collection_finish(self, session: pytest.Session) -> None:
        chosen = set(session.items)
        with self._run.stopping_on_bad_input():
            items = dict.fromkeys((*self._items, *session.items))
            tests = [asdict(self._traced(item, item in chosen)) for item in items]
        collection = (tests, [*self._gaps, *collection_gaps(self._config)])
        self._take_collection(collection)
        if self._run.is_worker:
            self._config.workerinput["hil_collection"].send(collection)  # type: ignore[attr-defined]

    @pytest.hookimpl(optionalhook=True)
    def pytest_configure_node(self, node: Any) -> None:
        node.workerinput["hil_collection"] = channel = node.gateway.newchannel()
        channel.setcallback(self._take_collection)

    def _traced(self, item: pytest.Item, is_chosen: bool) -> TracedTest:
        rig = self._run.rig_of(item)
        return TracedTest(
            without_group(item.nodeid),
            rig.label if rig else "",
            marked_requirements(item),
            may_judge(item, self._run.limits[rig.name]) if rig else (),
            NOT_REACHED if is_chosen else DESELECTED,
        )

    def _take_collection(self, collection: tuple[list[dict[str, Any]], list[str]]) -> None:
        """Note the collected tests. Each worker sends the same ones, before its first report."""
        tests, self.record.uncollected = collection
        for fields in tests:
            self._tests.setdefault(fields["name"], TracedTest(**fields))
        self.record.tests = list(self._tests.values())

    @pytest.hookimpl(wrapper=True, trylast=True)
    def pytest_runtest_protocol(self, item: pytest.Item) -> Generator[None, object, object]:
        """Label the test and note its verdicts, those of its fixtures too."""
        self._labelled.clear()
        self._label(marked_requirements(item))
        with watching(self._note):
            return (yield)

    def _note(self, verdict: Verdict) -> None:
        names = tuple(map(plain_id, verdict.requirements))
        headline, is_precondition = first_line(verdict.message), verdict.call is None
        traced = TracedVerdict(verdict.outcome.value, headline, names, is_precondition)
        self._unreported.append(traced)
        self._label(names)

    def _label(self, names: Sequence[str]) -> None:
        for name in names:
            if name not in self._labelled:
                self._labelled.add(name)
                allure.dynamic.label(_LABEL, name)

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_makereport(self) -> Generator[None, pytest.TestReport, pytest.TestReport]:
        report = yield
        vars(report)["hil_verdicts"] = [astuple(verdict) for verdict in self._unreported]
        self._unreported.clear()
        return report

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        name = without_group(report.nodeid)
        if name not in self._tests or self._config.option.plan:
            return
        test, ends = self._tests[name], self._ends.setdefault(name, [])
        test.verdicts += [TracedVerdict(*each) for each in vars(report).get("hil_verdicts", ())]
        ends.append(_end_of(report))
        test.outcome, test.message = worst_end(ends)
        if report.when != "teardown" and test.outcome == "passed":
            test.outcome = NOT_FINISHED
        if report.when != "setup":
            self.on_change()

    def save(self, path: Path) -> None:
        save_record(self.record, path)

    def write(self, faults: Sequence[str], allure_results: Path | None) -> None:
        """Write the matrix. `faults` are those of the run as a whole."""
        self._rows = []
        rows = build_matrix([self.record], [f"the run: {first_line(text)}" for text in faults])
        try:
            write_matrix(rows, self._run.reports_folder)
            if allure_results:
                add_to_page(rows, allure_results)
        except OSError as error:
            raise storage_error(error.filename or MATRIX, error) from None
        self._rows = rows

    def pytest_terminal_summary(self, terminalreporter: pytest.TerminalReporter) -> None:
        if self._rows:
            terminalreporter.section("Requirements")
            for line in (*summary_lines(self._rows), str(self._run.reports_folder / MATRIX)):
                terminalreporter.write_line(line)


def _end_of(phase: pytest.TestReport) -> tuple[str, str]:
    outcome, message = end_of(phase)
    if phase.skipped and hasattr(phase, "wasxfail"):
        outcome = "xfailed"
    elif outcome == "failed" and phase.when != "call":
        # An assertion in a fixture says that the test could not be made.
        outcome = "error"
    return outcome, first_line(message)
