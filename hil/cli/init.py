"""`hil init`."""

from pathlib import Path
from typing import Annotated

import typer

from hil.workspace import write_workspace


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Made if it does not exist.")],
) -> None:
    """Write a workspace in which pytest runs. No file is overwritten."""
    names = write_workspace(folder)
    shown = typer.format_filename(folder)
    typer.echo(f"Wrote {len(names)} files to {shown}. Run pytest there to try the virtual rigs.")
