"""A night's page: its rigs' Allure results, with what only the history knows."""

from __future__ import annotations

import json
import shutil
import tempfile
import uuid
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hil.errors import InputError
from hil.nightly.drift import NIGHTS_SEEN, Trend, trends
from hil.nightly.folders import NIGHTS
from hil.nightly.history import History
from hil.nightly.records import Night, title_of
from hil.nightly.requirements import night_matrix
from hil.nightly.summary import drift_warning
from hil.report.environment import read_environment, write_environment
from hil.report.outside import OUTSIDE, PREFIX, add_result
from hil.report.page import allure_for, write_page
from hil.requirements.output import add_to_page

_ALLURE_NIGHTS = 30


def write_night_page(reports: Path, name: str, page: Path) -> None:
    history, folder = History(reports), reports / NIGHTS / name
    if not folder.is_dir():
        raise InputError.at(folder, "is gone; `hil compare` still has that night's figures")
    allure = allure_for(folder, page)
    with tempfile.TemporaryDirectory(prefix="hil-night-") as scratch:
        gather(folder, history.up_to(name, NIGHTS_SEEN), Path(scratch))
        earlier = history.allure_history(name, _ALLURE_NIGHTS)
        line = write_page(Path(scratch), page, night=name, history=earlier, allure=allure)
    # Allure appends at every build. Kept by night, a second build replaces the first.
    history.keep_allure_history(name, line)


def gather(folder: Path, nights: Sequence[Night], results: Path) -> None:
    """Fill `results` for the last of these nights, whose own files stay as they are."""
    night, all_trends = nights[-1], trends(nights)
    facts = {"Night": f"{night.name} {night.options}".strip()}
    # At the head of the page, since Allure folds away the tests that passed.
    for number, trend in enumerate((trend for trend in all_trends if trend.drift), 1):
        facts[f"DRIFT {number}"] = f"{title_of(trend.rig, trend.test)} on {trend.rig}"
    for source in sorted(folder.glob("*/allure-results")):
        # What befell an attempt as a whole is among the night's own remarks.
        ignored = shutil.ignore_patterns(f"{PREFIX}*")
        shutil.copytree(source, results, ignore=ignored, dirs_exist_ok=True)
        facts |= read_environment(source)
    not_passed = set()
    for path in results.glob("*-result.json"):
        try:
            test = json.loads(path.read_text(encoding="utf-8"))
        except ValueError:
            # Cut short by a kill, which the page tells of below.
            path.unlink()
            continue
        labels = {label["name"]: label["value"] for label in test.get("labels", [])}
        if test.get("status") in ("failed", "broken"):
            not_passed.add(labels.get("nodeId"))
        own = [trend for trend in all_trends if trend.test == labels.get("nodeId")]
        for trend in own:
            _add_margins(test, trend, results)
        if any(trend.drift for trend in own):
            test["name"] = f"DRIFT: {test['name']}"
            test["labels"].append({"name": "tag", "value": "drift"})
        path.write_text(json.dumps(test), encoding="utf-8")
    for result in night.final().values():
        # Such as one that was left out, or whose rig was in use.
        if result.outcome not in ("passed", "skipped") and result.test not in not_passed:
            suite = "Left out" if result.outcome == "left out" else "No result"
            add_result(results, result.rig, suite, result.title, result.outcome, result.message)
    for number, remark in enumerate(night.all_remarks(), 1):
        if remark.outcome:
            title = f"{remark.outcome} ({number})"
            add_result(results, remark.rig, OUTSIDE, title, remark.outcome, remark.text)
        else:
            facts[f"Note {number}"] = f"{remark.rig}: {remark.text}"
    write_environment(results, facts)
    add_to_page(night_matrix(night, folder), results)


def _add_margins(test: dict[str, Any], trend: Trend, results: Path) -> None:
    if len(trend.nights) < 2:
        return
    # matplotlib is slow to import, and a PC without Allure draws nothing.
    from hil.report.margin_plot import margin_png

    warning, source = drift_warning(trend), f"{uuid.uuid4()}-attachment.png"
    title = f"{trend.rig}: {title_of(trend.rig, trend.test)}"
    png = margin_png(
        title,
        f"margin of {trend.check} ({'points' if trend.unit == '%' else trend.unit})",
        list(zip(trend.nights, trend.firmware, trend.margins, trend.passed, strict=True)),
        trend.drift.runs if trend.drift else 0,
    )
    (results / source).write_bytes(png)
    plot = {"name": f"Margins: {trend.check}", "source": source, "type": "image/png"}
    name = f"DRIFT: {warning}" if warning else f"The margin of {trend.check} over the nights"
    test.setdefault("steps", []).append({"name": name, "status": "passed", "attachments": [plot]})
