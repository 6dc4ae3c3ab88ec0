"""The picture of a graded population: a panel for each group."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hil.arrays import Floats
from hil.battery.graded_table import Group
from hil.battery.grading import GRADES
from hil.report.plot import STYLE
from hil.report.text import one_line

# Shapes as well as colours, for print and for the colour-blind.
_LOOKS = (("#d55e00", "v"), ("#8c8c8c", "o"), ("#0072b2", "^"))
_MOST_PANELS = 12


def save_grade_plot(groups: Sequence[Group], x_label: str, y_label: str, path: Path) -> None:
    largest = sorted(groups, key=lambda group: -len(group.rows))[:_MOST_PANELS]
    shown = [group for group in groups if group in largest]
    columns = min(len(shown), 3)
    rows = math.ceil(len(shown) / columns)
    with style.context(STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")
        size = (8, 6) if columns == 1 else (5 * columns, 4.2 * rows)
        figure = Figure(figsize=size, dpi=100, layout="constrained")
        if len(shown) < len(groups):
            figure.suptitle(f"The {len(shown)} largest of {len(groups)} groups", weight="bold")
        for number, group in enumerate(shown, 1):
            panel = figure.add_subplot(rows, columns, number)
            panel.set(xlabel=one_line(x_label, 50), ylabel=one_line(y_label, 50))
            _draw(panel, group)
        figure.savefig(path, format="png")


def _draw(panel: Axes, group: Group) -> None:
    x, y = _in_view(group.capacity), _in_view(group.second)
    grades, area = group.grading.grade, 24 if len(x) < 300 else 9
    for grade, (color, marker) in reversed(list(enumerate(_LOOKS))):
        own = grades == grade
        label = f"{GRADES[grade]}: {own.sum()}"
        panel.scatter(x[own], y[own], area, color, marker=marker, linewidths=0, label=label)
    if (far := (x != group.capacity) | (y != group.second)).any():
        panel.plot(x[far], y[far], "s", color="k", mfc="none", mew=0.6, label="further out")
    name = f"{one_line(group.name, 40)}: " if group.name else ""
    panel.set(title=f"{name}{len(x)} cells", axisbelow=True)
    panel.grid(color="#d0d0d0", linewidth=0.5)
    # Below the panel, where it hides no cell.
    panel.legend(fontsize=8, loc="upper center", bbox_to_anchor=(0.5, -0.14), ncols=4)


def _in_view(values: Floats) -> Floats:
    """The values with far outliers clipped, since one would squeeze the rest into a line."""
    low, high = np.percentile(values, (10, 90))
    reach = 12 * (high - low)
    return np.clip(values, low - reach, high + reach) if reach else values
