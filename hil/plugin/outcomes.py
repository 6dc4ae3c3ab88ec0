"""From verdicts and errors to each test's status, its report and the closing table."""

from __future__ import annotations

import json
from collections.abc import Generator
from contextlib import nullcontext
from typing import Any

import allure
import pytest

from hil.errors import HilError, InputError, InUseError, RigError, UnsafeRigError, of_the_pc
from hil.judge import Verdict, watching
from hil.judge.rejudge import store_checks
from hil.plugin.ending import Ending, unsafe_in
from hil.plugin.run import PytestRun
from hil.replay.session import RigSession
from hil.report import attach, closing_table
from hil.report.junit import STOPPED_AT_A_FAILURE
from hil.report.text import one_line
from hil.rig.zeroing import unconfirmed_zeros

_OUT_OF_TOLERANCE = 1
_SHOWN_LINES, _SHOWN_CUTS = 40, 5
_WHY_CUT = (
    "A load stays inside the BMS's protection and the pack's rating. `inject` goes beyond them."
)


class Outcomes:
    """Puts each test's verdicts and status on its reports, which come back from workers too."""

    def __init__(self, run: PytestRun, ending: Ending) -> None:
        self._run, self._ending = run, ending
        self._rows: list[dict[str, Any]] = []
        self._cuts: dict[str, None] = {}
        self._sessions: list[RigSession] = []

    @pytest.hookimpl(wrapper=True)
    def pytest_fixture_setup(
        self, fixturedef: pytest.FixtureDef[object]
    ) -> Generator[None, object, object]:
        __tracebackhide__ = True
        capture = self._run.config.pluginmanager.get_plugin("capturemanager")
        if fixturedef.argname != "rig_session":
            return (yield)
        # Who holds the rig must be said while this run waits, and not afterwards.
        with capture.global_and_fixture_disabled() if capture else nullcontext():
            session = yield
        self._ending.start()
        if isinstance(session, RigSession):
            for line in [*session.rig.warnings, *unconfirmed_zeros(session.rig)]:
                self._ending.remark(None, line)
            self._sessions.append(session)
        return session

    def pytest_fixture_post_finalizer(self) -> None:
        for line in [line for session in self._sessions for line in session.retries]:
            self._ending.remark(None, line)

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_setup(self, item: pytest.Item) -> Generator[None]:
        __tracebackhide__ = True
        return (yield from self._noting_verdicts(item, "setup"))

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_call(self, item: pytest.Item) -> Generator[None]:
        __tracebackhide__ = True
        return (yield from self._noting_verdicts(item, "call"))

    def _show_firmware_output(self, item: pytest.Item, when: str) -> None:
        for session in self._sessions:
            while session.firmware_output:
                text = session.firmware_output.pop(0)
                allure.attach(text, "what the firmware printed", "text/plain")
                last_lines = text.splitlines(keepends=True)[-_SHOWN_LINES:]
                item.add_report_section(when, "firmware", "".join(last_lines))

    def _show_cuts(self, item: pytest.Item, when: str) -> None:
        for session in (each for each in self._sessions if each.cuts):
            text, session.cuts = "\n".join([*session.cuts, _WHY_CUT]), []
            allure.attach(text, "steps that the rig cut", "text/plain")
            item.add_report_section(when, "cuts", text)
            item.user_properties += [
                ("cut", f"{session.rig.name}: {line}") for line in text.splitlines()[:-1]
            ]

    def _noting_verdicts(self, item: pytest.Item, when: str) -> Generator[None]:
        """Report and store the verdicts of a test's fixtures, or of the test itself."""
        __tracebackhide__ = True
        rig = self._run.rig_of(item)
        if rig is None:
            return (yield)

        verdicts: list[Verdict] = []

        def note(verdict: Verdict) -> None:
            row = {"rig": rig.name, "virtual": rig.virtual, "test": item.name, **verdict.summary()}
            item.user_properties.append(("check", json.dumps(row)))
            verdicts.append(verdict)
            attach(verdict)

        try:
            with watching(note):
                return (yield)
        finally:
            self._show_firmware_output(item, when)
            self._show_cuts(item, when)
            try:
                store_checks(verdicts, self._run.limits[rig.name])
            except HilError as error:
                # Without these checks, `hil judge` could pass what the test failed.
                self._ending.give_up(error)

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_makereport(
        self, item: pytest.Item, call: pytest.CallInfo[None]
    ) -> Generator[None, pytest.TestReport, pytest.TestReport]:
        report = yield
        error = call.excinfo.value if call.excinfo else None
        status = None
        if unsafe := unsafe_in(error):
            # Not even xfail excuses it.
            error, report.outcome, vars(report)["hil_unsafe"] = unsafe, "failed", str(unsafe)
            vars(report).pop("wasxfail", None)
        error = of_the_pc(error) or error
        if report.failed and isinstance(error, HilError):
            status = error.exit_status
            is_refused = isinstance(error, InUseError | InputError)
            if is_refused and call.when == "setup" and not self._run.recordings_begun:
                vars(report)["hil_refusal"] = str(error)
            report.longrepr = f"{type(error).__name__}: {error}"
            if isinstance(error, InputError | UnsafeRigError):
                item.session.shouldfail = "stopped: " + str(error).splitlines()[0]
        elif report.failed:
            is_verdict = isinstance(error, AssertionError | pytest.fail.Exception)
            status = _OUT_OF_TOLERANCE if is_verdict else RigError.exit_status
        elif call.when == "call" and report.passed and _checks(report):
            status = 0
        if status == _OUT_OF_TOLERANCE and self._run.config.option.until_failed:
            item.session.shouldfail = STOPPED_AT_A_FAILURE
        vars(report)["hil_status"] = status
        return report

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        if report.when == "call" or (report.when == "setup" and not report.passed):
            self._rows += [json.loads(check) for check in _checks(report)]
            self._cuts |= {
                str(text): None for name, text in report.user_properties if name == "cut"
            }

    def pytest_terminal_summary(self, terminalreporter: pytest.TerminalReporter) -> None:
        if cuts := list(self._cuts):
            terminalreporter.section("Steps that the rig cut")
            shown = cuts if self._run.config.option.verbose > 0 else cuts[:_SHOWN_CUTS]
            more = [f"and {len(cuts) - len(shown)} more; -v lists them"] * (shown != cuts)
            for line in (*shown, *more, _WHY_CUT):
                terminalreporter.write_line(one_line(line, 200))
        terminalreporter.section("BMS verdicts")
        table = closing_table(self._rows, folds=self._run.config.option.verbose < 1)
        for line in (*table, str(self._run)):
            terminalreporter.write_line(line)


def _checks(report: pytest.TestReport) -> list[str]:
    return [str(value) for name, value in report.user_properties if name == "check"]
