"""`hil report`."""

from pathlib import Path
from typing import Annotated

import typer

from hil.errors import InputError
from hil.workspace import workspace_of


def report(
    results: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The Allure results that pytest wrote.")
    ] = None,
    night: Annotated[
        str | None, typer.Option(metavar="NAME", help="A night's name, or its start.")
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Default: reports/index.html."),
    ] = None,
) -> None:
    """Make one HTML page of the last run or night. It opens with no network."""
    from hil.nightly.history import History
    from hil.report.page import NoAllureError, write_page

    if results and night:
        raise InputError("give --results or --night, not both")
    workspace = workspace_here()
    reports = workspace / "reports" if workspace and workspace != Path.cwd() else Path("reports")
    output = output or reports / "index.html"
    try:
        if night := night or (None if results else _night_that_came_last(reports)):
            from hil.nightly.page import write_night_page

            write_night_page(reports, History(reports).find(night), output)
        else:
            write_page(results or reports / "allure-results", output)
    except NoAllureError as error:
        # A rig PC without Node.js is no fault of the run.
        typer.echo(f"hil: {error}", err=True)
    else:
        typer.echo(typer.format_filename(output))


def workspace_here() -> Path | None:
    return workspace_of(Path("pytest.ini"))


def _night_that_came_last(reports: Path) -> str | None:
    """The last night's name, or None if a plain pytest wrote its results later."""
    from hil.nightly.folders import JOURNAL, JUNIT, NIGHTS
    from hil.nightly.history import History

    def written_s(folder: Path, *patterns: str) -> float:
        paths = (path for pattern in patterns for path in folder.glob(pattern))
        return max((path.stat().st_mtime for path in paths), default=0.0)

    pytest_s = written_s(reports, "allure-results/*-result.json")
    nights = [(written_s(f, JUNIT, f"*/{JOURNAL}"), f.name) for f in reports.glob(f"{NIGHTS}/*")]
    later = [name for at_s, name in sorted(nights) if at_s > pytest_s]
    # One that never started is in no history.
    started = History(reports).names() if later else []
    return next((name for name in reversed(later) if name in started), None)
