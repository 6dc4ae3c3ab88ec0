"""`hil check`."""

from __future__ import annotations

import math
import signal
import subprocess
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hil.cli.logs import say
from hil.errors import InputError, RigError
from hil.stop_signals import on_stop_signals

if TYPE_CHECKING:
    from hil.rig.survey import Survey

RigFile = Annotated[Path, typer.Option("--rig", metavar="FILE", help="A rig file.")]


def check(
    rig_file: RigFile,
    seconds: Annotated[float, typer.Option(metavar="S", help="How long to watch.")] = 5.0,
    listen_only: Annotated[
        bool, typer.Option("--listen-only", help="Write nothing, not even a resting pack.")
    ] = False,
    rehearse: Annotated[
        bool, typer.Option("--rehearse", help="Put the virtual bench behind the rig file.")
    ] = False,
) -> None:
    """Reach each link, show each mapped value live, and list what can run. It drives no load."""
    from rich.console import Console
    from rich.live import Live
    from rich.text import Text

    from hil.files.text import printable
    from hil.judge.limits import load_limits
    from hil.replay.memory import PackMemory
    from hil.rig.diagnosis import problems
    from hil.rig.file import ListeningFile
    from hil.rig.rig import load_rig
    from hil.rig.survey import survey
    from hil.rig.zeroing import unconfirmed_zeros
    from hil.workspace import workspace_of

    if not 0 < seconds < math.inf:
        raise InputError(f"--seconds is {seconds:g}; give a time above 0")
    rig = load_rig(rig_file, rehearse=rehearse, listen_only=listen_only)
    lacks = rig.file.lacks if isinstance(rig.file, ListeningFile) else []
    for warning in rig.warnings:
        say(f"Warning: {warning}", err=False)
    load_limits(rig.file.limits)
    workspace = workspace_of(rig_file)
    stored_pct = PackMemory(rig, workspace and workspace / "reports" / "pack-state").load()
    soc_pct = None if listen_only else 50.0 if stored_pct is None else stored_pct
    say(
        f"{rig.label}: {'listening' if listen_only else 'a resting pack'} for {seconds:g} s",
        err=False,
    )
    with (
        on_stop_signals(signal.default_int_handler),
        Live(console=Console(stderr=True), transient=True) as live,
    ):
        found = survey(
            rig,
            seconds,
            soc_pct,
            lambda now: live.update(Text("\n".join(map(printable, _table(now))))),
        )
    for line in _table(found):
        say(line, err=False)
    if lacks:
        say(f"To run tests, the rig file needs {', '.join(lacks)} too.", err=False)
    elif workspace:
        plan = ["--plan", "-qq", "-rN", "-p", "no:cacheprovider", "--rig", str(rig_file.resolve())]
        sys.stdout.flush()
        subprocess.run([sys.executable, "-m", "pytest", *plan], cwd=workspace, check=False)
    else:
        say("No workspace holds this rig file, so its test cases are not listed.")
    for line in unconfirmed_zeros(rig) if found.presented else ():
        say(line, err=False)
    found_problems = problems(found)
    for line in found_problems or ["No problem was found."]:
        say(f"PROBLEM: {line}" if found_problems else line, err=False)
    if found_problems:
        raise typer.Exit(RigError.exit_status)


def _table(found: Survey) -> list[str]:
    lines = []
    for device, role in found.rig.roles.items():
        state = "NOT REACHED" if role.link not in found.heard else "reached"
        address = (
            "the virtual bench" if found.rig.virtual else found.rig.file.links[role.link].address
        )
        lines.append(f"{device} on link {role.link} ({address}): {state}")
        for quantity in role.map.signals:
            value = found.latest.get((device, quantity))
            shown = (
                "nothing" if value is None else "not ready" if math.isnan(value) else f"{value:.5g}"
            )
            per_s = found.samples[device, quantity] / max(found.elapsed_s, 1e-9)
            cells = "least" if "series" in found.rig.file.pack.model_fields_set else "first"
            name = f"{cells} {quantity}" if quantity == "cell_voltage_v" else quantity
            lines.append(f"  {name:<22}{shown:>10}{per_s:8.1f} a second")
    return lines
