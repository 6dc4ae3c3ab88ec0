"""The `hil` command. Each command imports what is heavy inside its function."""

from __future__ import annotations

import io
import sys
import traceback
from contextlib import suppress
from typing import Annotated

import typer

from hil.cli.cell import cell
from hil.cli.check import check
from hil.cli.compare import compare
from hil.cli.convert import convert
from hil.cli.decode import decode
from hil.cli.defects import defects
from hil.cli.estimate import estimate
from hil.cli.feed import feed
from hil.cli.fit import fit
from hil.cli.grade import grade
from hil.cli.init import init
from hil.cli.judge import judge
from hil.cli.match import match
from hil.cli.nightly import PASSING_OPTIONS_ON, NightlyCommand, nightly
from hil.cli.report import report
from hil.cli.serve import serve
from hil.cli.simulate import simulate
from hil.cli.soh import soh_app
from hil.errors import HilError, InputError, of_the_pc, silence_lost_output

app = typer.Typer(
    help="The work around a BMS test rig. The tests themselves are run by pytest.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    *(init, check, match, serve, defects),
    *(convert, cell, fit, simulate, estimate, grade),
    *(decode, judge, feed, report, compare),
):
    app.command()(command)
app.command(cls=NightlyCommand, context_settings=PASSING_OPTIONS_ON)(nightly)
app.add_typer(soh_app, name="soh")


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        typer.echo(f"bms-hil {version('bms-hil')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Holds the options that belong to no command."""


def main(arguments: list[str] | None = None) -> None:
    # A name may hold letters that the terminal's code page lacks.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(arguments, prog_name="hil")
    except SystemExit as leaving:
        # typer ends with 1 on a closed pipe, and here 1 means that the BMS failed.
        if isinstance(leaving.__context__, BrokenPipeError):
            sys.exit(HilError.exit_status)
        raise
    except Exception as error:
        reported = _as_hil_error(error)
        with suppress(OSError):
            typer.echo(f"hil: {reported}", err=True)
        silence_lost_output()
        sys.exit(reported.exit_status)


def _as_hil_error(error: Exception) -> HilError:
    if isinstance(error, HilError):
        return error
    if reported := of_the_pc(error):
        return reported
    if isinstance(error, OSError) and error.filename is not None:
        return InputError.at(error.filename, f"cannot be used: {error.strerror}")
    return HilError("".join(["an error in bms-hil itself\n", *traceback.format_exception(error)]))
