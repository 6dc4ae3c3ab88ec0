"""`hil estimate`."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Annotated, Literal

import typer

from hil.cli.logs import (
    ColumnOption,
    DischargeOption,
    SheetOption,
    SkipOption,
    check_temperature,
    log_options,
    say,
    say_how_read,
)
from hil.cli.options import CellArgument, TableOption, TemperatureOption
from hil.errors import InputError

# A guess outside these shares of the cell file's capacity is another cell, or another unit.
_POSSIBLE_CAPACITY = (0.2, 2.0)
# Each quantity, its unit, and the decimals that it is written with.
_COLUMNS = (
    ("soc", "pct", 3),
    ("capacity", "ah", 6),
    ("soh", "pct", 3),
    ("i_max", "a", 4),
    ("time_to_limit", "s", 1),
)


def estimate(
    cell_file: CellArgument,
    log_file: Annotated[
        Path, typer.Argument(metavar="LOG", help="A log of one cell's current and voltage.")
    ],
    output: TableOption,
    initial_soc: Annotated[
        float | None, typer.Option(metavar="PCT", help="A guess of the SOC at the log's start.")
    ] = None,
    capacity_ah: Annotated[
        float | None,
        typer.Option(metavar="AH", help="A guess of the capacity; by default the cell file's."),
    ] = None,
    horizon_s: Annotated[
        float, typer.Option(metavar="S", help="How long I_max must be held.")
    ] = 100.0,
    cap_a: Annotated[
        float | None, typer.Option(metavar="A", help="The rated current, which caps I_max.")
    ] = None,
    hold: Annotated[
        Literal["power", "current"], typer.Option(help="What time-to-limit takes to stay as it is.")
    ] = "power",
    temperature: TemperatureOption = 25.0,
    discharge: DischargeOption = None,
    column: ColumnOption = None,
    sheet: SheetOption = None,
    skip_bad_rows: SkipOption = False,
) -> None:
    """Write SOC, capacity, SOH, I_max and time-to-limit for each row of a log."""

    from hil.battery.cell import load_cell
    from hil.battery.fit import CellLog
    from hil.estimators.whole_log import estimate_log
    from hil.files.table import write_csv
    from hil.importers.logs import read_log

    cell = load_cell(cell_file)
    least_ah, most_ah = (share * cell.capacity_ah for share in _POSSIBLE_CAPACITY)
    _check("--initial-soc", initial_soc, 0, 100, "per cent")
    _check("--capacity-ah", capacity_ah, least_ah, most_ah, "Ah for this cell")
    _check("--horizon-s", horizon_s, 0.1, 86400, "seconds")
    _check("--cap-a", cap_a, 0.001, math.inf, "amperes")
    options = log_options(discharge, column, sheet, skip_bad_rows)
    log = read_log(log_file, for_model=True, **options)
    say_how_read(log)
    if log.voltage_v is None:
        raise InputError.at(log_file, "has no voltage column, and the estimates need one")
    check_temperature(log_file, log, temperature)

    found = estimate_log(
        cell,
        CellLog(str(log_file), log.time_s, log.current_a, log.voltage_v, log.temperature_c, log.ah),
        initial_soc_pct=initial_soc,
        initial_capacity_ah=capacity_ah,
        assumed_c=temperature,
        horizon_s=horizon_s,
        cap_a=cap_a or math.inf,
        hold=hold,
    )
    for note in found.notes:
        say(note)
    values, uncertainties = {"time_s": log.time_s}, {}
    for name, unit, decimals in _COLUMNS:
        one = getattr(found, f"{name}_{unit}")
        values[f"{name}_{unit}"] = one.values.round(decimals)
        uncertainties[f"{name}_uncertainty_{unit}"] = one.uncertainty.round(decimals)
    write_csv(output, values | uncertainties, inputs=[cell_file, log_file])
    soc, capacity, soh = found.soc_pct, found.capacity_ah, found.soh_pct
    say(
        f"At the end: SOC {soc.values[-1]:.1f} ± {soc.uncertainty[-1]:.1f} %, "
        f"capacity {capacity.values[-1]:.3f} ± {capacity.uncertainty[-1]:.3f} Ah, "
        f"SOH {soh.values[-1]:.1f} ± {soh.uncertainty[-1]:.1f} %. Wrote {output}",
        err=False,
    )


def _check(option: str, value: float | None, least: float, most: float, unit: str) -> None:
    if value is not None and not least <= value <= most:
        span = f"at least {least:g}" if math.isinf(most) else f"from {least:.5g} to {most:.5g}"
        raise InputError(f"{option} is {value:g}; give {unit}, {span}")
