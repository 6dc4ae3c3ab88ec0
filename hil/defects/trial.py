"""One run of pytest on a virtual rig, read back from its JUnit file."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
from dataclasses import dataclass, field
from pathlib import Path
from xml.etree import ElementTree

from hil.errors import InputError, RigError
from hil.report.junit import NOTHING_JUDGED, STOPPED_AT_A_FAILURE


@dataclass
class Trial:
    """The tests of one run, by outcome. Only a failed one catches a defect, not a broken one."""

    rig: str
    failed: list[str] = field(default_factory=list)
    broken: list[str] = field(default_factory=list)
    passed: list[str] = field(default_factory=list)
    messages: dict[str, str] = field(default_factory=dict)
    """Of the tests that failed or are broken."""
    node_ids: dict[str, str] = field(default_factory=dict)

    def __str__(self) -> str:
        if self.failed:
            return ", ".join(self.failed)
        if self.broken:
            return f"broken, not failed: {', '.join(self.broken)}"
        return f"{len(self.passed)} passed"


def try_defect(workspace: Path, defect: str | None, rig: str, selection: str, seed: int) -> Trial:
    """Run the cases that a -k expression selects on a shipped rig, with a seeded defect or none."""
    options = ["-k", selection, *(["--defect", defect] if defect else [])]
    return run_cases(workspace, Path("rigs", f"{rig}.yaml"), rig, seed, options)


def run_cases(workspace: Path, rig_file: Path, rig: str, seed: int, chosen: list[str]) -> Trial:
    """Run pytest with these further options. A run that was cut short is an error."""
    trial = Trial(rig)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        options = [f"--rig={rig_file}", f"--seed={seed}", f"--reports={folder}", *chosen, "-q"]
        options += ["-p", "no:cacheprovider", "-p", "no:allure_pytest", "-p", "no:xdist"]
        options += ["-o", "junit_family=xunit1"]
        ended = subprocess.run(
            [sys.executable, "-m", "pytest", *options],
            cwd=workspace,
            env={**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
            capture_output=True,
            text=True,
            errors="replace",
            check=False,
        )
        results = Path(folder, "junit.xml")
        if ended.returncode not in (0, 1, 3, 5) or not results.exists():
            raise InputError(
                f"pytest could not run: {(ended.stdout + ended.stderr).strip()[-600:]}"
            )
        for case in ElementTree.parse(results).iter("testcase"):
            name = case.get("name", "").removeprefix("test_")
            name = name.replace(f"[{rig}]", "").replace(f"{rig}-", "").replace(f"-{rig}]", "]")
            if file := case.get("file"):
                trial.node_ids[name] = f"{Path(file).as_posix()}::{case.get('name')}"
            checks = [p.get("value", "") for p in case.iter("property") if p.get("name") == "check"]
            for told in (*case.iter("failure"), *case.iter("error")):
                trial.messages[name] = told.text or told.get("message", "")
            if any(json.loads(check)["outcome"] == "failed" for check in checks):
                trial.failed.append(name)
            elif name in trial.messages and not case.get("file"):
                remark = trial.messages.pop(name)
                if NOTHING_JUDGED in remark or STOPPED_AT_A_FAILURE in remark:
                    continue
                raise RigError(f"pytest did not finish: {ended.stdout.strip()[-600:]}")
            elif name in trial.messages:
                trial.broken.append(name)
            elif case.find("skipped") is None:
                trial.passed.append(name)
    return trial
