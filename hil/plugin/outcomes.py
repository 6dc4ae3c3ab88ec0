"""From verdicts and errors to the report, the closing table and the exit status."""

from __future__ import annotations

import json
import sys
from collections.abc import Generator
from typing import Any

import pytest

from hil.errors import HilError, InputError, RigError, UnsafeRigError
from hil.judge import Verdict, watching
from hil.judge.rejudge import remember
from hil.plugin.run import Run
from hil.report import attach, closing_table

_OUT_OF_TOLERANCE = 1


class Outcomes:
    """What it gathers travels on pytest's reports, so that it comes back from xdist's workers."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._rows: list[dict[str, Any]] = []
        self._statuses: set[int] = set()
        self._remarks: list[str] = []
        self._unsafe: list[str] = []

    @pytest.hookimpl(wrapper=True)
    def pytest_fixture_setup(
        self, fixturedef: pytest.FixtureDef[object]
    ) -> Generator[None, object, object]:
        __tracebackhide__ = True
        capture = self._run.config.pluginmanager.get_plugin("capturemanager")
        if fixturedef.argname != "rig_session" or capture is None:
            return (yield)
        # Who holds the rig must be said while this run waits, and not afterwards.
        with capture.global_and_fixture_disabled():
            return (yield)

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_call(self, item: pytest.Item) -> Generator[None]:
        __tracebackhide__ = True
        rig = self._run.rig_of(item)
        if rig is None:
            return (yield)

        def note(verdict: Verdict) -> None:
            row = {"rig": rig.name, "virtual": rig.virtual, "test": item.name, **verdict.summary()}
            item.user_properties.append(("check", json.dumps(row)))
            remember(verdict, self._run.limits[rig.name])
            attach(verdict)

        with watching(note):
            return (yield)

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_makereport(
        self, item: pytest.Item, call: pytest.CallInfo[None]
    ) -> Generator[None, pytest.TestReport, pytest.TestReport]:
        report = yield
        error = call.excinfo.value if call.excinfo else None
        status = None
        if unsafe := _unsafe_in(error):
            # Not even xfail excuses it.
            error, report.outcome, vars(report)["hil_unsafe"] = unsafe, "failed", str(unsafe)
            vars(report).pop("wasxfail", None)
        if report.failed and isinstance(error, HilError):
            status = error.exit_status
            report.longrepr = f"{type(error).__name__}: {error}"
            if isinstance(error, InputError | UnsafeRigError):
                item.session.shouldfail = "stopped: " + str(error).splitlines()[0]
        elif report.failed:
            is_verdict = isinstance(error, AssertionError | pytest.fail.Exception)
            status = _OUT_OF_TOLERANCE if is_verdict else RigError.exit_status
        elif call.when == "call" and report.passed and _checks(report):
            status = 0
        vars(report)["hil_status"] = status
        return report

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        # A report with no status of ours is of a worker that crashed.
        status = vars(report).get("hil_status", RigError.exit_status if report.failed else None)
        if status is not None:
            self._statuses.add(status)
        if unsafe := vars(report).get("hil_unsafe"):
            self._unsafe.append(unsafe)
        if report.when == "call":
            self._rows += [json.loads(check) for check in _checks(report)]

    @pytest.hookimpl(wrapper=True, trylast=True)
    def pytest_sessionfinish(self, session: pytest.Session, exitstatus: int) -> Generator[None]:
        try:
            yield
        except Exception as error:
            # After Ctrl-C the rig is closed here, outside any test.
            if not (unsafe := _unsafe_in(error)):
                raise
            self._unsafe.append(str(unsafe))
            if self._run.is_worker:
                print(unsafe, file=sys.__stderr__)
        if self._unsafe:
            session.exitstatus = UnsafeRigError.exit_status
            return
        ran = exitstatus in (pytest.ExitCode.OK, pytest.ExitCode.TESTS_FAILED)
        option = session.config.option
        listing = option.collectonly or option.setuponly or option.showfixtures
        if not ran or listing or self._run.is_worker:
            return
        if not self._statuses:
            self._remarks.append("No test case gave a verdict, so this run is not a pass.")
            session.exitstatus = RigError.exit_status
        elif faults := self._statuses - {0}:
            session.exitstatus = min(faults)

    def pytest_terminal_summary(self, terminalreporter: pytest.TerminalReporter) -> None:
        if self._run.config.option.collectonly:
            return
        terminalreporter.section("BMS verdicts")
        for line in (*closing_table(self._rows), str(self._run), *self._remarks):
            terminalreporter.write_line(line)
        if self._unsafe:
            terminalreporter.section("THE RIG MAY NOT BE SAFE", "!", red=True, bold=True)
            terminalreporter.write_line("\n".join(dict.fromkeys(self._unsafe)), red=True)


def _checks(report: pytest.TestReport) -> list[str]:
    return [str(value) for name, value in report.user_properties if name == "check"]


def _unsafe_in(error: BaseException | None) -> UnsafeRigError | None:
    """pytest groups the errors of a teardown in which several fixtures fail."""
    if isinstance(error, BaseExceptionGroup):
        return next(filter(None, map(_unsafe_in, error.exceptions)), None)
    return error if isinstance(error, UnsafeRigError) else None
