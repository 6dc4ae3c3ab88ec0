"""Every test case on the example C gauge, whose author knew neither the references nor the rig."""

from __future__ import annotations

import json
import subprocess
import sys
import tempfile
from pathlib import Path
from xml.etree import ElementTree

from hil.judge.wording import difference
from hil.workspace import write_workspace

HEADER = ("Test case", "Check", "Outcome", "Worst error", "Limit")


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
    return [_row(check) for check in checks]


def _row(check: dict[str, str]) -> tuple[str, ...]:
    test = check["test"].removeprefix("test_").replace("[gauge-c]", "")
    test = test.replace("gauge-c-", "").replace("-gauge-c", "")
    outcome = check["outcome"] if check["outcome"] == "passed" else f"**{check['outcome']}**"
    error, limit = (
        difference(float(check[key]), check["unit"], signed=True)
        for key in ("worst_error", "limit")
    )
    return f"`{test}`", f"`{check['check']}`", outcome, error, limit
