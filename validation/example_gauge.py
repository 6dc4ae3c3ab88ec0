"""Every test case on the example C gauge, whose author knew neither the references nor the rig."""

from __future__ import annotations

import json
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from hil.judge.wording import difference
from hil.workspace import write_workspace

HEADER = ("Check", "Passed", "Inconclusive", "Failed", "The worst failure", "Its error", "Limit")


def rows() -> list[tuple[str, ...]]:
    with tempfile.TemporaryDirectory() as name:
        lab = Path(name)
        write_workspace(lab, "c")
        subprocess.run(["make", "-s", "-C", "firmware"], cwd=lab, check=True)
        command = [sys.executable, "-m", "pytest", "--rig=rigs/gauge-c.yaml"]
        ended = subprocess.run(command, cwd=lab, capture_output=True, text=True, check=False)
        assert ended.returncode in (0, 1, 3), ended.stdout
        properties = ElementTree.parse(lab / "reports/junit.xml").iter("property")
        checks = [json.loads(p.attrib["value"]) for p in properties if p.get("name") == "check"]
    names = sorted({check["check"] for check in checks})
    return [_row(name, [check for check in checks if check["check"] == name]) for name in names]


def _row(name: str, checks: list[dict[str, Any]]) -> tuple[str, ...]:
    outcomes = Counter(check["outcome"] for check in checks)
    row = f"`{name}`", *(str(outcomes[each]) for each in ("passed", "inconclusive", "failed"))
    if not (failed := [check for check in checks if check["outcome"] == "failed"]):
        return *row, "", "", ""
    worst = max(failed, key=lambda check: abs(check["worst_error"] / check["limit"]))
    test = worst["test"].removeprefix("test_").replace("[gauge-c]", "").replace("gauge-c-", "")
    sizes = (difference(worst[key], worst["unit"], signed=True) for key in ("worst_error", "limit"))
    return *row, f"`{test}`", *sizes
