"""The matrix: a row for each requirement, with its status over all rigs."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

from hil.files import nearest
from hil.requirements.records import TracedRig, TracedTest, TraceRecord
from hil.requirements.status import RequirementStatus, findings_on_rig, status_on_rig

_NO_RIG = "no rig"
_FAILED, _NOT_JUDGED = RequirementStatus.FAILED, RequirementStatus.NOT_JUDGED
_PASSED, _NO_TEST = RequirementStatus.PASSED, RequirementStatus.NO_TEST


@dataclass
class MatrixRow:
    """One requirement."""

    name: str
    text: str
    status: RequirementStatus = _NO_TEST
    on_hardware: RequirementStatus = _NO_TEST
    """The status, with no credit for a virtual rig's pass and no blame for its failure."""
    reasons: list[str] = field(default_factory=list)
    rigs: dict[str, RequirementStatus] = field(default_factory=dict)
    tests: list[str] = field(default_factory=list)
    unlisted: str | None = None
    """For an ID that the list lacks: a sentence that says so, with the nearest right one."""


def build_matrix(records: Sequence[TraceRecord], faults: Sequence[str] = ()) -> list[MatrixRow]:
    """The listed requirements, then any others that are named. `faults` are the whole run's."""
    lists = [record.listed for record in records if record.listed is not None]
    listed = {name: text for each in lists for name, text in each.items()}
    rigs = {label: rig for record in records for label, rig in record.rigs.items()}
    tests: dict[str, list[TracedTest]] = defaultdict(list)
    named = {name for rig in rigs.values() for name in rig.limits}
    for test in (test for record in records for test in record.tests):
        tests[test.rig].append(test)
        named.update(test.marked, *(verdict.requirements for verdict in test.verdicts))
    uncollected = [cause for record in records for cause in record.uncollected]
    rows = []
    for name in (*listed, *sorted(named - listed.keys())):
        rows.append(row := MatrixRow(name, listed.get(name, "")))
        if name in named:
            _fill(row, rigs, tests)
        else:
            row.reasons.append("no test and no limit names it")
        _withhold(row, _NO_TEST, uncollected)
        _withhold(row, _PASSED, [*uncollected, *faults])
        if lists and name not in listed:
            row.unlisted = f"{name!r} is not in the list of requirements; {nearest(name, listed)}"
            row.reasons.insert(0, row.unlisted)
            _withhold(row, _PASSED, [row.unlisted])
    return rows


def counts(rows: Sequence[MatrixRow]) -> tuple[str, str]:
    """How many requirements passed, and how many have each other status, in words."""
    found = Counter(row.status for row in rows)
    on_hardware = sum(row.status is row.on_hardware is _PASSED for row in rows)
    others = ", ".join(f"{found[each]} {each}" for each in (_FAILED, _NOT_JUDGED, _NO_TEST))
    return f"{found[_PASSED]} passed ({on_hardware} on hardware)", others


def summary_lines(rows: Sequence[MatrixRow]) -> list[str]:
    """The lines for the end of a run: the counts, and each ID that the list lacks."""
    unlisted = [f"UNKNOWN REQUIREMENT: {row.unlisted}" for row in rows if row.unlisted]
    return [f"Requirements: {', '.join(counts(rows))}", *unlisted] if rows else []


def _fill(row: MatrixRow, rigs: dict[str, TracedRig], tests: dict[str, list[TracedTest]]) -> None:
    hardware = [label for label, rig in rigs.items() if rig.is_hardware]
    for label in dict.fromkeys((*rigs, *tests)):
        findings = findings_on_rig(row.name, tests.get(label, []))
        if not findings and not (label in rigs and row.name in rigs[label].limits):
            continue
        shown = label or _NO_RIG
        row.rigs[shown], reason = status_on_rig(findings)
        row.reasons += [f"{shown}: {reason}"] * bool(reason)
        row.tests += [f"{each.test.name}: {each.test.outcome}" for each in findings]
    row.status = _worst(list(row.rigs.values()))
    row.on_hardware = _worst([row.rigs[label] for label in hardware if label in row.rigs])
    if row.status is _PASSED and row.on_hardware is not _PASSED:
        row.reasons.insert(0, "no hardware was tested for it")
        row.status = _NOT_JUDGED if hardware else _PASSED


def _worst(statuses: list[RequirementStatus]) -> RequirementStatus:
    return min(statuses, key=list(RequirementStatus).index, default=_NOT_JUDGED)


def _withhold(row: MatrixRow, status: RequirementStatus, causes: Sequence[str]) -> None:
    """If there is any cause, turn that status into "not judged" wherever the row has it."""

    def held(found: RequirementStatus) -> RequirementStatus:
        return _NOT_JUDGED if found is status else found

    if causes and status in (row.status, *row.rigs.values()):
        row.status, row.on_hardware = held(row.status), held(row.on_hardware)
        row.rigs = {label: held(found) for label, found in row.rigs.items()}
        row.reasons = list(dict.fromkeys([*row.reasons, *causes]))
