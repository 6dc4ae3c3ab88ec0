"""`hil defects`."""

from __future__ import annotations

import os
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from pathlib import Path
from typing import Annotated
from urllib.parse import quote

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
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="The seed of all chance.")] = 0,
    generate: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Draw so many at random instead.")
    ] = None,
    rig_file: Annotated[
        Path | None,
        typer.Option(
            "--rig", metavar="FILE", help="For --generate, in place of virtual-ev-thermal."
        ),
    ] = None,
) -> None:
    """Give the virtual BMS one defect after another, and see that a test case fails on each."""
    if generate and (names or whole_matrix):
        raise InputError("--generate draws its own defects, so it takes no NAME and no --all")
    if rig_file and not generate:
        raise InputError("--rig is for --generate; each seeded defect has a rig of its own")
    if generate:
        return _sweep(generate, seed, rig_file, only_list=only_list)
    return _seeded(names, seed, whole_matrix=whole_matrix, only_list=only_list)


def _workspace() -> Path:
    from hil.workspace import workspace_of

    if (workspace := workspace_of(Path.cwd())) is None:
        raise InputError("hil defects needs a workspace's test cases; run it in one (hil init)")
    return workspace


def _sweep(count: int, seed: int, rig_file: Path | None, *, only_list: bool) -> None:
    from hil.defects.drawing import draw_defects
    from hil.defects.sweep import Sweep
    from hil.judge.limits import load_limits
    from hil.rig.rig import load_rig

    workspace = _workspace()
    rig = load_rig(rig_file or workspace / "rigs/virtual-ev-thermal.yaml")
    if not rig.virtual:
        raise InputError.at(rig.path, "is not virtual, and no defect is laid over real hardware")
    limits = load_limits(rig.file.limits).for_pack(rig.rated_capacity_ah)
    drawn = list(islice(draw_defects(rig, limits, seed), count))
    if only_list:
        for defect in drawn:
            say(str(defect), err=False)
        return
    path = workspace / "reports" / "defects" / f"{quote(rig.name, safe='')}-seed-{seed}.json"
    sweep = Sweep(workspace, rig, seed, path)
    if sweep.was_stale:
        say(f"The test cases or the rig have changed, so the results in {path} are dropped.")
    for name in sweep.unusable_tests():
        say(f"Left out, since it does not pass with no defect: {name}", err=False)
    survivors, width = [], max(len(str(defect)) for defect in drawn)
    for defect, result in zip(drawn, sweep.try_each(drawn, os.cpu_count() or 1), strict=True):
        broken = f"; broken, not failed: {', '.join(result.broken)}" * bool(result.broken)
        outcome = f"caught by {result.caught_by}" if result.caught_by else f"SURVIVED{broken}"
        say(f"{defect!s:<{width}}  {outcome}", err=False)
        survivors += [] if result.caught_by else [f"--defect {defect}{broken}"]
    caught = count - len(survivors)
    share = (
        f"{caught} of {count} defects were caught by a failed test: {100 * caught / count:.1f} %."
    )
    for line in (share + " These survived:" * bool(survivors), *survivors):
        say(line, err=False)
    if survivors:
        raise typer.Exit(1)


def _seeded(names: list[str] | None, seed: int, *, whole_matrix: bool, only_list: bool) -> None:
    from hil.defects.trial import Trial, try_defect
    from hil.firmware.makes.defects import DEFECTS, faults_of

    chosen = {name: DEFECTS[faults_of(name).name or ""] for name in names or DEFECTS}
    width = max(map(len, chosen))
    if only_list:
        for name, defect in chosen.items():
            say(f"{name:<{width}}  {defect}", err=False)
        return
    workspace = _workspace()

    rigs = list(dict.fromkeys(other.rig for other in DEFECTS.values()))
    rigs = [rig for rig in rigs if (workspace / "rigs" / f"{rig}.yaml").is_file()]
    for name in [name for name in chosen if chosen[name].rig not in rigs and not names]:
        say(f"{name:<{width}}  left out  there is no rigs/{chosen.pop(name).rig}.yaml", err=False)

    def run(name: str) -> list[Trial]:
        defect = chosen[name]
        if not whole_matrix:
            trial = try_defect(workspace, name, defect.rig, defect.test, seed)
            # A lab may have renamed its cases, or have those of an earlier release.
            return [trial if trial.node_ids else try_defect(workspace, name, defect.rig, "", seed)]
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
