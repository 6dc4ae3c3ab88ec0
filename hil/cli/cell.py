"""`hil cell`."""

from __future__ import annotations

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hil.cli.cell_output import plot_path_beside
from hil.cli.logs import say

if TYPE_CHECKING:
    from hil.battery.datasheet.making import SheetCell


def cell(
    sheet: Annotated[
        Path, typer.Argument(metavar="SHEET", help="A YAML file with the datasheet's figures.")
    ],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="CELL", help="The cell file to write.")
    ],
) -> None:
    """Make a cell file from a datasheet, and plot what was given and borrowed beside it."""
    from hil.battery.cell import save_cell
    from hil.battery.datasheet.making import cell_from_datasheet
    from hil.files import replacing
    from hil.importers.curves import read_datasheet
    from hil.report.datasheet_plot import save_datasheet_plot

    given = read_datasheet(sheet)
    named = (*given.figures.curves, given.figures.ocv)
    inputs = [sheet, *(entry.file for entry in named if entry)]
    plot = plot_path_beside(output, inputs)
    command = shlex.join(["hil", "cell", sheet.name, "-o", output.name])
    made = cell_from_datasheet(given, name=output.stem, command=command)
    # The plot takes its place only once the cell has, so a failure leaves the old pair.
    with replacing(plot, inputs=inputs) as scratch:
        save_datasheet_plot(made, scratch)
        save_cell(made.cell, output)
    for line in [*_summary(made), "", f"Wrote {output} and {plot}"]:
        say(line, err=False)


def _summary(made: SheetCell) -> list[str]:
    cell = made.cell
    assert cell.datasheet
    assert cell.accuracy
    lines = [
        f"{cell.name}: {cell.capacity_ah:g} Ah, {cell.min_voltage_v:g} to {cell.max_voltage_v:g} V",
        *("", "Given:"),
        *(f"  {what}" for what in cell.datasheet.given),
        *("", f"Borrowed from {cell.datasheet.lender}:"),
        *(f"  {what}" for what in cell.datasheet.borrowed),
    ]
    if made.scores:
        lines += ["", "The cell against each curve (RMSE, without the last 15 %):"]
        lines += [f"{score.rmse_mv:6.1f} mV  {score.given.entry}" for score in made.scores]
    lines += [
        "",
        f"From 10 to 90 % SOC at 25 °C, the real cell is likely within "
        f"{1000 * cell.accuracy.ocv_v:.0f} mV at rest, and within a factor of "
        f"{1 + cell.accuracy.resistance_pct / 100:.2f} in resistance.",
    ]
    if match := cell.matched:
        lines.append("The OCV is the firmware's, so this cell cannot judge the firmware's table.")
        if match.first_gap_v is not None:
            lines.append(
                f"The table is farthest from the curves' OCV at {match.first_gap_soc_pct:g} % SOC: "
                f"{1000 * match.first_gap_v:+.0f} mV."
            )
    return lines
