"""`hil fit`."""

from __future__ import annotations

import math
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hil.cli.cell_output import plot_path_beside
from hil.cli.logs import (
    ColumnOption,
    DischargeOption,
    LogOptions,
    SheetOption,
    SkipOption,
    log_options,
    say,
    say_how_read,
    with_sign,
)
from hil.errors import InputError

if TYPE_CHECKING:
    from hil.battery.fit import CellFit, CellLog


def fit(
    ocv_log: Annotated[
        Path,
        typer.Argument(metavar="OCV_LOG", help="A slow discharge (about C/20) from full to empty."),
    ],
    v_min: Annotated[float, typer.Option(metavar="V", help="The cell's lower voltage limit.")],
    v_max: Annotated[float, typer.Option(metavar="V", help="The cell's upper voltage limit.")],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="CELL", help="The cell file to write.")
    ],
    logs: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[LOG]...", help="Pulse tests and drives of the same cell."),
    ] = None,
    name: Annotated[str, typer.Option(help="The cell's name; by default the file's.")] = "",
    credit: Annotated[str, typer.Option(help="Whose measurements these are.")] = "",
    discharge: DischargeOption = None,
    column: ColumnOption = None,
    sheet: SheetOption = None,
    skip_bad_rows: SkipOption = False,
    same_cell: Annotated[
        bool, typer.Option("--same-cell", help="Fit logs that look like those of different cells.")
    ] = False,
) -> None:
    """Fit a cell file to measured logs, and plot the fit beside it."""
    from rich.console import Console

    from hil.battery.cell import save_cell
    from hil.battery.fit import fit_cell
    from hil.files import replacing
    from hil.report.fit_plot import save_fit_plot

    paths = [ocv_log, *(logs or [])]
    plot = plot_path_beside(output, paths)
    labels = _labels(paths)
    reading = log_options(discharge, column, sheet, skip_bad_rows)
    slow, *others = (_read(*pair, reading) for pair in zip(paths, labels, strict=True))
    options = {
        "--v-min": f"{v_min:g}",
        "--v-max": f"{v_max:g}",
        "--discharge": discharge,
        "--sheet": sheet,
        "--name": name,
        "--credit": credit,
        "-o": output.name,
    }
    given = [word for option, value in options.items() if value for word in (option, value)]
    given += [word for one in column or [] for word in ("--column", one)]
    given += ["--skip-bad-rows"] if skip_bad_rows else []
    given += ["--same-cell"] if same_cell else []

    say("Fitting; with long logs this takes a minute or more.")
    with Console(stderr=True).status("fitting"):
        found = fit_cell(
            slow,
            others,
            min_voltage_v=v_min,
            max_voltage_v=v_max,
            name=name or output.stem,
            credit=credit,
            command=shlex.join(["hil", "fit", *labels, *given]),
            same_cell=same_cell,
        )
    # The plot takes its place only once the cell has, so a failure leaves the old pair.
    with replacing(plot, inputs=paths) as scratch:
        save_fit_plot(found, scratch)
        save_cell(found.cell, output)
    _print_fit(found)
    say(f"Wrote {output} and {plot}", err=False)


def _labels(paths: Sequence[Path]) -> list[str]:
    """The files' names, with only as many folders as tell them apart."""
    whole = [path.absolute().parts for path in paths]
    for path, parts in zip(paths, whole, strict=True):
        if whole.count(parts) > 1:
            raise InputError.at(path, "is given twice")

    def label(parts: tuple[str, ...]) -> str:
        depth = 1
        while sum(other[-depth:] == parts[-depth:] for other in whole) > 1:
            depth += 1
        return "/".join(parts[-depth:])

    return [label(parts) for parts in whole]


def _read(path: Path, label: str, options: LogOptions) -> CellLog:
    """Read one log. Each has its own sign, so `--discharge` is for one that does not show it."""
    from hil.battery.fit import CellLog
    from hil.importers.logs import UnknownSignError, read_log

    try:
        log = read_log(path, needs_voltage=True, for_model=True, **with_sign(options, None))
    except UnknownSignError:
        if options["discharge"] is None:
            raise
        log = read_log(path, needs_voltage=True, for_model=True, **options)
    say_how_read(log)
    assert log.voltage_v is not None
    return CellLog(label, log.time_s, log.current_a, log.voltage_v, log.temperature_c, log.ah)


def _print_fit(found: CellFit) -> None:
    cell = found.cell
    lines = [
        f"{cell.name}: {cell.capacity_ah:g} Ah, {cell.min_voltage_v:g} to {cell.max_voltage_v:g} V",
        "",
        "Fit error (RMSE):",
        "  whole log  above 15 % SOC    SOC from, to  log",
    ]
    for score in found.scores:
        above_mv = score.rmse_mv(above_soc_pct=15)
        above = "-" if math.isnan(above_mv) else f"{above_mv:.1f} mV"
        start, end = (round(score.soc_pct[row]) for row in (0, -1))
        lines.append(
            f"{score.rmse_mv():8.1f} mV{above:>16}{f'{start} %, {end} %':>16}  {score.name}"
        )
    if found.notes:
        lines += ["", "What was repaired, and what the logs could not determine:"]
        lines += [f"  {note}" for note in found.notes]
    for line in [*lines, ""]:
        say(line, err=False)
