"""The picture of a match: the cell's OCV curve, the BMS's, and the gap between them."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib import style
from matplotlib.figure import Figure

from hil.battery.cell import Cell
from hil.battery.hysteresis import half_gap_v
from hil.battery.matching import JUDGED_PCT, OcvReadings
from hil.report.plot import STYLE
from hil.report.text import one_line

_CELL, _MATCHED, _MARKS = "#1a1a1a", "#e08a00", (("o", "#0b62a4"), ("v", "#a4262c"))
_LEAST_REACH_MV = 15.0


def save_match_plot(
    cell: Cell, matched: Cell, found: Mapping[str, OcvReadings], path: Path
) -> None:
    soc_pct = np.linspace(0, 100, 501)
    judged = (soc_pct >= JUDGED_PCT[0]) & (soc_pct <= JUDGED_PCT[1])
    with style.context(STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=(10, 7), dpi=100, layout="constrained")
        curves, gaps = figure.subplots(2, sharex=True)
        figure.suptitle(
            f"The BMS's OCV table and {one_line(cell.name, 60)}", size=12, weight="bold"
        )
        reach_mv = _LEAST_REACH_MV
        for each, label, colour in (
            (cell, "the rig's cell", _CELL),
            (matched, "matched", _MATCHED),
        ):
            gap_mv = 1000 * (each.ocv_v(soc_pct) - cell.ocv_v(soc_pct))
            half_mv = 1000 * half_gap_v(each, soc_pct)
            curves.plot(soc_pct, each.ocv_v(soc_pct), color=colour, linewidth=1, label=label)
            gaps.plot(soc_pct, gap_mv, color=colour, linewidth=1)
            gaps.fill_between(soc_pct, gap_mv - half_mv, gap_mv + half_mv, color=colour, alpha=0.15)
            reach_mv = max(reach_mv, (np.abs(gap_mv) + half_mv)[judged].max())
        for (name, read), (mark, colour) in zip(found.items(), _MARKS, strict=False):
            look = {"color": colour, "markersize": 4, "label": f"the BMS's, {name}"}
            curves.plot(read.soc_pct, read.voltage_v, mark, **look)
            gaps.plot(read.soc_pct, 1000 * read.gap_v(cell), mark, **look)
        curves.set(ylabel="rested voltage (V)")
        curves.legend(fontsize=8)
        gaps.set(
            xlabel="SOC (%)", ylabel="gap to the cell (mV)", ylim=(-1.5 * reach_mv, 1.5 * reach_mv)
        )
        gaps.set_title("The shaded bands are each cell's hysteresis", size=9)
        for panel in (curves, gaps):
            panel.grid(color="#d0d0d0", linewidth=0.5)
        figure.savefig(path, format="png")
