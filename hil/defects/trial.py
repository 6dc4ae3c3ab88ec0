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
    node_ids: list[str] = field(default_factory=list)
    """Of all tests that ran or were skipped."""
    unpassed_node_ids: list[str] = field(default_factory=list)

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
            if case.get("file"):
                trial.node_ids.append(_node_id(case))
            checks = [p.get("value", "") for p in case.iter("property") if p.get("name") == "check"]
            for told in (remarks := (*case.iter("failure"), *case.iter("error"))):
                trial.messages[name] = told.text or told.get("message", "")
            has_failed = any(json.loads(check)["outcome"] == "failed" for check in checks)
            if case.get("file") and (has_failed or remarks):
                trial.unpassed_node_ids.append(_node_id(case))
            if has_failed:
                trial.failed.append(name)
            elif remarks and not case.get("file"):
                remark = trial.messages.pop(name)
                if NOTHING_JUDGED in remark or STOPPED_AT_A_FAILURE in remark:
                    continue
                raise RigError(f"pytest did not finish: {ended.stdout.strip()[-600:]}")
            elif remarks:
                trial.broken.append(name)
            elif case.find("skipped") is None:
                trial.passed.append(name)
    return trial


def _node_id(case: ElementTree.Element) -> str:
    """pytest's name for a test. JUnit's class name is the module's, and then any classes."""
    file = Path(case.get("file", ""))
    module = ".".join(file.with_suffix("").parts)
    classes = case.get("classname", "").partition(f"{module}.")[2].split(".")
    return "::".join(filter(None, [file.as_posix(), *classes, case.get("name")]))
