"""`hil grade`."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from hil.cli.logs import say
from hil.errors import InputError

if TYPE_CHECKING:
    from hil.battery.graded_table import GradedTable, Group, Second

_REASONS_SHOWN = 10
_FEW_CELLS = 10


def grade(
    table_file: Annotated[
        Path, typer.Argument(metavar="TABLE", help="CSV or xlsx, with a row for each cell.")
    ],
    capacity: Annotated[str, typer.Option(metavar="COL", help="The column of capacities.")],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="CSV", help="The table to write, or an xlsx.")
    ],
    ocv: Annotated[
        str | None, typer.Option(metavar="COL", help="The second input: rested voltages.")
    ] = None,
    resistance: Annotated[
        str | None, typer.Option(metavar="COL", help="The second input: resistances.")
    ] = None,
    good: Annotated[
        Literal["high", "low"] | None,
        typer.Option(help="The second input's good end; by default high OCV, or low resistance."),
    ] = None,
    group: Annotated[
        str | None, typer.Option(metavar="COL", help="Grade within each value of this column.")
    ] = None,
    sheet: Annotated[
        str | None, typer.Option(metavar="NAME", help="The workbook's sheet; by default the first.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="PNG", help="The picture; by default beside the table.")
    ] = None,
) -> None:
    """Grade cells as low, medium or high, by capacity and by OCV or resistance."""
    from hil.battery.graded_table import grade_table
    from hil.files import replacing
    from hil.files.sheet import read_table, write_table

    second = resistance if ocv is None else ocv
    if second is None or None not in (ocv, resistance):
        raise InputError("give one second input: either --ocv COL or --resistance COL")
    kind: Second = "resistance" if ocv is None else "ocv"
    good = good or ("high" if kind == "ocv" else "low")
    if output.is_dir():
        raise InputError.at(output, "is a folder; name the table to write")
    plot = plot or output.with_suffix(".png")
    if plot.suffix.lower() != ".png" or plot.resolve() == output.resolve():
        raise InputError.at(plot, "the picture needs a name of its own that ends in .png")

    table = read_table(table_file, sheet)
    say(f"{table_file}: {len(table.rows)} rows")
    for note in table.notes:
        say(f"  {note}")
    graded = grade_table(table, capacity, second, kind, high_is_good=good == "high", group=group)
    for warning in _warnings(graded, second, good):
        say(f"warning: {warning}")

    from hil.report.grade_plot import save_grade_plot

    with replacing(plot, inputs=[table_file]) as scratch:
        save_grade_plot(graded.groups, capacity, f"{second} ({good} is good)", scratch)
        write_table(output, graded.text_rows(), inputs=[table_file])
    for each in graded.groups:
        say(_summary(each), err=False)
    say(f"{len(graded.reasons)} ungraded. Wrote {output} and {plot}", err=False)


def _summary(group: Group) -> str:
    low, medium, high = ((group.grading.grade == grade).sum() for grade in range(3))
    return f"{_prefix(group)}{low} low, {medium} medium, {high} high"


def _prefix(group: Group) -> str:
    return f"{group.name}: " if group.name else ""


def _warnings(graded: GradedTable, second: str, good: str) -> Iterator[str]:
    for row, reason in list(graded.reasons.items())[:_REASONS_SHOWN]:
        yield f"line {graded.table.lines[row]} is ungraded: {reason}"
    if (more := len(graded.reasons) - _REASONS_SHOWN) > 0:
        yield f"and {more} more; see the column 'reason'"
    for group in graded.groups:
        yield from (_prefix(group) + warning for warning in _group_warnings(group, second, good))


def _group_warnings(group: Group, second: str, good: str) -> Iterator[str]:
    import numpy as np

    inputs = {"the capacity": group.capacity, second: group.second}
    constant = [name for name, values in inputs.items() if np.ptp(values) == 0]
    for name in constant:
        yield f"{name} is the same for every cell, so it counts as medium"
    if len(group.rows) < _FEW_CELLS:
        yield f"only {len(group.rows)} cells; a grade says no more than where a cell lies in them"
        return
    small, large = np.percentile(group.capacity, (10, 90))
    if large > 2 * small:
        yield f"capacities spread from {small:g} to {large:g}; use --group if the types differ"
    if not constant:
        ranks = [np.searchsorted(np.sort(values), values) for values in inputs.values()]
        correlation = np.corrcoef(ranks[0], ranks[1])[0, 1]
        if (correlation if good == "high" else -correlation) < -0.5:
            yield (
                f"a {good} {second} counts as good, but goes with a low capacity (rank "
                f"correlation {correlation:+.2f}); consider --good "
                + ("low" if good == "high" else "high")
            )
