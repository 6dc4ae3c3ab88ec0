"""A rig's coverage as a page in Allure's results: the words, and maps over the SOC."""

from __future__ import annotations

import json
import uuid
from bisect import bisect_right
from collections.abc import Callable, Sequence
from html import escape
from itertools import pairwise
from pathlib import Path

from hil.files import replacing
from hil.judge.coverage import OperatingPoint
from hil.report.coverage import QuantityCoverage, c_rate_text

_C_RATES = (1 / 30, 0.2, 0.8, 2.5)
_CELSIUS = (-15, -5, 5, 15, 30, 40)
_SOC_STEP_PCT = 10
_STYLE = """
body { font: 13px sans-serif; background: white; color: black; margin: 0 8px }
h3 { margin: 18px 0 4px } p { margin: 2px 0 }
table { border-collapse: collapse; display: inline-table; margin: 6px 24px 0 0 }
table { vertical-align: top }
th { font-weight: normal; font-size: 11px; padding: 0 4px; white-space: nowrap }
th:first-child { text-align: right } td { border: 1px solid #bbb; width: 26px; text-align: center }
.judged { background: #7cc47f } .ceiling { background: #fbe8b5 } span { padding: 0 6px }
"""
_KEY = (
    '<p><span class="judged">•</span> judged <span class="ceiling">↑</span> judged only against '
    "too high a value. A blank was not judged. Columns are the true SOC, in per cent.</p>"
)


def add_coverage_to_page(label: str, rows: Sequence[QuantityCoverage], results: Path) -> None:
    """Add it to the page's own attachments. The files' names are new, since a night joins runs."""
    stem, title = f"coverage-{uuid.uuid4()}", f"Coverage of {label}"
    attachment = {"name": title, "source": f"{stem}-attachment.html", "type": "text/html"}
    head = f'<head><meta charset="utf-8"><style>{_STYLE}</style></head>'
    page = f"<!doctype html><html>{head}<body>{_KEY}{''.join(map(_section, rows))}</body></html>"
    index = json.dumps({"attachments": [attachment]})
    for name, text in ((attachment["source"], page), (f"{stem}-globals.json", index)):
        with replacing(results / name) as scratch:
            scratch.write_text(text, encoding="utf-8")


def _section(row: QuantityCoverage) -> str:
    lines = {
        "Judged": row.judged or ["nowhere"],
        "Not judged": row.not_judged,
        "Not judged, as the map does not promise it": row.not_promised,
    }
    words = "".join(f"<p><b>{k}:</b> {escape('; '.join(v))}</p>" for k, v in lines.items() if v)
    points = row.covered.points
    sizes = _bands(_C_RATES, c_rate_text)
    currents = [*(f"charge {size}" for size in reversed(sizes)), "rest"]
    currents += [f"discharge {size}" for size in sizes]
    celsius = [f"{band} °C" for band in _bands(_CELSIUS, "{:g}".format)]
    maps = _map(points, currents, _current_row)
    maps += _map(points, celsius, lambda point: bisect_right(_CELSIUS, point.temperature_c))
    return f"<h3>{escape(row.covered.quantity)}</h3>{words}{maps if points else ''}"


def _bands(edges: Sequence[float], text: Callable[[float], str]) -> list[str]:
    between = [f"{text(low)} to {text(high)}" for low, high in pairwise(edges)]
    return [f"under {text(edges[0])}", *between, f"from {text(edges[-1])}"]


def _current_row(point: OperatingPoint) -> int:
    rest, band = len(_C_RATES) + 1, bisect_right(_C_RATES, abs(point.c_rate)) + 1
    return rest + band * ((point.c_rate > 0) - (point.c_rate < 0))


def _map(
    points: frozenset[OperatingPoint], labels: list[str], row_of: Callable[[OperatingPoint], int]
) -> str:
    columns = range(0, 100, _SOC_STEP_PCT)
    marks: dict[tuple[int, float], str] = {}
    for point in sorted(points, key=lambda point: not point.is_ceiling):
        column = min(point.soc_pct // _SOC_STEP_PCT * _SOC_STEP_PCT, columns[-1])
        mark = '<td class="ceiling">↑' if point.is_ceiling else '<td class="judged">•'
        marks[row_of(point), column] = mark
    lines = ["<th></th>" + "".join(f"<th>{low}</th>" for low in columns)]
    for row, label in reversed(list(enumerate(labels))):
        cells = "".join(f"{marks.get((row, low), '<td>')}</td>" for low in columns)
        lines.append(f"<th>{label}</th>{cells}")
    return f"<table>{''.join(f'<tr>{line}</tr>' for line in lines)}</table>"
