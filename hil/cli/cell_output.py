"""The two files that a command which makes a cell writes."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from hil.errors import InputError


def plot_path_beside(output: Path, inputs: Sequence[Path]) -> Path:
    """The plot's path. It refuses bad output paths now, before the long work."""
    if output.is_dir() or not output.name:
        raise InputError.at(output, "is a folder; name the cell file, such as my-cell.yaml")
    plot = output.with_suffix(".png")
    for path in (output, plot):
        if path.exists() and any(log.exists() and path.samefile(log) for log in inputs):
            raise InputError.at(path, "is also an input; choose another output file")
    # `-o` before a list of logs would otherwise cost the first of them.
    if output.suffix.lower() in (".png", ".csv", ".gz", ".tsv", ".txt", ".xlsx"):
        raise InputError.at(output, "is no name for a cell file; end it in .yaml")
    if plot.is_dir():
        raise InputError.at(plot, "is a folder, so the plot cannot be written there")
    return plot
