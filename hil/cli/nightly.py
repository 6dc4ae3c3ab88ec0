"""`hil nightly`."""

from __future__ import annotations

import shlex
from pathlib import Path
from typing import Annotated

import typer

from hil.cli.logs import say
from hil.errors import HilError, InputError

PASSING_OPTIONS_ON = {"allow_extra_args": True, "ignore_unknown_options": True}
_NOT_FOR_A_NIGHT = ("--reports", "--alluredir", "--plan", "--collect-only", "--co")


def nightly(
    context: typer.Context,
    rig_files: Annotated[
        list[Path] | None,
        typer.Option("--rig", metavar="FILE", help="A rig file; without any, pytest's hil_rigs."),
    ] = None,
    budget: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="Run what fits into this time on each rig, such as 10h."),
    ] = None,
    keep: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, help="Delete the folders of all but the last N nights."),
    ] = None,
) -> None:
    """Run the suite unattended, keep its history and make the page. Other options go to pytest."""
    from hil.cli.report import workspace_here
    from hil.nightly.budget import seconds_in

    budget_s = None if budget is None else seconds_in(budget)
    for option in context.args:
        if option.partition("=")[0] in _NOT_FOR_A_NIGHT:
            raise InputError(f"{option} is for pytest itself; a night goes to reports/nights/")
    workspace = workspace_here()
    if workspace is None:
        raise InputError.at(Path.cwd(), "is in no workspace; go to one, or make one: hil init DIR")
    rig_files = rig_files or _usual_rigs(workspace)

    from hil.nightly.drift import NIGHTS_SEEN
    from hil.nightly.folders import prune
    from hil.nightly.history import History
    from hil.nightly.page import write_night_page
    from hil.nightly.running import NightRun
    from hil.nightly.summary import summary, write_junit

    run = NightRun(workspace, context.args, budget_s, _say_lines)
    status = run.run(rig_files)
    reports, name = workspace / "reports", run.folder.name
    history = History(reports)
    nights = history.up_to(name, NIGHTS_SEEN)
    for line in summary(nights):
        say(line, err=False)
    # From here on, nothing changes the verdicts or their status.
    try:
        write_junit(nights[-1], reports / "junit.xml")
        for old in prune(reports, history.names(), keep) if keep else ():
            say(f"--keep {keep}: the folder of night {old} was deleted")
    except (HilError, OSError) as error:
        _say_lines(f"hil: {error}")
    try:
        write_night_page(reports, name, reports / "index.html")
        say(str(reports / "index.html"), err=False)
    except (HilError, OSError) as error:
        _say_lines(f"hil: {error}")
    raise typer.Exit(status)


def _say_lines(text: str) -> None:
    for line in text.splitlines():
        say(line)


def _usual_rigs(workspace: Path) -> list[Path]:
    import iniconfig

    from hil.files.text import read_text

    path = workspace / "pytest.ini"
    try:
        names = shlex.split(
            iniconfig.IniConfig(path, read_text(path)).get("pytest", "hil_rigs", "")
        )
    except (iniconfig.ParseError, ValueError) as error:
        raise InputError.at(path, f"cannot be read: {error}") from None
    if not names:
        raise InputError.at(path, "sets no hil_rigs; set it, or give --rig FILE")
    return [workspace / name for name in names]
