"""The picture of one check's margin over the nights."""

from __future__ import annotations

import io
import math
import warnings
from collections.abc import Sequence

from matplotlib import style
from matplotlib.figure import Figure

from hil.report.plot import STYLE
from hil.report.text import one_line

_MARGIN, _DRIFT, _FAILED = "#0b5cad", "#e08a00", "#c81e1e"
_MOST_LABELS = 8


def margin_png(
    title: str, label: str, runs: Sequence[tuple[str, str | None, float, bool]], drifting: int
) -> bytes:
    """A plot of one margin over the nights, with the last `drifting` runs marked.

    Each run is its night, firmware, margin and whether it passed.
    """
    nights, firmware, margins, passed = zip(*runs, strict=True)
    places = range(len(runs))
    stride = math.ceil(len(runs) / _MOST_LABELS)
    with style.context(STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=(10, 3.4), dpi=100)
        edges = {"left": 0.085, "right": 0.96, "top": 0.83, "bottom": 0.14}
        axes = figure.subplots(gridspec_kw=edges)
        axes.axhline(0, color=_FAILED, linewidth=1, label="limit")
        axes.plot(places, margins, "o-", color=_MARGIN, markersize=4, label="margin")
        if drifting:
            last = slice(-drifting, None)
            axes.plot(places[last], margins[last], "o-", color=_DRIFT, lw=2.5, label="shrinking")
        if failed := [at for at in places if not passed[at]]:
            axes.plot(failed, [margins[at] for at in failed], "X", c=_FAILED, ms=9, label="failed")
        if changes := [at - 0.5 for at in places[1:] if firmware[at] != firmware[at - 1]]:
            axes.vlines(changes, *axes.get_ylim(), "#999999", "dotted", label="other firmware")
        ticks = places[::-stride]
        axes.set_xticks(ticks, [_tick(nights[at], firmware[at]) for at in ticks])
        axes.set_ylabel(one_line(label, 40))
        axes.set_title(one_line(title, 110), loc="left", fontsize=10, pad=24)
        axes.grid(axis="y", color="#d0d0d0", linewidth=0.5)
        axes.legend(loc="lower left", bbox_to_anchor=(-0.01, 0.98), ncols=5, frameon=False)
        png = io.BytesIO()
        figure.savefig(png, format="png")
    return png.getvalue()


def _tick(night: str, firmware: str | None) -> str:
    when = f"{night[4:6]}-{night[6:8]} {night[9:11]}:{night[11:13]}"
    return f"{when}\n{one_line(firmware or '', 16)}"
