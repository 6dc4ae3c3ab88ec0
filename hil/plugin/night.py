"""pytest's side of `hil nightly`, which loads it with -p: it selects tests and keeps a journal."""

from __future__ import annotations

import json
import threading
import time
from collections.abc import Generator
from pathlib import Path
from typing import Any

import pytest

from hil.errors import HilError
from hil.nightly.folders import JOURNAL, SELECTION, STARTED, TRACE_RECORD, lock_of
from hil.nightly.records import without_group
from hil.plugin import ENDING, STOPPING, TRACING
from hil.plugin.ending import NO_VERDICT
from hil.plugin.phases import end_of, worst_end

_ANSWER_WITHIN_S = 5.0


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addoption("--night-attempt", metavar="DIR", help="set by hil nightly")


def pytest_configure(config: pytest.Config) -> None:
    if hasattr(config, "workerinput"):
        tests = config.workerinput["hil_tests"]
    else:
        folder = Path(config.option.night_attempt)
        tests = json.loads((folder / SELECTION).read_text(encoding="utf-8"))
        config.pluginmanager.register(_Journal(config, folder))
    config.pluginmanager.register(_Selection(tests))


class _Selection:
    """Keeps only the tests that the night chose, in its order."""

    def __init__(self, tests: list[str] | None) -> None:
        self._tests = tests

    @pytest.hookimpl(optionalhook=True)
    def pytest_configure_node(self, node: Any) -> None:
        node.workerinput["hil_tests"] = self._tests

    @pytest.hookimpl(wrapper=True)
    def pytest_collection_modifyitems(self, items: list[pytest.Item]) -> Generator[None]:
        yield
        if self._tests is not None:
            by_name = {without_group(item.nodeid): item for item in items}
            items[:] = [by_name[test] for test in self._tests if test in by_name]


class _Journal:
    """Writes a line for each test as it ends, so that a killed night keeps what it had done."""

    def __init__(self, config: pytest.Config, folder: Path) -> None:
        self._plugins, self._folder = config.pluginmanager, folder
        self._phases: dict[str, list[pytest.TestReport]] = {}

    def pytest_sessionstart(self) -> None:
        if ending := self._plugins.get_plugin(ENDING):
            ending.results.on_start = self._announce_start
        if tracing := self._plugins.get_plugin(TRACING):
            tracing.on_change = self._save_trace_record
        threading.Thread(target=self._stop_with_the_night, daemon=True).start()

    def _save_trace_record(self) -> None:
        tracing, ending = map(self._plugins.get_plugin, (TRACING, ENDING))
        try:
            if tracing:
                tracing.save(self._folder / TRACE_RECORD)
        except HilError as error:
            if ending is None:
                raise
            ending.give_up(error)

    def _announce_start(self) -> None:
        """Wait until the night is in the history, so that a kill in a test cannot hide it."""
        self._write({"started": True})
        deadline_s = time.monotonic() + _ANSWER_WITHIN_S
        while not (self._folder / STARTED).exists() and time.monotonic() < deadline_s:
            time.sleep(0.01)

    def _stop_with_the_night(self) -> None:
        """Stop pytest once this attempt's lock is free: the night was stopped or killed."""
        with lock_of(self._folder).acquire(poll_interval=0.02):
            if stopping := self._plugins.get_plugin(STOPPING):
                stopping.stop()

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        self._phases.setdefault(report.nodeid, []).append(report)
        if report.when not in ("setup", "call"):
            self._note(self._phases.pop(report.nodeid))

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_sessionfinish(self, exitstatus: int) -> Generator[None]:
        self._save_trace_record()
        yield
        for phases in self._phases.values():
            if phases[-1].when == "call":
                self._note(phases)
        if ending := self._plugins.get_plugin(ENDING):
            # Whether anything was judged is for the night to say, after its retries.
            remarks = [(r.outcome, r.text) for r in ending.remarks if r is not NO_VERDICT]
            self._write({"remarks": remarks})
        elif exitstatus in (0, 1, 5):
            self._write({"remarks": []})

    def _note(self, phases: list[pytest.TestReport]) -> None:
        last = phases[-1]
        checks = [json.loads(str(text)) for name, text in last.user_properties if name == "check"]
        ends = [end_of(phase) for phase in phases]
        if any(phase.failed for phase in phases):
            ends += [(c["outcome"], c["message"]) for c in checks if c["outcome"] != "passed"]
        outcome, message = worst_end(ends)
        self._write(
            {
                "test": without_group(last.nodeid),
                "outcome": outcome,
                "message": message,
                "duration_s": sum(phase.duration for phase in phases if phase.when == "call"),
                "firmware": vars(last).get("hil_firmware"),
                "checks": checks,
            }
        )

    def _write(self, entry: dict[str, Any]) -> None:
        with (self._folder / JOURNAL).open("a", encoding="utf-8") as file:
            file.write(json.dumps(entry) + "\n")
