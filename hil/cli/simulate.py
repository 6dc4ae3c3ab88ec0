"""`hil simulate`."""

from __future__ import annotations

import math
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hil.cli.logs import (
    ColumnOption,
    DischargeOption,
    LogOptions,
    SheetOption,
    SkipOption,
    check_temperature,
    log_options,
    say,
    say_how_read,
    with_sign,
)
from hil.cli.options import CellArgument, TableOption, TemperatureOption
from hil.errors import InputError

if TYPE_CHECKING:
    from hil.arrays import Floats
    from hil.battery.cell import Cell
    from hil.battery.fit import LogScore
    from hil.importers.logs import Log

# A real cell gives a little more than its file says, and a starting SOC is seldom exact.
_POSSIBLE_SOC_PCT = (-5.0, 105.0)
_FAR_OFF_MV = 100.0


def simulate(
    cell_file: CellArgument,
    log_file: Annotated[Path, typer.Argument(metavar="LOG", help="A log of one cell's current.")],
    initial_soc: Annotated[
        float, typer.Option(metavar="PCT", help="The SOC at the log's start, 0 to 100.")
    ],
    output: TableOption,
    temperature: TemperatureOption = 25.0,
    discharge: DischargeOption = None,
    column: ColumnOption = None,
    sheet: SheetOption = None,
    skip_bad_rows: SkipOption = False,
) -> None:
    """Write the cell model's voltage and SOC under a log's current."""
    import numpy as np

    from hil.battery.cell import load_cell
    from hil.battery.fit import CellLog
    from hil.battery.fit.scoring import score_trace
    from hil.battery.fit.traces import Alignment, whole_trace
    from hil.files.table import write_csv
    from hil.importers.logs import UnknownSignError, read_log

    if not 0 <= initial_soc <= 100:
        raise InputError(f"--initial-soc is {initial_soc:g}; give per cent, from 0 to 100")
    cell = load_cell(cell_file)
    options = log_options(discharge, column, sheet, skip_bad_rows)
    try:
        log = read_log(log_file, for_model=True, **options)
    except UnknownSignError as error:
        possible = _only_possible_reading(log_file, options, cell, initial_soc)
        if possible is None or not error.has_sign:
            raise
        log = possible
    say_how_read(log)
    check_temperature(log_file, log, temperature)

    measured_v = np.full(len(log.time_s), np.nan) if log.voltage_v is None else log.voltage_v
    trace = whole_trace(
        CellLog(str(log_file), log.time_s, log.current_a, measured_v, log.temperature_c, log.ah),
        temperature,
    )
    score = score_trace(cell, trace, Alignment(initial_soc))
    for note in (*trace.notes, *_warnings(score)):
        say(note)
    columns = {
        "time_s": log.time_s,
        "current_a": log.current_a,
        "voltage_v": score.model_v.round(6),
        "soc_pct": score.soc_pct.round(4),
    }
    write_csv(output, columns, inputs=[cell_file, log_file])
    if log.voltage_v is not None:
        above_mv = score.rmse_mv(above_soc_pct=15)
        above = "" if math.isnan(above_mv) else f", {above_mv:.1f} mV above 15 % SOC"
        say(f"Voltage RMSE: {score.rmse_mv():.1f} mV over the whole log{above}", err=False)
    say(f"SOC from {initial_soc:g} to {score.soc_pct[-1]:.1f} %. Wrote {output}", err=False)


def _only_possible_reading(
    path: Path, options: LogOptions, cell: Cell, initial_soc_pct: float
) -> Log | None:
    """The log, if one sign would overfill or overdraw the cell and the other would not."""
    import numpy as np

    from hil.importers.logs import read_log

    log = read_log(path, for_model=True, **with_sign(options, "positive"))
    drawn_pct = np.cumsum(log.current_a[1:] * np.diff(log.time_s)) / 36 / cell.capacity_ah
    positive, negative = (_is_possible(initial_soc_pct - sign * drawn_pct) for sign in (1, -1))
    if positive == negative:
        return None
    if negative:
        log = read_log(path, for_model=True, **with_sign(options, "negative"))
    why = f"as the only sign that the cell can follow from {initial_soc_pct:g} %"
    return replace(log, notes=tuple(note.replace("as given", why) for note in log.notes))


def _is_possible(soc_pct: Floats) -> bool:
    return bool(_POSSIBLE_SOC_PCT[0] <= soc_pct.min() and soc_pct.max() <= _POSSIBLE_SOC_PCT[1])


def _warnings(score: LogScore) -> list[str]:
    advice = "check --initial-soc, the sign, and that the log is of one cell of this type"
    if not _is_possible(score.soc_pct):
        low, high = score.soc_pct.min(), score.soc_pct.max()
        return [f"warning: the SOC ranges from {low:.0f} to {high:.0f} %; {advice}"]
    if score.rmse_mv(above_soc_pct=15) > _FAR_OFF_MV:
        return [f"warning: the model is far from the log's voltage; {advice}"]
    return []
