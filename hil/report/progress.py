"""Progress bars that borrow the lines below the cursor, and give them back."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

from rich.console import Console
from rich.control import Control
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from hil.report.text import one_line


@contextmanager
def progress_bars(fractions: Callable[[], Mapping[str, float]], column: int = 0) -> Iterator[None]:
    """Show a bar for each label that `fractions` gives. `column` is where the cursor stands."""
    console = Console(stderr=True)
    if not console.is_interactive:
        yield
        return

    def bars() -> Table:
        table = Table.grid(padding=(0, 1))
        for label, done in fractions().items():
            table.add_row(Text(one_line(label, 44)), ProgressBar(1, done, 26), f"{done:4.0%}")
        if not table.rows:
            table.add_row(" ")
        return table

    if column:
        console.line()
    try:
        with Live(
            get_renderable=bars,
            console=console,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
        ):
            yield
    finally:
        if column:
            console.control(Control.move_to_column(column % console.width, y=-1))
