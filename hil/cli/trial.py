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

from hil.errors import InputError


@dataclass
class Trial:
    """The tests of one run, by outcome. Only a failed one catches a defect, not a broken one."""

    rig: str
    failed: list[str] = field(default_factory=list)
    broken: list[str] = field(default_factory=list)
    passed: list[str] = field(default_factory=list)
    messages: dict[str, str] = field(default_factory=dict)
    """Of the tests that failed or are broken."""

    def __str__(self) -> str:
        if self.failed:
            return ", ".join(self.failed)
        if self.broken:
            return f"broken, not failed: {', '.join(self.broken)}"
        return f"{len(self.passed)} passed"


def try_defect(workspace: Path, defect: str | None, rig: str, selection: str, seed: int) -> Trial:
    trial = Trial(rig)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        options = ["--rig", f"rigs/{rig}.yaml", "-k", selection, f"--seed={seed}"]
        options += [f"--reports={folder}", "-p", "no:cacheprovider", "-p", "no:allure_pytest", "-q"]
        options += ["--defect", defect] if defect else []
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
            checks = [p.get("value", "") for p in case.iter("property") if p.get("name") == "check"]
            for told in (*case.iter("failure"), *case.iter("error")):
                trial.messages[name] = told.text or told.get("message", "")
            if any(json.loads(check)["outcome"] == "failed" for check in checks):
                trial.failed.append(name)
            elif name in trial.messages:
                trial.broken.append(name)
            elif case.find("skipped") is None:
                trial.passed.append(name)
    return trial
