"""`hil init`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from hil.workspace import write_workspace


class Example(StrEnum):
    """The folders of examples/."""

    C = "c"
    PYTHON = "python"


_NEXT = {
    None: "Run pytest there to try the virtual rigs.",
    Example.C: "There, run: make -C firmware && pytest --rig rigs/gauge-c.yaml",
    Example.PYTHON: "There, run: pytest --rig rigs/counter.yaml",
}


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Made if it does not exist.")],
    firmware: Annotated[
        Example | None,
        typer.Option(help="Add an example firmware and its rigs. DIR may be a workspace already."),
    ] = None,
) -> None:
    """Write a workspace in which pytest runs. No file is overwritten."""
    names = write_workspace(folder, firmware)
    typer.echo(f"Wrote {len(names)} files to {typer.format_filename(folder)}. {_NEXT[firmware]}")
