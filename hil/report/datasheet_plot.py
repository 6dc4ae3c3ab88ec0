"""The picture of a cell made from a datasheet: what was given, what was lent, and the result."""

from __future__ import annotations

import warnings
from pathlib import Path

import numpy as np
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hil.arrays import Floats
from hil.battery.cell import Cell
from hil.battery.datasheet.making import SheetCell
from hil.battery.datasheet.replaying import pulse_ohm
from hil.report.plot import STYLE
from hil.report.text import one_line

_GIVEN, _CELL, _LENDER = "#1a1a1a", "#e08a00", "#5b7fa6"
_SOC_PCT = np.linspace(0, 100, 401)
_BOUNDED_PCT = np.linspace(10, 90, 33)


def save_datasheet_plot(made: SheetCell, path: Path) -> None:
    with style.context(STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=(12, 8 if made.scores else 4.3), dpi=100, layout="constrained")
        panels = figure.subplot_mosaic("CC;OR" if made.scores else "OR")
        title = f"{one_line(made.cell.name, 60)}: {made.cell.capacity_ah:g} Ah"
        figure.suptitle(f"{title}, with {one_line(made.lender.name, 40)} as lender", weight="bold")
        if made.scores:
            _draw_curves(panels["C"], made)
        _draw_ocv(panels["O"], made)
        _draw_resistance(panels["R"], made)
        for panel in panels.values():
            panel.grid(color="#d0d0d0", linewidth=0.5)
            panel.legend(fontsize=8, ncols=1 + len(panel.lines) // 20)
        figure.savefig(path, format="png")


def _draw_curves(panel: Axes, made: SheetCell) -> None:
    for score in made.scores:
        label = f"{score.given.entry}: {score.rmse_mv:.0f} mV"
        (line,) = panel.plot(score.ah, score.model_v, linewidth=1, label=label)
        panel.plot(score.given.ah, score.given.voltage_v, "o", color=line.get_color(), markersize=3)
    panel.set(
        title="Curves: given (dots), and this cell in the same test (lines)",
        xlabel="charge moved (Ah)",
        ylabel="voltage (V)",
        xlim=(0, 1.05 * max(made.cell.capacity_ah, *(s.given.ah[-1] for s in made.scores))),
        ylim=(made.cell.min_voltage_v - 0.05, made.cell.max_voltage_v + 0.05),
    )


def _draw_ocv(panel: Axes, made: SheetCell) -> None:
    cell = made.cell
    assert cell.accuracy
    panel.plot(_SOC_PCT, made.lender.ocv_v(_SOC_PCT), "--", color=_LENDER, label="lender")
    panel.plot(_SOC_PCT, cell.ocv_v(_SOC_PCT), color=_CELL, label="this cell")
    middle_v, bound_v = cell.ocv_v(_BOUNDED_PCT), cell.accuracy.ocv_v
    _draw_bound(panel, middle_v - bound_v, middle_v + bound_v, f"±{1000 * bound_v:.0f} mV")
    if made.sheet.ocv_table:
        panel.plot(*made.sheet.ocv_table, "o", color=_GIVEN, markersize=3, label="given")
    # The last knee would flatten all the rest.
    panel.set_ylim(cell.ocv_v(5.0) - 0.1, max(cell.max_voltage_v, cell.ocv_v(100.0)) + 0.02)
    panel.set(title="OCV, midway between its branches", xlabel="SOC (%)", ylabel="voltage (V)")


def _draw_resistance(panel: Axes, made: SheetCell) -> None:
    cell, stated = made.cell, made.sheet.figures.resistance
    assert cell.accuracy
    pulse_s, c_rate = (stated.pulse_s or 10.0, stated.c_rate) if stated else (10.0, 1.0)

    def milliohm(of: Cell) -> Floats:
        current_a = c_rate * made.sheet.figures.capacity_ah
        return np.array([1000 * pulse_ohm(of.params, z, pulse_s, current_a) for z in _BOUNDED_PCT])

    lent, own = milliohm(made.lender.scaled(cell.capacity_ah)), milliohm(cell)
    panel.plot(_BOUNDED_PCT, lent, "--", color=_LENDER, label="lender, at this capacity")
    panel.plot(_BOUNDED_PCT, own, color=_CELL, label="this cell")
    factor = 1 + cell.accuracy.resistance_pct / 100
    _draw_bound(panel, own / factor, own * factor, f"a factor of {factor:.2f}")
    if stated:
        panel.plot(50, 1000 * stated.ohm, "o", color=_GIVEN, label=f"given: {stated}")
    title = f"Resistance after {pulse_s:g} s at {c_rate:g}C and 25 °C"
    panel.set(title=title, xlabel="SOC (%)", ylabel="resistance (mΩ)", xlim=(0, 100), ylim=0)


def _draw_bound(panel: Axes, low: Floats, high: Floats, label: str) -> None:
    panel.fill_between(
        _BOUNDED_PCT, low, high, color=_CELL, alpha=0.2, linewidth=0, label=f"accuracy: {label}"
    )
