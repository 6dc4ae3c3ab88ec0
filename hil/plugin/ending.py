"""How a run ended: its exit status, and what its results must say beside the tests' outcomes."""

from __future__ import annotations

import sys
from collections.abc import Callable, Generator
from pathlib import Path
from typing import Any

import allure_commons
import pytest

from hil.errors import HilError, InputError, RigError, UnsafeRigError, of_the_pc
from hil.nightly.records import STATUS, Remark, without_group
from hil.plugin.results import Results
from hil.plugin.stopping import Stopping
from hil.report.junit import NOTHING_JUDGED, THE_RUN

_RUN = THE_RUN.capitalize()
NO_VERDICT = Remark(_RUN, "inconclusive", NOTHING_JUDGED)


class Ending:
    """Gathers a run's remarks and sets its exit status. A worker hands its remarks over."""

    def __init__(self, config: pytest.Config, stopping: Stopping, results: Results | None) -> None:
        self.remarks: list[Remark] = []
        self.early_status: int | None = None
        """For a run that was stopped before pytest had a session to finish."""
        self.write_matrix: Callable[[list[str], Path | None], None] = lambda *_: None
        """Takes the faults of the run as a whole, and Allure's folder."""
        self._asked_status: int | None = None
        self._config, self._stopping, self.results = config, stopping, results
        self._session: pytest.Session | None = None
        self._statuses: set[int] = set()
        self._refusals: list[Remark] = []
        self._running: dict[str, None] = {}
        self._ended = 0
        self._stop: Remark | None = None
        guard = _AllureGuard(self)
        allure_commons.plugin_manager.register(guard)
        config.add_cleanup(lambda: allure_commons.plugin_manager.unregister(guard))
        config.add_cleanup(self._refuse)

    def remark(self, outcome: str | None, text: str) -> None:
        if (remark := Remark(_RUN, outcome, text)) not in self.remarks:
            self.remarks.append(remark)

    def give_up(self, error: HilError) -> None:
        """Let no further test begin, since the PC cannot keep this run's results."""
        self.remark("error", str(error))
        if self._session is not None:
            self._session.shouldfail = self._session.shouldfail or f"stopped: {error}"

    def start(self) -> None:
        if self.results is None:
            self._config.workerinput["hil_starts"].send(True)  # type: ignore[attr-defined]
            return
        try:
            self.results.start()
        except HilError as error:
            self.give_up(error)

    @pytest.hookimpl(optionalhook=True)
    def pytest_configure_node(self, node: Any) -> None:
        node.workerinput["hil_starts"] = channel = node.gateway.newchannel()
        channel.setcallback(lambda _: self.start())

    def pytest_sessionstart(self, session: pytest.Session) -> None:
        """Claim the results, after the rig files were checked and before the workers start."""
        self._session = session
        try:
            if self.results:
                self.results.follow_options()
                self.results.claim(self._config.option.wait_for_rig)
        except HilError as error:
            pytest.exit(str(error), returncode=error.exit_status)

    def pytest_collectreport(self, report: pytest.CollectReport) -> None:
        if report.failed and self.results:
            last_line = "".join(report.longreprtext.strip().splitlines()[-1:])
            self.remark("bad input", f"{report.nodeid} cannot be collected: {last_line}")

    def pytest_runtest_logstart(self, nodeid: str) -> None:
        self._running[nodeid] = None

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        fields = vars(report)
        # In a worker too, since a controller that was interrupted reads no more reports.
        if unsafe := fields.get("hil_unsafe"):
            self.remark("unsafe rig", unsafe)
        if self.results is None:
            return
        if "hil_status" not in fields and report.failed:
            self.remark("error", f"{without_group(report.nodeid)}: its xdist worker ended")
        if (status := fields.get("hil_status")) is not None:
            self._statuses.add(status)
        if report.failed and report.when == "call":
            self.results.classify_failure(report, is_verdict=status == STATUS["failed"])
        if refusal := fields.get("hil_refusal"):
            self._refusals.append(Remark(_RUN, "error", refusal))
        elif report.when == "setup" and not report.skipped:
            self.start()
        if report.when not in ("setup", "call"):
            self._running.pop(report.nodeid, None)
            self._ended += 1

    def pytest_keyboard_interrupt(self, excinfo: pytest.ExceptionInfo[BaseException]) -> None:
        error, outcome = excinfo.value, "error"
        if isinstance(error, pytest.exit.Exception):
            text, self._asked_status = error.msg, error.returncode
            outcome = "bad input" if error.returncode == InputError.exit_status else outcome
        elif isinstance(error, pytest.Session.Interrupted):
            text = str(error)
        else:
            text = f"it was stopped by {str(error) or 'Ctrl-C'}"
        self._stop = Remark(_RUN, outcome, text)
        self.early_status = self._asked_status or RigError.exit_status

    @pytest.hookimpl(tryfirst=True)
    def pytest_internalerror(self, excinfo: pytest.ExceptionInfo[BaseException]) -> None:
        if (error := of_the_pc(excinfo.value)) is not None:
            self.give_up(error)
            # This keeps pytest from printing the traceback.
            pytest.exit(str(error), returncode=error.exit_status)
        self.remark("error", f"pytest had an internal error: {excinfo.exconly()[-300:]}")

    @pytest.hookimpl(wrapper=True, trylast=True)
    def pytest_sessionfinish(self, session: pytest.Session) -> Generator[None]:
        self.early_status = None
        if isinstance(usage := sys.exception(), pytest.UsageError):
            self.remark("bad input", "; ".join(map(str, usage.args)))
        for node in self._stopping.workers:
            for outcome, text in getattr(node, "workeroutput", {}).get("hil_remarks", ()):
                self.remark(outcome, text)
        only_skipped = 0 < self._ended == session.testscollected and not self._refusals
        if only_skipped and self.results:
            self.start()
        undo = self.results.divert_junit() if self.results else lambda: None
        try:
            yield
        except BaseException as error:
            # After an interrupt the rigs are closed here, outside any test.
            if unsafe := unsafe_in(error):
                self.remark("unsafe rig", str(unsafe))
            elif isinstance(error, KeyboardInterrupt):
                self.remark("error", "it was stopped again, and did not wait for the safe state")
            else:
                self.remark("error", str(of_the_pc(error) or f"its teardown failed: {error!r}"))
        finally:
            undo()
        if self.results is None:
            self._send_remarks()
        else:
            session.exitstatus = self._finish(self.results, session)

    def _send_remarks(self) -> None:
        output = self._config.workeroutput  # type: ignore[attr-defined]
        output["hil_remarks"] = [(remark.outcome, remark.text) for remark in self.remarks]
        # The controller may be gone.
        for remark in self.remarks if self._stopping.interrupt else ():
            if remark.outcome == "unsafe rig":
                print(remark.text, file=sys.__stderr__)

    def _finish(self, results: Results, session: pytest.Session) -> int:
        exitstatus = session.exitstatus
        if "unsafe rig" in self._faults():
            self.start()
        if self._stop or self._ended < session.testscollected:
            self.remarks.append(self._early_end(session, results.has_started))
        elif exitstatus == pytest.ExitCode.NO_TESTS_COLLECTED:
            self.remarks.append(NO_VERDICT)
        elif exitstatus and not any(self._statuses) and not self._faults():
            # Another plugin, or a conftest, has failed the run.
            self._asked_status = exitstatus
            self.remark("error", f"pytest ended with status {int(exitstatus)}")
        elif not self._statuses and not self._faults():
            self.remarks.append(NO_VERDICT)
        self._write_matrix(results)
        try:
            refusals = [] if results.has_started else self._refusals
            results.publish([*refusals, *self.remarks])
        except HilError as error:
            self.remark("error", str(error))
            self._write_matrix(results)
        if "unsafe rig" in self._faults():
            return UnsafeRigError.exit_status
        if exitstatus in (pytest.ExitCode.USAGE_ERROR, pytest.ExitCode.NO_TESTS_COLLECTED):
            return exitstatus
        statuses = self._statuses | {STATUS[outcome] for outcome in self._faults()}
        return self._asked_status or min(statuses - {0}, default=0)

    def _write_matrix(self, results: Results) -> None:
        faults = [remark.text for remark in self.remarks if remark.outcome]
        try:
            if results.has_started:
                self.write_matrix(faults, results.allure_folder)
        except HilError as error:
            self.remark("error", str(error))

    def _faults(self) -> set[str]:
        return {remark.outcome for remark in self.remarks if remark.outcome}

    def _early_end(self, session: pytest.Session, has_started: bool) -> Remark:
        stop = self._stop or Remark(_RUN, "error", str(session.shouldfail or "it ended early"))
        if not has_started:
            return stop
        names = ", ".join(without_group(name).rpartition("::")[2] for name in self._running)
        ran = f"only {self._ended} of {session.testscollected} tests ran to their end"
        return Remark(_RUN, stop.outcome, f"{stop.text}{f' in {names}' * bool(names)}; {ran}")

    def _refuse(self) -> None:
        """Report an end that came so early that pytest finishes no session."""
        if self.results:
            causes = [remark.text for remark in (*self.remarks, self._stop) if remark]
            self.results.refuse("\n".join(dict.fromkeys(causes)) or str(sys.exception()))

    def pytest_terminal_summary(self, terminalreporter: pytest.TerminalReporter) -> None:
        unsafe = [remark.text for remark in self.remarks if remark.outcome == "unsafe rig"]
        for remark in self.remarks:
            if remark.outcome != "unsafe rig":
                lead = f"{remark.outcome.upper()}: " if remark.outcome else ""
                terminalreporter.write_line(lead + remark.text, red=bool(remark.outcome))
        if unsafe:
            terminalreporter.section("THE RIG MAY NOT BE SAFE", "!", red=True, bold=True)
            terminalreporter.write_line("\n".join(unsafe), red=True)


class _AllureGuard:
    """Stops the run in order when Allure cannot write, which would otherwise crash pytest."""

    def __init__(self, ending: Ending) -> None:
        self._ending = ending

    def _guarded(self) -> Generator[None, object, object]:
        try:
            return (yield)
        except OSError as error:
            self._ending.give_up(HilError(f"Allure's results cannot be written: {error.strerror}"))
            return []

    report_result = report_container = report_attached_file = report_attached_data = (
        allure_commons.hookimpl(wrapper=True)(_guarded)
    )


def unsafe_in(error: BaseException | None) -> UnsafeRigError | None:
    """The UnsafeRigError in an error, or in the group that a teardown raised."""
    if isinstance(error, BaseExceptionGroup):
        return next(filter(None, map(unsafe_in, error.exceptions)), None)
    return error if isinstance(error, UnsafeRigError) else None
