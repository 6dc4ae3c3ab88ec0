"""Allure results without pytest: one result for each verdict of `hil judge`."""

# Allure has no annotations.
# mypy: allow-untyped-calls
from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import allure_commons
from allure_commons.lifecycle import AllureLifecycle
from allure_commons.logger import AllureFileLogger
from allure_commons.model2 import Label, Parameter, Status, StatusDetails
from allure_commons.utils import md5, now, uuid4

from hil.errors import storage_error
from hil.judge import Outcome, Verdict
from hil.report import attach
from hil.report.outside import mark_unfinished

_STATUS = {Outcome.PASSED: Status.PASSED, Outcome.FAILED: Status.FAILED}


class _Listener:
    """The hooks that `attach` calls, which allure-pytest serves in a test run."""

    def __init__(self) -> None:
        self.lifecycle: Any = AllureLifecycle()
        self.status = Status.UNKNOWN

    @allure_commons.hookimpl
    def start_step(self, uuid: str, title: str) -> None:
        with self.lifecycle.start_step(uuid=uuid) as step:
            step.name, step.status = title, self.status

    @allure_commons.hookimpl
    def stop_step(self, uuid: str) -> None:
        self.lifecycle.stop_step(uuid=uuid)

    @allure_commons.hookimpl
    def attach_data(self, body: Any, name: str, attachment_type: Any, extension: Any) -> None:
        self.lifecycle.attach_data(uuid4(), body, name, attachment_type, extension)


def write_results(
    folder: Path,
    rig: str,
    test: str,
    verdicts: Sequence[Verdict],
    unjudged: Sequence[str],
    *,
    fresh: bool,
) -> None:
    """Write an Allure result for each verdict. `fresh` first removes the folder's old results."""
    listener, plugins = _Listener(), []
    try:
        for pattern in ("*-result.json", "*-attachment.*") if fresh else ():
            for old in folder.glob(pattern):
                old.unlink()
        marker = mark_unfinished(folder)
        plugins = [listener, AllureFileLogger(folder)]
        for plugin in plugins:
            allure_commons.plugin_manager.register(plugin)
        for verdict in verdicts:
            listener.status = _STATUS.get(verdict.outcome, Status.BROKEN)
            with listener.lifecycle.schedule_test_case() as result:
                result.name, result.fullName = verdict.check, f"hil judge: {test}: {verdict.check}"
                result.historyId = result.testCaseId = md5(rig, test, verdict.check)
                result.status = listener.status
                result.statusDetails = StatusDetails(message=verdict.message)
                result.description = "\n\n".join(f"Not judged: {line}" for line in unjudged)
                result.labels = [Label("parentSuite", rig), Label("suite", test)]
                result.parameters = [Parameter("rig", rig)]
                result.start = result.stop = now()
            attach(verdict)
            listener.lifecycle.write_test_case()
        marker.unlink()
    except OSError as error:
        raise storage_error(folder, error) from None
    finally:
        for plugin in plugins:
            allure_commons.plugin_manager.unregister(plugin)
