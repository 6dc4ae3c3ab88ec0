"""`hil compare`."""

from pathlib import Path
from typing import Annotated

import typer

from hil.cli.logs import say
from hil.cli.report import workspace_here
from hil.errors import InputError


def compare(
    before: Annotated[
        str | None, typer.Argument(help="A night's name, or its start. Default: the last but one.")
    ] = None,
    after: Annotated[str | None, typer.Argument(help="Default: the last night.")] = None,
    listing: Annotated[bool, typer.Option("--list", help="List the nights instead.")] = False,
) -> None:
    """Set two nights side by side: each check's outcome and margin, and the firmware."""
    from hil.nightly.history import History
    from hil.nightly.summary import comparison, described

    history = History((workspace_here() or Path()) / "reports")
    later, names = history.find(after), history.names()
    if listing:
        lines = [described(history.night(name)) for name in names]
    elif before is None and len(names) < 2:
        raise InputError.at(history.path, f"holds only one night, {later}")
    else:
        lines = comparison(history.night(history.find(before or names[-2])), history.night(later))
    for line in lines:
        say(line, err=False)
