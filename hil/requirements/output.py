"""Writes the matrix as a CSV file, and into Allure's results."""

from __future__ import annotations

import json
from collections.abc import Sequence
from html import escape
from pathlib import Path

from hil.files import replacing
from hil.files.sheet import write_table
from hil.files.text import printable
from hil.report.environment import read_environment, write_environment
from hil.report.outside import PREFIX
from hil.requirements.file import COLUMNS, check_place, discard_matrix
from hil.requirements.matrix import MatrixRow, counts
from hil.requirements.status import RequirementStatus

_TABLE, _INDEX = f"{PREFIX}requirements-attachment.html", f"{PREFIX}requirements-globals.json"
_STYLE = """
body { font: 13px sans-serif; background: white; color: black; margin: 0 }
table { border-collapse: collapse; width: 100% }
td, th { border: 1px solid #ccc; padding: 4px 6px; text-align: left; vertical-align: top }
td { white-space: pre-line; overflow-wrap: anywhere }
td:nth-child(-n+3), td:nth-child(6) { white-space: pre }
.passed { background: #cdeccd } .failed { background: #f7c6c6 }
.not-judged { background: #fbe8b5 } .no-test { background: #e4e4e4 }
"""


def write_matrix(rows: Sequence[MatrixRow], folder: Path) -> None:
    """Replace the CSV file in a reports folder. With no rows there is none."""
    discard_matrix(folder)
    if rows:
        write_table(check_place(folder), [COLUMNS, *map(_cells, rows)])


def add_to_page(rows: Sequence[MatrixRow], results: Path) -> None:
    """Add the counts to the page's head and the table to its attachments. Neither is a test."""
    (results / _INDEX).unlink(missing_ok=True)
    if not rows:
        return
    # In three facts, since the page cuts a long one short.
    passed, others = counts(rows)
    facts = {"Requirements": passed, "Req. not passed": others}
    facts["Req. table"] = "under Global Attachments"
    write_environment(results, facts | read_environment(results) | facts)
    index = {"attachments": [{"name": "Requirements", "source": _TABLE, "type": "text/html"}]}
    for name, text in ((_TABLE, _html(rows)), (_INDEX, json.dumps(index))):
        with replacing(results / name) as scratch:
            scratch.write_text(text, encoding="utf-8")


def _cells(row: MatrixRow) -> list[str]:
    rigs = [f"{label}: {status}" for label, status in row.rigs.items()]
    lines = (row.text.splitlines(), row.reasons, rigs, row.tests)
    return [row.name, row.status, row.on_hardware, *("\n".join(map(printable, n)) for n in lines)]


def _html(rows: Sequence[MatrixRow]) -> str:
    """The table, with the worst status first."""
    lines = ["".join(f"<th>{name.replace('_', ' ')}</th>" for name in COLUMNS)]
    for row in sorted(rows, key=lambda row: list(RequirementStatus).index(row.status)):
        name, status, on_hardware, *texts, tests = map(escape, _cells(row))
        cells = [f'<td class="{s.replace(" ", "-")}">{s}</td>' for s in (status, on_hardware)]
        tests = tests and f"<details><summary>{len(row.tests)}</summary>{tests}</details>"
        cells += [f"<td>{text}</td>" for text in (*texts, tests)]
        lines.append(f"<td>{name}</td>{''.join(cells)}")
    table = "".join(f"<tr>{line}</tr>" for line in lines)
    head = f'<head><meta charset="utf-8"><style>{_STYLE}</style></head>'
    return f"<!doctype html><html>{head}<body><table>{table}</table></body></html>"
