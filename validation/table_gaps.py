"""A healthy virtual BMS whose tables differ from the rig's cell, before and after the remedy."""

from __future__ import annotations

import os
import re
import statistics
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import yaml

from hil.defects.trial import Trial, try_defect
from hil.workspace import write_workspace

HEADER = (
    "The BMS's tables",
    "Passed, inconclusive, failed",
    "Name the gap",
    "Remedy that they name",
    "After it",
)
GAPS = [
    *((f"{mv:+d} mV", {"ocv_offset_v": mv / 1000}) for mv in (-30, -20, -10, 10, 20, 30)),
    *((f"{pct:+d} % of resistance", {"resistance_factor": 1 + pct / 100}) for pct in (-20, 20)),
]
_NAMES_A_GAP = re.compile(r"mV (above|below)|% (more|less) resistance")
_FACTOR = re.compile(r"pack\.resistance_factor: ([\d.]*\d)")


def _counts(trial: Trial) -> str:
    return f"{len(trial.passed)}, {len(trial.broken)}, {len(trial.failed)}"


def _row(label: str, gap: dict[str, float]) -> tuple[str, ...]:
    with tempfile.TemporaryDirectory() as name:
        lab = Path(name)
        write_workspace(lab)
        path = lab / "rigs/virtual-ev.yaml"
        rig: dict[str, Any] = yaml.safe_load(path.read_text(encoding="utf-8"))
        rig["virtual_bms"] = {"calibrated_for": {"cell": rig["pack"]["cell"], **gap}}

        def trial() -> Trial:
            path.write_text(yaml.safe_dump(rig), encoding="utf-8")
            return try_defect(lab, None, path.stem, "", 0)

        before = trial()
        told = list(before.messages.values())
        naming = [message for message in told if _NAMES_A_GAP.search(message)]
        remedies = []
        print(f"{label}: failed: {before.failed}", file=sys.stderr)
        factors = [float(found) for each in naming for found in _FACTOR.findall(each)]
        if sum("OCV table l" in message for message in naming) > len(factors):
            command = ["match", "--rig", str(path), "-o", "rigs/cells/matched.yaml"]
            subprocess.run([sys.executable, "-m", "hil.cli", *command], cwd=lab, check=True)
            rig["pack"]["cell"] = "cells/matched.yaml"
            remedies.append("`hil match`")
        elif factors:
            rig["pack"]["resistance_factor"] = factor = statistics.median_low(factors)
            remedies.append(f"`resistance_factor: {factor:g}`")
        after = trial() if remedies else None
    for message in (*set(told) - set(naming), *(after.messages.values() if after else ())):
        print(f"{label}: {message}", file=sys.stderr)
    named = f"{len(naming)} of {len(told)}" if told else ""
    return label, _counts(before), named, "".join(remedies), _counts(after) if after else ""


def rows() -> list[tuple[str, ...]]:
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return list(pool.map(lambda gap: _row(*gap), GAPS))
