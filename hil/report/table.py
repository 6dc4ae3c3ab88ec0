"""The table that closes a run."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from itertools import count, groupby
from typing import Any

from rich.cells import cell_len

from hil.judge.wording import amount
from hil.report.text import one_line

COLUMNS = 100

_HEADER = ("rig, test", "check", "outcome", "worst error", "limit", "margin")
_FIGURES = ("worst_error", "limit", "margin")
_GUTTER = "  "
_MOST_PASSES = 30


def closing_table(rows: Iterable[Mapping[str, Any]], *, folds: bool = False) -> list[str]:
    """Plain lines from `Verdict.summary()` dicts that also have "rig", "virtual" and "test".

    If it `folds`, a rig with many passes shows only the closest of each check.
    """
    by_rig = sorted(rows, key=lambda row: str(row["rig"]))
    if not by_rig:
        return ["Nothing was judged."]
    groups = {rig: list(group) for rig, group in groupby(by_rig, key=_rig)}
    shown = {rig: _folded(group) if folds else group for rig, group in groups.items()}
    widths = _widths([_HEADER, *(_cells(row) for group in shown.values() for row in group)])
    lines = [_line(_HEADER, widths), _GUTTER.join("-" * width for width in widths)]
    for rig, group in shown.items():
        lines += [rig, *(_line(_cells(row), widths) for row in group)]
        if hidden := len(groups[rig]) - len(group):
            lines.append(f"  and {hidden} passes with more of their limit left; -v lists them")
    cuts = dict.fromkeys((_cells(row)[0].strip(), row.get("cut_short")) for row in by_rig)
    lines += [f"CUT SHORT {one_line(test, 40)}: {one_line(cut, 200)}" for test, cut in cuts if cut]
    if any(row["unit"] == "%" for row in by_rig):
        lines.append("pt: percentage points")
    if all(row["virtual"] for row in by_rig):
        lines.append("Every rig was virtual: no hardware was tested.")
    return lines


def _folded(rows: list[Mapping[str, Any]]) -> list[Mapping[str, Any]]:
    passes = [row for row in rows if row["outcome"] == "passed"]
    if len(passes) <= _MOST_PASSES:
        return rows
    closest = {row["check"]: row for row in sorted(passes, key=_share_used)}
    return [row for row in rows if row["outcome"] != "passed" or closest[row["check"]] is row]


def _share_used(row: Mapping[str, Any]) -> float:
    """How much of its limit a pass has used. A floor or a ceiling has only its margin."""
    margin, limit = row["margin"] or 0.0, abs(row["limit"] or 0.0)
    return float(1 - margin / limit if limit else -margin)


def _rig(row: Mapping[str, Any]) -> str:
    mark = " (virtual)" if row["virtual"] else ""
    return one_line(str(row["rig"]), COLUMNS - len(mark)) + mark


def _cells(row: Mapping[str, Any]) -> tuple[str, ...]:
    unit = "pt" if row["unit"] == "%" else row["unit"]
    test = str(row.get("test", ""))
    # The rig is one of the test's parameters, and already heads its rows.
    for rig in (row["rig"], row["rig"].encode("unicode_escape").decode()):
        test = test.replace(f"[{rig}]", "").replace(f"[{rig}-", "[").replace(f"-{rig}]", "]")
    test = test.rpartition("::")[2].removeprefix("test_")
    outcome = row["outcome"] if row["outcome"] == "passed" else row["outcome"].upper()
    figures = ["-" if row[key] is None else amount(row[key], unit, signed=True) for key in _FIGURES]
    # The margin of the samples that did come is not why such a check did not pass.
    if row["gaps"] and (row["margin"] is None or row["margin"] >= 0):
        figures = ["no value", "-", "-"]
    return (f"  {test}", row["check"], outcome, *figures)


def _widths(table: list[tuple[str, ...]]) -> list[int]:
    """Figures keep their width; the two names share what is left, or take more if they must."""
    test, check, *fixed = (max(map(cell_len, column)) for column in zip(*table, strict=True))
    fixed = [min(width, 14) for width in fixed]
    room = COLUMNS - sum(fixed) - len(_GUTTER) * (len(_HEADER) - 1)
    check = min(check, max(room - test, room // 2))
    names = [{row[column] for row in table} for column in (0, 1)]
    return [*map(_telling_apart, names, (min(test, room - check), check)), *fixed]


def _telling_apart(names: set[str], width: int) -> int:
    """That width, or the least beyond it at which no two names are cut to the same."""
    distinct = len({one_line(name, 10_000) for name in names})
    return next(w for w in count(width) if len({one_line(name, w) for name in names}) == distinct)


def _line(cells: tuple[str, ...], widths: list[int]) -> str:
    padded = []
    for column, (cell, width) in enumerate(zip(cells, widths, strict=True)):
        text = one_line(cell, width)
        space = " " * (width - cell_len(text))
        padded.append(text + space if column < len(_HEADER) - len(_FIGURES) else space + text)
    return _GUTTER.join(padded)
