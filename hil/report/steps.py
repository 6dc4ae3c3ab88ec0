"""A verdict as a step of the running test's Allure result."""

from __future__ import annotations

import json
from contextlib import suppress
from typing import TYPE_CHECKING

import allure
import allure_commons

from hil.errors import HilError

if TYPE_CHECKING:
    from hil.judge import Verdict


def attach(verdict: Verdict) -> None:
    """Add a step with the verdict's status, plot and figures. Call it from the test's thread."""
    if not allure_commons.plugin_manager.hook.attach_data.get_hookimpls():
        return
    # matplotlib is slow to import, and a run that keeps no results draws nothing.
    from hil.report.plot import plot_png

    figures = json.dumps(verdict.summary(), indent=2, ensure_ascii=False)
    picture = plot_png(verdict)
    # Allure takes a step's status from the exception that leaves it.
    with suppress(AssertionError, HilError), allure.step(verdict.message.partition("\n")[0]):
        allure.attach(picture, f"Plot: {verdict.check}", allure.attachment_type.PNG)
        allure.attach(figures, f"Figures: {verdict.check}", allure.attachment_type.JSON)
        verdict.enforce()
