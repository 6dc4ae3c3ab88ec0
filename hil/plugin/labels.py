"""What Allure sorts and describes a test by: suites, parameters, labels and the environment."""

# Allure has no annotations.
# mypy: allow-untyped-calls
from __future__ import annotations

import platform
from collections.abc import Generator
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

import allure
import pytest
from allure_commons.model2 import Status, StatusDetails

from hil.core.quantity import QUANTITIES
from hil.errors import HilError
from hil.judge import Verdict, watching
from hil.nightly.records import without_group
from hil.plugin.ending import Ending
from hil.plugin.run import PytestRun
from hil.recording.store import load_info
from hil.report.environment import write_environment

_FIRMWARE = pytest.StashKey[str | None]()


class Labels:
    """Gives each Allure result its suites and parameters, and the page its facts."""

    def __init__(self, run: PytestRun, ending: Ending | None) -> None:
        self._run, self._ending = run, ending
        self._firmware: dict[str, dict[str, None]] = {}

    @pytest.hookimpl(wrapper=True, trylast=True)
    def pytest_runtest_protocol(self, item: pytest.Item) -> Generator[None, object, object]:
        if rig := self._run.rig_of(item):
            item.stash[_FIRMWARE] = self._run.options.firmware or rig.file.firmware
            allure.dynamic.label("nodeId", without_group(item.nodeid))
            own = {mark.kwargs.get("label_type") for mark in item.iter_markers("allure_label")}
            for label, value in (("parentSuite", rig.label), ("suite", _suite(item))):
                if label not in own:
                    allure.dynamic.label(label, value)
        try:
            return (yield)
        except BaseException:
            # Allure would keep the status of the set-up, which passed.
            listener = item.config.pluginmanager.get_plugin("allure_listener")
            result = listener and listener.allure_logger.get_test(None)
            if result and result.status in (None, Status.PASSED):
                result.status = Status.BROKEN
                result.statusDetails = StatusDetails(message="Stopped before the test had ended")
            raise

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_call(self, item: pytest.Item) -> Generator[None]:
        __tracebackhide__ = True
        if self._run.rig_of(item) is None:
            return (yield)
        verdicts: list[Verdict] = []
        try:
            with watching(verdicts.append):
                return (yield)
        finally:
            for source in dict.fromkeys(verdict.source for verdict in verdicts if verdict.source):
                allure.dynamic.label("limit source", source)
            firmware = item.stash[_FIRMWARE] = _firmware_in(verdicts) or item.stash[_FIRMWARE]
            options = self._run.options
            shown = {"firmware": firmware, "seed": options.seed, "defect": options.defect}
            for name, value in shown.items():
                if value is not None:
                    # Excluded from the test's identity, so that its history goes on.
                    allure.dynamic.parameter(name, value, excluded=True)

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_makereport(
        self, item: pytest.Item
    ) -> Generator[None, pytest.TestReport, pytest.TestReport]:
        report = yield
        if rig := self._run.rig_of(item):
            vars(report).update(hil_rig=rig.name, hil_firmware=item.stash.get(_FIRMWARE, None))
        return report

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        if report.when == "teardown" and (firmware := vars(report).get("hil_firmware")):
            self._firmware.setdefault(vars(report)["hil_rig"], {})[firmware] = None

    def pytest_sessionfinish(self) -> None:
        run = self._run
        folder = getattr(run.config.option, "allure_report_dir", None)
        ending = self._ending
        if not (folder and ending and ending.results and ending.results.has_started):
            return
        facts = {}
        for name, rig in run.rigs.items():
            pack = rig.file.pack
            firmware = ", ".join(self._firmware.get(name, ())) or "not stated"
            facts[rig.label] = f"{pack.series}S{pack.parallel}P, firmware {firmware}"
        facts["Coverage"] = "under Global Attachments"
        facts |= {"Run": str(run.options), "bms-hil": version("bms-hil")}
        notes = [remark.text for remark in ending.remarks if not remark.outcome]
        facts |= {f"Note {number}": note for number, note in enumerate(notes, 1)}
        facts["Python"] = f"{platform.python_version()} on {platform.system()}"
        # The verdicts stand, even on a disk too full for this.
        with suppress(HilError):
            write_environment(Path(folder), facts)


def _suite(item: pytest.Item) -> str:
    """The quantity that the test's name starts with, or its parameter, or its first need."""
    if item.get_closest_marker("protection"):
        return "Protection"
    needs = [need for mark in item.iter_markers("needs") for need in mark.args]
    # A load's own needs may be of another quantity than the one that is judged on it.
    judged = getattr(getattr(item, "callspec", None), "params", {}).get("quantity")
    for name in (item.name.removeprefix("test_"), str(judged), *needs):
        for key, quantity in QUANTITIES.items():
            without_unit = key.rpartition("_")[0] or key
            if quantity.title and f"{name}_".startswith(f"{without_unit}_"):
                return quantity.title
    return "Other"


def _firmware_in(verdicts: list[Verdict]) -> str | None:
    """Only a recording knows the version that the BMS itself gave."""
    for verdict in verdicts:
        if origin := verdict.evidence.signal.origin:
            with suppress(HilError):
                return load_info(origin[0]).firmware
    return None
