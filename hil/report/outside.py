"""Allure results for what happened outside any test."""

from __future__ import annotations

import json
import uuid
from pathlib import Path

from hil.files import replacing
from hil.report.junit import THE_RUN, UNFINISHED

OUTSIDE = "Outside the tests"
PREFIX = "outside-"
"""What the names of these files start with."""
# The page sorts a result into its category by the exception that its message names.
_ERRORS = {
    "bad input": "hil.errors.InputError: ",
    "inconclusive": "hil.errors.InconclusiveError: ",
    "rig fault": "hil.errors.RigError: ",
    "unsafe rig": "hil.errors.UnsafeRigError: ",
}
_STATUS = {"passed": "passed", "failed": "failed", "skipped": "skipped", "left out": "skipped"}


def add_result(results: Path, rig: str, suite: str, name: str, outcome: str, message: str) -> Path:
    own_id = str(uuid.uuid4())
    test = {
        "uuid": own_id,
        "name": name,
        "fullName": f"{rig}: {suite}: {name}",
        "status": _STATUS.get(outcome, "broken"),
        "statusDetails": {"message": _ERRORS.get(outcome, "") + message},
        "labels": [{"name": "parentSuite", "value": rig}, {"name": "suite", "value": suite}],
    }
    with replacing(path := results / f"{PREFIX}{own_id}-result.json") as scratch:
        scratch.write_text(json.dumps(test), encoding="utf-8")
    return path


def mark_unfinished(results: Path) -> Path:
    """Add a broken result, which a run writes before all others and deletes after them."""
    return add_result(results, THE_RUN.capitalize(), OUTSIDE, "unfinished", "error", UNFINISHED)
