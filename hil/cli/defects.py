"""`hil defects`."""

from __future__ import annotations

import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Annotated

import typer

from hil.cli.logs import say
from hil.errors import InputError


def defects(
    names: Annotated[
        list[str] | None, typer.Argument(metavar="[NAME[=SIZE]]...", help="By default, every one.")
    ] = None,
    whole_matrix: Annotated[
        bool, typer.Option("--all", help="Run every test case on every virtual rig against each.")
    ] = False,
    only_list: Annotated[bool, typer.Option("--list", help="Only describe them.")] = False,
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="The seed of all noise.")] = 0,
) -> None:
    """Build each seeded defect into the virtual BMS, and see that a test case fails on it."""
    from hil.cli.trial import Trial, try_defect
    from hil.firmware.makes.defects import DEFECTS, faults_of
    from hil.workspace import workspace_of

    chosen = {name: DEFECTS[faults_of(name).name or ""] for name in names or DEFECTS}
    width = max(map(len, chosen))
    if only_list:
        for name, defect in chosen.items():
            say(f"{name:<{width}}  {defect}", err=False)
        return
    workspace = workspace_of(Path.cwd())
    if workspace is None:
        raise InputError("hil defects needs a workspace's test cases; run it in one (hil init)")

    def run(name: str) -> list[Trial]:
        defect = chosen[name]
        if not whole_matrix:
            return [try_defect(workspace, name, defect.rig, defect.test, seed)]
        rigs = dict.fromkeys(other.rig for other in DEFECTS.values())
        return [try_defect(workspace, name, rig, "", seed) for rig in rigs]

    survivors = 0
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        for name, trials in zip(chosen, pool.map(run, chosen), strict=True):
            is_caught = any(trial.failed for trial in trials)
            survivors += not is_caught
            for trial in trials:
                outcome = "caught" if trial.failed else "missed" if is_caught else "SURVIVED"
                say(f"{name:<{width}}  {outcome:<8}  {trial.rig:<14}  {trial}", err=False)
    say(
        f"{len(chosen) - survivors} of {len(chosen)} defects were caught by a failed test.",
        err=False,
    )
    if survivors:
        raise typer.Exit(1)
