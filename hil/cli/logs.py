"""What the commands that take a measured log have in common."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Literal, TypedDict

import typer

from hil.errors import InputError

if TYPE_CHECKING:
    from pathlib import Path

    from hil.importers.logs import Log

DischargeOption = Annotated[
    Literal["positive", "negative"] | None,
    typer.Option("--discharge", help="The sign of discharge in the log; by default it is found."),
]
ColumnOption = Annotated[
    list[str] | None,
    typer.Option(
        "--column",
        metavar="NAME=HEADER[:UNIT]",
        help='A column or unit that is not found, as in --column "current=Amps:mA". NAME is time, '
        "current, voltage, temperature, counter or state; HEADER may be #3 or none. Repeatable.",
    ),
]
SheetOption = Annotated[
    str | None, typer.Option("--sheet", metavar="NAME", help="The workbook's sheet with the log.")
]
SkipOption = Annotated[
    bool, typer.Option("--skip-bad-rows", help="Leave out unreadable rows, and list their lines.")
]


class LogOptions(TypedDict):
    """The arguments of `read_log` that settle what a file leaves in doubt."""

    discharge: Literal["positive", "negative"] | None
    columns: dict[str, str]
    sheet: str | None
    skip_bad_rows: bool


def log_options(
    discharge: DischargeOption, column: ColumnOption, sheet: SheetOption, skip_bad_rows: SkipOption
) -> LogOptions:
    columns: dict[str, str] = {}
    for given in column or []:
        name, _, header = given.partition("=")
        if not header.strip():
            raise InputError(f'--column is {given!r}; write it as in "current=Amps:mA"')
        if (name := name.strip().lower()) in columns:
            raise InputError(f"--column sets {name!r} twice")
        columns[name] = header
    return LogOptions(
        discharge=discharge, columns=columns, sheet=sheet, skip_bad_rows=skip_bad_rows
    )


def with_sign(options: LogOptions, discharge: Literal["positive", "negative"] | None) -> LogOptions:
    return {**options, "discharge": discharge}


def say(text: str, *, err: bool = True) -> None:
    """Print one line, without the control characters that a file's name or header may hold."""
    typer.echo("".join(mark if mark.isprintable() else " " for mark in text), err=err)


def say_how_read(log: Log) -> None:
    say(f"{log.path}: {len(log.time_s)} rows")
    for note in log.notes:
        say(f"  {note}")


def check_temperature(path: Path, log: Log, assumed_c: float) -> None:
    """Refuse what the model's tables do not reach, and say when `assumed_c` stands in."""
    import numpy as np

    from hil.battery.model import TABLE_GRID_C

    coldest_c, hottest_c = TABLE_GRID_C[[0, -1]]
    takes = f"the model takes {coldest_c:g} to {hottest_c:g} °C"
    if not coldest_c <= assumed_c <= hottest_c:
        raise InputError(f"--temperature is {assumed_c:g}; {takes}")
    if log.temperature_c is None:
        say(f"  no temperature, so the cell is taken to be at {assumed_c:g} °C")
    elif not coldest_c <= (typical_c := np.nanmedian(log.temperature_c)) <= hottest_c:
        raise InputError.at(path, f"is at {typical_c:g} °C; {takes}")
