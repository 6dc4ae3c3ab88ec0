"""`hil nightly`."""

from __future__ import annotations

import shlex
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from hil.cli.logs import say
from hil.cli.report import workspace_here
from hil.errors import InputError, silence_lost_output

PASSING_OPTIONS_ON = {"allow_extra_args": True, "ignore_unknown_options": True}
_NOT_FOR_A_NIGHT = ("--reports", "--alluredir", "--plan", "--collect-only", "--co")


class NightlyCommand(TyperCommand):
    """A command that puts whatever keeps a night from starting into the JUnit file."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        with _reporting_a_refusal():
            return super().parse_args(ctx, args)

    def invoke(self, ctx: Any) -> Any:
        with _reporting_a_refusal():
            return super().invoke(ctx)


@contextmanager
def _reporting_a_refusal() -> Iterator[None]:
    try:
        yield
    except typer.Exit:
        raise
    except (Exception, KeyboardInterrupt) as error:
        from hil.nightly.folders import JUNIT, report_refusal

        if workspace := workspace_here():
            # typer's errors name their option only so.
            cause = getattr(error, "format_message", error.__str__)() or type(error).__name__
            reports = workspace / "reports"
            report_refusal(reports, reports / JUNIT, cause)
        raise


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
    from hil.nightly.budget import seconds_in
    from hil.nightly.whole_night import run_night

    budget_s = None if budget is None else seconds_in(budget)
    for option in context.args:
        if option.partition("=")[0] in _NOT_FOR_A_NIGHT:
            raise InputError(f"{option} is for pytest itself; a night goes to reports/nights/")
    workspace = workspace_here()
    if workspace is None:
        raise InputError.at(Path.cwd(), "is in no workspace; go to one, or make one: hil init DIR")
    rig_files = rig_files or _default_rigs(workspace)
    reports, tell = workspace / "reports", partial(_say_lines, err=False)
    status = run_night(reports, rig_files, context.args, budget_s, keep, _say_lines, tell)
    silence_lost_output()
    raise typer.Exit(status)


def _say_lines(text: str, *, err: bool = True) -> None:
    # A terminal that was closed, or a log on a full disk, must not end the night.
    with suppress(OSError):
        for line in text.splitlines():
            say(line, err=err)


def _default_rigs(workspace: Path) -> list[Path]:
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
