"""Arguments that several commands declare alike."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

CellArgument = Annotated[Path, typer.Argument(metavar="CELL", help="A cell file.")]
TableOption = Annotated[
    Path, typer.Option("--output", "-o", metavar="CSV", help="The table to write.")
]
TemperatureOption = Annotated[
    float,
    typer.Option("--temperature", metavar="C", help="The cell's temperature, if the log has none."),
]
