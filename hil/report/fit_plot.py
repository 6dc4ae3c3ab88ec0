"""The picture of a fit: the cell's curves, and its voltage against each log's."""

from __future__ import annotations

import warnings
from pathlib import Path

import numpy as np
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from hil.arrays import Floats, Ints
from hil.battery.cell import RESISTANCE_KEYS, Cell
from hil.battery.fit import CellFit, LogScore
from hil.report.plot import STYLE
from hil.report.text import one_line

_MEASURED, _MODEL, _NEARLY_EMPTY = "#1a1a1a", "#e08a00", "#e6e6e6"
_LOW_SOC_PCT = 15
_BINS = 1500


def save_fit_plot(fit: CellFit, path: Path) -> None:
    with style.context(STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")
        rows = 1 + len(fit.scores)
        figure = Figure(figsize=(12, 0.4 + 2.6 * rows), dpi=100, layout="constrained")
        panels = figure.subplots(rows, 2)
        title = f"{one_line(fit.cell.name, 80)}: {fit.cell.capacity_ah:g} Ah"
        figure.suptitle(title, size=12, weight="bold")
        _draw_ocv(panels[0, 0], fit.cell)
        _draw_resistance(panels[0, 1], fit.cell)
        for (voltage, error), score in zip(panels[1:], fit.scores, strict=True):
            _draw_log(voltage, error, score)
        for panel in panels.flat:
            panel.grid(color="#d0d0d0", linewidth=0.5)
            if panel.get_legend_handles_labels()[0]:
                panel.legend(fontsize=8)
        figure.savefig(path, format="png")


def _draw_ocv(panel: Axes, cell: Cell) -> None:
    soc_pct, ocv_v = np.array(cell.ocv.soc_pct), np.array(cell.ocv.voltage_v)
    panel.plot(soc_pct, ocv_v, color=_MEASURED, linewidth=1, label="OCV")
    if (half_v := cell.ocv.hysteresis_v) is not None:
        low_v, high_v = ocv_v - half_v, ocv_v + half_v
        panel.fill_between(soc_pct, low_v, high_v, color=_MODEL, alpha=0.5, label="hysteresis")
    panel.set(title="Open-circuit voltage", xlabel="SOC (%)", ylabel="voltage (V)")


def _draw_resistance(panel: Axes, cell: Cell) -> None:
    table = cell.dynamics
    total_ohm = np.sum([ohm for key in RESISTANCE_KEYS if (ohm := getattr(table, key))], axis=0)
    for temperature_c, r0, total in zip(table.temperature_c, table.r0_ohm, total_ohm, strict=True):
        (line,) = panel.plot(table.soc_pct, 1000 * total, label=f"{temperature_c:g} °C")
        panel.plot(table.soc_pct, 1000 * np.array(r0), "--", color=line.get_color())
    title = "All resistances together, and R0 alone (dashed)"
    panel.set(title=title, xlabel="SOC (%)", ylabel="resistance (mΩ)", yscale="log")
    # The default labels are mathtext, which this style turns off.
    panel.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    panel.yaxis.set_major_formatter("{x:g}")
    panel.yaxis.set_minor_formatter("")


def _draw_log(voltage: Axes, error: Axes, score: LogScore) -> None:
    hours = (score.time_s - score.time_s[0]) / 3600
    error_mv = 1000 * (score.model_v - score.measured_v)
    for panel, values, color, label in (
        (voltage, score.measured_v, _MEASURED, "measured"),
        (voltage, score.model_v, _MODEL, "model"),
        (error, error_mv, _MEASURED, None),
    ):
        rows = _extremes(values)
        panel.plot(hours[rows], values[rows], color=color, linewidth=0.7, label=label)
    voltage.set(title=one_line(score.name, 70), xlabel="time (h)", ylabel="voltage (V)")

    title = f"RMSE {score.rmse_mv():.1f} mV"
    low = score.soc_pct <= _LOW_SOC_PCT
    if low.any() and not low.all():
        title += f"; {score.rmse_mv(_LOW_SOC_PCT):.1f} mV above {_LOW_SOC_PCT} % SOC (not shaded)"
        for first, last in np.flatnonzero(np.diff(np.r_[False, low, False])).reshape(-1, 2):
            error.axvspan(hours[first], hours[last - 1], color=_NEARLY_EMPTY, zorder=0)
        # The error at the last knee would flatten all the rest.
        reach_mv = max(1.5 * np.abs(error_mv[~low]).max(), 5)
        error.set_ylim(-reach_mv, reach_mv)
    error.set(title=title, xlabel="time (h)", ylabel="model - measured (mV)")


def _extremes(values: Floats) -> Ints:
    """The rows of the lowest and highest value in each stretch, so that no pulse is lost."""
    size = max(len(values) // _BINS, 1)
    bins = np.pad(values, (0, -len(values) % size), mode="edge").reshape(-1, size)
    rows = size * np.arange(len(bins)) + np.array([bins.argmin(axis=1), bins.argmax(axis=1)])
    return np.unique(rows)
