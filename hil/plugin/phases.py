"""Names the outcome of each phase of a test: its set-up, its call and its teardown."""

from __future__ import annotations

from collections.abc import Generator

import pytest

from hil.errors import InconclusiveError, InputError, RigError, UnsafeRigError

_OUTCOMES = (
    (UnsafeRigError, "unsafe rig"),
    (RigError, "rig fault"),
    (InconclusiveError, "inconclusive"),
    (InputError, "bad input"),
    ((AssertionError, pytest.fail.Exception), "failed"),
)
# Of a test's phases, the first here holds. So a rig fault hides no verdict, and retries none.
_RANK = (
    *("failed", "unsafe rig", "bad input", "inconclusive", "error", "rig fault"),
    *("xfailed", "skipped", "passed"),
)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(
    call: pytest.CallInfo[None],
) -> Generator[None, pytest.TestReport, pytest.TestReport]:
    report = yield
    if call.excinfo:
        error = call.excinfo.value
        outcome = next((name for kind, name in _OUTCOMES if isinstance(error, kind)), "error")
        vars(report).update(hil_outcome=outcome, hil_message=str(error) or repr(error))
    return report


def end_of(phase: pytest.TestReport) -> tuple[str, str]:
    """A phase's outcome, and the message of its error."""
    fields = vars(phase)
    outcome = fields.get("hil_outcome", "error") if phase.failed else phase.outcome
    outcome = "unsafe rig" if fields.get("hil_unsafe") else outcome
    return outcome if outcome in _RANK else "error", fields.get("hil_message", "")


def worst_end(ends: list[tuple[str, str]]) -> tuple[str, str]:
    """Of several outcomes with their messages, the one that is the test's."""
    return min(ends, key=lambda end: _RANK.index(end[0]))
