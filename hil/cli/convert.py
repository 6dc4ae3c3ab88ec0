"""`hil convert`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from hil.cli.logs import (
    ColumnOption,
    DischargeOption,
    SheetOption,
    SkipOption,
    log_options,
    say,
    say_how_read,
)
from hil.cli.options import TableOption


def convert(
    log_file: Annotated[
        Path, typer.Argument(metavar="LOG", help="A cycler's export, a CSV file or a workbook.")
    ],
    output: TableOption,
    discharge: DischargeOption = None,
    column: ColumnOption = None,
    sheet: SheetOption = None,
    skip_bad_rows: SkipOption = False,
) -> None:
    """Write a log in seconds, amperes and volts, with discharge positive."""
    from hil.files.table import write_csv
    from hil.importers.logs import read_log

    log = read_log(log_file, **log_options(discharge, column, sheet, skip_bad_rows))
    say_how_read(log)
    if log.voltage_v is None:
        say('warning: no voltage was found; name its column with --column "voltage=HEADER:UNIT"')
    names = ("time_s", "current_a", "voltage_v", "temperature_c", "ah")
    columns = {name: values for name in names if (values := getattr(log, name)) is not None}
    write_csv(output, columns, inputs=[log_file])
    say(f"Wrote {len(log.time_s)} rows of {', '.join(columns)} to {output}", err=False)
