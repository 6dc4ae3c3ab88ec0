"""The rules that give a requirement its status in one test, and on one rig."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum

from hil.requirements.records import TracedTest, TracedVerdict

_MOST_TESTS_NAMED = 3


class RequirementStatus(StrEnum):
    """A requirement's status. Of several, the first here holds."""

    FAILED = "failed"
    NOT_JUDGED = "not judged"
    NO_TEST = "no test"
    PASSED = "passed"


@dataclass(frozen=True)
class Finding:
    """What one test says about one requirement."""

    test: TracedTest
    status: RequirementStatus | None
    """None if it counts neither for nor against."""
    reason: str = ""


def findings_on_rig(name: str, tests: Sequence[TracedTest]) -> list[Finding]:
    """A finding for each of one rig's tests that bears on the requirement."""

    def is_foreseen(test: TracedTest) -> bool:
        return name in test.marked or name in test.may_judge

    # If one test has judged it unforeseen, as with a limit of its own, then any other might.
    if any(_naming(name, test) and not is_foreseen(test) for test in tests):
        found = [_finding(name, test) for test in tests]
    else:
        found = [_finding(name, test) for test in tests if is_foreseen(test)]
    return [finding for finding in found if finding is not None]


def status_on_rig(findings: Sequence[Finding]) -> tuple[RequirementStatus, str]:
    """The worst status among one rig's findings, and the reason."""
    for status in (RequirementStatus.FAILED, RequirementStatus.NOT_JUDGED):
        if worst := [finding for finding in findings if finding.status is status]:
            return status, _reasons(worst)
    remarks = _reasons([finding for finding in findings if finding.reason])
    if any(finding.status is RequirementStatus.PASSED for finding in findings):
        return RequirementStatus.PASSED, remarks
    unused = "a limit names it, but no verdict used that limit"
    return RequirementStatus.NOT_JUDGED, "; ".join(filter(None, (unused, remarks)))


def title(test: TracedTest) -> str:
    """A test's name without its file."""
    return test.name.partition("::")[2] or test.name


def _naming(name: str, test: TracedTest) -> list[TracedVerdict]:
    return [verdict for verdict in test.verdicts if name in verdict.requirements]


def _finding(name: str, test: TracedTest) -> Finding | None:
    is_marked = name in test.marked
    own = [
        verdict
        for verdict in test.verdicts
        if name in verdict.requirements or (is_marked and not verdict.is_precondition)
    ]
    if failed := [verdict for verdict in own if verdict.outcome == "failed"]:
        return Finding(test, RequirementStatus.FAILED, failed[0].headline)
    # A test may have caught the error of such a verdict, and gone on.
    unpassed = [
        v for v in test.verdicts if v.outcome != "passed" and (v in own or v.is_precondition)
    ]
    if is_marked and test.outcome == "failed" and not any(v.is_precondition for v in unpassed):
        return Finding(test, RequirementStatus.FAILED, test.message)
    if test.outcome == "skipped" and not is_marked and not own:
        return Finding(test, None, _ending(test))
    if test.outcome != "passed":
        return Finding(test, RequirementStatus.NOT_JUDGED, _ending(test))
    if unpassed:
        return Finding(test, RequirementStatus.NOT_JUDGED, unpassed[0].headline)
    if own:
        return Finding(test, RequirementStatus.PASSED, "passed on its retry" * test.was_retried)
    reason = "passed without a verdict"
    return Finding(test, RequirementStatus.NOT_JUDGED, reason) if is_marked else None


def _ending(test: TracedTest) -> str:
    how = "stopped at another check" if test.outcome == "failed" else test.outcome
    return f"{how} ({test.message})" if test.message else how


def _reasons(findings: Sequence[Finding]) -> str:
    named = [f"{title(each.test)}: {each.reason}" for each in findings[:_MOST_TESTS_NAMED]]
    more = len(findings) - len(named)
    return "; ".join(named + [f"and {more} more"] * bool(more))
