"""A night, and two nights side by side, as text and as JUnit."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rich.cells import cell_len, set_cell_size

from hil.files.text import printable
from hil.judge.wording import amount
from hil.nightly.drift import Trend, trends
from hil.nightly.records import STATUS, Night, title_of
from hil.report.junit import THE_RUN, Case, write_cases
from hil.report.text import first_line, one_line

_Cell = tuple[str, float | None, str]
_TAGS: dict[str, Any] = {
    "passed": None,
    "failed": "failure",
    "skipped": "skipped",
    "left out": "skipped",
}


def summary(nights: Sequence[Night]) -> list[str]:
    """The lines that sum up the last of these nights."""
    night = nights[-1]
    final = night.final()
    lines = [f"Night {night.name}"]
    rigs = list(dict.fromkeys(rig for rig, _ in final))
    for rig in rigs:
        counts = Counter(result.outcome for result in final.values() if result.rig == rig)
        told = ", ".join(f"{counts[outcome]} {outcome}" for outcome in STATUS if counts[outcome])
        lines.append(f"{rig}, firmware {night.firmware(rig)}: {told}")
        for first in (r for r in night.results if r.rig == rig and r.attempt == 1):
            last = final[rig, first.test]
            if last.attempt > 1:
                lines.append(f"  RETRIED {first.title}, after: {first_line(first.message)}")
            if last.outcome not in ("passed", "skipped"):
                lines.append(f"  {last.outcome.upper()} {last.title}: {first_line(last.message)}")
    for trend in trends(nights):
        if warning := drift_warning(trend):
            lines.append(f"DRIFT {trend.rig}: {title_of(trend.rig, trend.test)}: {warning}")
    for remark in night.remarks:
        lines += f"{(remark.outcome or 'note').upper()} {remark.rig}: {remark.text}".splitlines()
    if rigs and all(rig.endswith(" (virtual)") for rig in rigs):
        lines.append("Every rig was virtual: no hardware was tested.")
    return [printable(line) for line in lines]


def drift_warning(trend: Trend) -> str | None:
    if (drift := trend.drift) is None:
        return None
    start, end = (_figure(trend.margins[at], trend.unit) for at in (-drift.runs, -1))
    left = math.ceil(drift.runs_left)
    when = f"in {left} runs" if left > 1 else "by the next run"
    return (
        f"the margin of {trend.check} shrank from {start} to {end} over {drift.runs} runs; "
        f"at that pace it is gone {when}"
    )


def comparison(before: Night, after: Night) -> list[str]:
    old, new = _margins(before), _margins(after)
    lines = [f"{word} {described(n)}" for word, n in (("before:", before), ("after: ", after))]
    keys = list(new | old)
    for rig in sorted({rig for rig, *_ in keys}):
        table = [["test", "check", "before", "margin", "after", "margin", "change"]]
        for key in (key for key in keys if key[0] == rig):
            was, now = _cell(before, old, key), _cell(after, new, key)
            row = [title_of(rig, key[1]), key[2]]
            for outcome, margin, unit in (was, now):
                row += [outcome if outcome == "passed" else outcome.upper(), _figure(margin, unit)]
            change = None if was[1] is None or now[1] is None else now[1] - was[1]
            # A test with no check on one night is shown by the checks of the other.
            if key[2] or not any(other[:2] == key[:2] and other[2] for other in keys):
                table.append([*row, _figure(change, now[2])])
        lines += ["", f"{rig}, firmware {before.firmware(rig)} -> {after.firmware(rig)}"]
        lines += _aligned(table)
    return [printable(line) for line in lines]


def write_junit(night: Night, path: Path) -> None:
    """Write a case for each test as it ended, and for each fault outside a test."""
    cases = [(r.rig, r.title, r.outcome, r.message, r.duration_s) for r in night.final().values()]
    cases += [(r.rig, THE_RUN, r.outcome, r.text, 0.0) for r in night.remarks if r.outcome]
    write_cases(
        path,
        night.name,
        (
            Case(rig, name, _TAGS.get(outcome, "error"), f"{outcome}: {message}", duration_s)
            for rig, name, outcome, message, duration_s in cases
        ),
    )


def _margins(night: Night) -> dict[tuple[str, str, str], _Cell]:
    cells: dict[tuple[str, str, str], _Cell] = {}
    for key, result in night.final().items():
        # A test may end badly after checks that passed.
        is_told = any(check.outcome == result.outcome for check in result.checks)
        for check in result.checks:
            outcome = check.outcome if is_told else result.outcome
            cells[*key, check.name] = (outcome, check.margin, check.unit)
        if not result.checks and result.outcome != "skipped":
            cells[*key, ""] = (result.outcome, None, "")
    return cells


def _cell(
    night: Night, cells: dict[tuple[str, str, str], _Cell], key: tuple[str, str, str]
) -> _Cell:
    if key in cells:
        return cells[key]
    result = night.final().get(key[:2])
    return (result.outcome if result and not result.checks else "not run", None, "")


def described(night: Night) -> str:
    end = "did not finish" if night.status is None else f"exit status {night.status}"
    return ", ".join(filter(None, (night.name, end, night.options)))


def _aligned(table: list[list[str]]) -> list[str]:
    table = [[one_line(cell, 56) for cell in row] for row in table]
    widths = [max(map(cell_len, column)) for column in zip(*table, strict=True)]
    return ["  " + "  ".join(map(set_cell_size, row, widths)).rstrip() for row in table]


def _figure(value: float | None, unit: str) -> str:
    return "-" if value is None else amount(value, "pt" if unit == "%" else unit, signed=True)
