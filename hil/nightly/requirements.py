"""A night's matrix of requirements, from the records that its runs of pytest left."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from hil.nightly.folders import PLAN_SUFFIX, RETRY_SUFFIX, TRACE_RECORD
from hil.nightly.records import THE_NIGHT, Night
from hil.report.text import first_line
from hil.requirements.matrix import MatrixRow, build_matrix
from hil.requirements.records import TraceRecord, load_record


def night_matrix(night: Night, folder: Path) -> list[MatrixRow]:
    """The rows for the night whose files are in that folder."""
    found = {path.parent.name: load_record(path) for path in folder.glob(f"*/{TRACE_RECORD}")}
    records = []
    for stem in sorted({Path(name).stem for name in found}):
        # A rig whose budget left out every test has only its plan.
        if record := found.get(stem) or found.get(stem + PLAN_SUFFIX):
            records.append(record)
            _note_left_out(record, night)
            if retry := found.get(stem + RETRY_SUFFIX):
                _take_retries(record, retry)
    faults = [remark for remark in night.all_remarks() if remark.outcome]
    recorded = {THE_NIGHT, *(label for record in records for label in record.rigs)}
    missing = [f"{each.rig} collected no tests" for each in faults if each.rig not in recorded]
    records.append(TraceRecord(uncollected=missing))
    return build_matrix(records, [f"{each.rig}: {first_line(each.text)}" for each in faults])


def _note_left_out(record: TraceRecord, night: Night) -> None:
    final = night.final()
    for test in record.tests:
        result = final.get((test.rig, test.name))
        if result and result.outcome == "left out":
            test.outcome, test.message = result.outcome, result.message


def _take_retries(record: TraceRecord, retry: TraceRecord) -> None:
    """Replace each retried test by its retry, but keep any verdict that had failed."""
    ran = {
        test.name: test
        for test in retry.tests
        if test.verdicts or test.outcome in ("passed", "failed")
    }
    for index, first in enumerate(record.tests):
        failed = [verdict for verdict in first.verdicts if verdict.outcome == "failed"]
        if again := ran.get(first.name):
            verdicts = [*failed, *again.verdicts]
            record.tests[index] = replace(again, verdicts=verdicts, was_retried=True)
