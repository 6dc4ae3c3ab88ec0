"""The picture of one check: the curves, the error against its band, and the load."""

from __future__ import annotations

import io
import math
import warnings
from collections.abc import Sequence
from functools import cache
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from PIL import Image

from hil.arrays import Floats, Ints
from hil.core.events import Event
from hil.core.signal import Signal
from hil.core.spans import Span
from hil.core.units import of_difference
from hil.judge import Outcome, Verdict, wording
from hil.judge.verdict import Evidence
from hil.report.canvas import CachingCanvas
from hil.report.text import one_line

_REPORTED, _REFERENCE, _TRUTH, _BAND = "#0b5cad", "#1a1a1a", "#e08a00", "#c5e5c5"
_WORST, _MISSING, _UNJUDGED, _LOAD = "#c81e1e", "#f8d0d0", "#e6e6e6", "#555555"
_INJECTED, _NAMED = "#ece3f7", "#5b3a91"
_TITLE = {Outcome.PASSED: "#1d7a32", Outcome.FAILED: _WORST}
# matplotlib's defaults, so that a user's own settings (TeX, above all) change nothing.
STYLE = ["default", {"text.parse_math": False, "font.size": 9, "axes.formatter.useoffset": False}]
_PIXELS_ACROSS = 1000
_MOST_DOTS, _MOST_NAMED = 25, 6


def plot_png(verdict: Verdict) -> bytes:
    with style.context(STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        # A name in a script that the font lacks is still whole in the step's text.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        canvas: Any = _figure(verdict).canvas
        canvas.draw()
    picture = Image.fromarray(np.asarray(canvas.buffer_rgba()))
    png = io.BytesIO()
    # A palette makes the file a third of the size, and the report holds every one.
    picture.convert("RGB").quantize(128, Image.Quantize.FASTOCTREE).save(png, "PNG")
    return png.getvalue()


@cache
@style.context(STYLE)  # type: ignore[arg-type]
def _frame(heights: tuple[float, ...]) -> Figure:
    """A figure with panels of these heights. Making them takes as long as all the drawing."""
    figure = Figure(figsize=(_PIXELS_ACROSS / 100, 6.4), dpi=100)
    CachingCanvas(figure)
    # Fixed margins: a layout engine would double the time.
    margins = {"left": 0.085, "right": 0.98, "top": 0.84, "bottom": 0.075, "hspace": 0.08}
    figure.subplots(len(heights), sharex=True, height_ratios=heights, gridspec_kw=margins)
    for panel in figure.axes:
        panel.grid(color="#d0d0d0", linewidth=0.5)
        panel.yaxis.set_major_locator(MaxNLocator(6 if panel is figure.axes[0] else 4))
        # A fixed place spares the measuring of every tick's label.
        panel.yaxis.set_label_coords(-0.058, 0.5)
        panel.xaxis.set_label_coords(0.5, 0.032, figure.transFigure)
        panel.set_title("", y=1)
    return figure


def _blank(heights: tuple[float, ...]) -> Figure:
    """That figure, without what was last drawn on it."""
    figure = _frame(heights)
    figure.texts.clear()
    for panel in figure.axes:
        for drawn in (*panel.lines, *panel.collections, *panel.texts, panel.get_legend()):
            if drawn:
                drawn.remove()
        panel.relim()
        panel.set(ylim=(0, 1), ymargin=0.05, autoscaley_on=True)
    return figure


def _figure(verdict: Verdict) -> Figure:
    evidence = verdict.evidence
    load = evidence.reference.load or evidence.signal.load
    heights = [3.0, *[1.7] * evidence.has_band, *[1.7] * bool(evidence.beside), *[1.1] * bool(load)]
    figure = _blank(tuple(heights))
    panels = figure.axes

    _draw_values(panels[0], verdict)
    if evidence.has_band:
        _draw_error(panels[1], verdict)
    if evidence.beside:
        _draw_beside(panels[1 + evidence.has_band], evidence.beside)
    if load:
        drawn = "steps-pre" if evidence.signal.injections else "default"
        panels[-1].plot(*_curve(load.time_s, load.values), c=_LOAD, lw=0.8, drawstyle=drawn)
        panels[-1].set_ylabel(f"load ({load.unit})\n+ is discharge")
    whole = _whole_time(evidence)
    injections = [
        e
        for e in evidence.signal.injections
        if e.time_s < whole.end_s and whole.start_s < (e.end_s or 0)
    ]
    for panel in panels:
        _shade(panel, _outside(evidence.judged, whole), _UNJUDGED, "not judged")
        _shade(panel, evidence.missing, _MISSING, "no value")
        _shade(
            panel,
            [Span(each.time_s, each.end_s or 0) for each in injections],
            _INJECTED,
            "injection",
        )
    _name_injections(panels[0], injections, whole)
    pad_s = whole.duration_s / 100 or 1.0
    panels[-1].set(xlabel="time (s)", xlim=(whole.start_s - pad_s, whole.end_s + pad_s))

    title = one_line(f"{verdict.outcome.upper()}: {verdict.check}", 80)
    figure.text(
        0.085, 0.96, title, size=12, weight="bold", color=_TITLE.get(verdict.outcome, _TRUTH)
    )
    figure.text(0.085, 0.928, one_line(verdict.message.partition("\n")[0], 135))
    basis = f"Reference: {one_line(verdict.method, 60)}.  " * bool(verdict.method)
    basis += f"Limit: {one_line(verdict.source, 60)}."
    figure.text(0.085, 0.9, basis, color=_LOAD)
    panels[0].legend(loc=(0, 1.01), ncols=8, frameon=False, borderpad=0.1, columnspacing=1.4)
    return figure


def _draw_values(panel: Axes, verdict: Verdict) -> None:
    evidence = verdict.evidence
    signal, reference, points = evidence.signal, evidence.reference, evidence.points

    def line(label: str, time_s: Floats, values: Floats, **look: Any) -> None:
        clipped = np.minimum(values, reference.ceiling)
        breaks = evidence.missing if values is signal.values else []
        panel.plot(*_curve(time_s, clipped, breaks), **look)[0].set_label(label)

    if not evidence.has_band:
        look: dict[str, Any] = (
            {"marker": "o", "linestyle": ""} if len(signal.time_s) <= _MOST_DOTS else {"lw": 1.4}
        )
        if signal.injections and "lw" in look:
            look["drawstyle"] = "steps-pre" if signal.ends_tick else "steps-post"
        line(one_line(signal.name, 70), signal.time_s, signal.values, color=_REPORTED, **look)
        if len(reference.time_s):
            panel.axhline(reference.values[0], color=_REFERENCE, linestyle="--", label="limit")
    else:
        line("reported", signal.time_s, signal.values, color=_REPORTED, linewidth=1.5, zorder=4)
        line("reference", reference.time_s, reference.values, color=_REFERENCE, lw=1, zorder=3)
        if reference.truth is not None:
            line("truth", reference.time_s, reference.truth, color=_TRUTH, linestyle="--", lw=1.4)
        _draw_band(panel, evidence, points.lower, np.minimum(points.upper, reference.ceiling))
    if math.isfinite(reference.ceiling) and panel.dataLim.y1 >= reference.ceiling:
        words = wording.beyond(reference.ceiling, verdict.unit)
        panel.axhline(reference.ceiling, color=_LOAD, linewidth=0.8, linestyle=":")
        across = panel.get_yaxis_transform()
        panel.annotate(
            words, (0.995, reference.ceiling), (0, 4), across, "offset points", ha="right"
        )
        panel.margins(y=0.09)
    if verdict.worst and math.isfinite(verdict.worst.time_s + verdict.worst.reported):
        _mark(panel, verdict.worst.time_s, verdict.worst.reported)
    panel.set_ylabel(_axis_label(signal, 30 if evidence.beside else 36))


def _draw_beside(panel: Axes, signals: Sequence[Signal]) -> None:
    """The signals that explain a verdict. Each cell of an array is a line of its own."""
    for signal, colour in zip(signals, cycle((_REPORTED, _TRUTH, _LOAD, _WORST))):
        drawn = "steps-pre" if signal.ends_tick else "steps-post"
        lines = panel.plot(*_curve(signal.time_s, signal.values), c=colour, lw=1.2, drawstyle=drawn)
        lines[0].set_label(one_line(signal.label, 60))
    panel.legend(loc="best", framealpha=0.8, borderpad=0.3)
    panel.set_ylabel(signals[0].unit if len({signal.unit for signal in signals}) == 1 else "")


def _name_injections(panel: Axes, injections: Sequence[Event], whole: Span) -> None:
    """Say what each is, if they are few."""
    for row, each in enumerate(injections if len(injections) <= _MOST_NAMED else ()):
        at = max(each.time_s, whole.start_s), 0.75
        is_right = at[0] > whole.start_s + 0.7 * whole.duration_s
        offset, across = (-3 if is_right else 3, -11 * (row + 1)), panel.get_xaxis_transform()
        look: dict[str, Any] = {"ha": "right" if is_right else "left", "size": 8, "color": _NAMED}
        panel.annotate(one_line(each.text, 50), at, offset, across, "offset points", **look)


def _axis_label(signal: Signal, columns: int) -> str:
    return one_line(signal.name, columns) + f" ({one_line(signal.unit, 20)})" * bool(signal.unit)


def _draw_error(panel: Axes, verdict: Verdict) -> None:
    evidence, points = verdict.evidence, verdict.evidence.points
    edges = (points.lower - points.reference, points.upper - points.reference)
    _draw_band(panel, evidence, *edges)
    breaks = [*_outside(evidence.judged, _whole_time(evidence)), *evidence.missing]
    dots = "." if len(points.time_s) < 100 else ""
    panel.plot(*_curve(points.time_s, points.error, breaks), color=_REPORTED, lw=1, marker=dots)
    panel.axhline(0, color=_REFERENCE, linewidth=0.6)
    if verdict.worst:
        _mark(panel, verdict.worst.time_s, verdict.worst.error)
        # At a step of the reference the lag opens the band wide; that must not set the scale.
        errors = points.error[np.isfinite(points.error)]
        shown = [*np.percentile(edges, [3, 97], axis=1).ravel(), verdict.worst.limit, 0]
        low, high = np.min(errors, initial=min(shown)), np.max(errors, initial=max(shown))
        pad = (high - low) * 0.12 or 1.0
        panel.set_ylim(low - pad, high + pad)
    unit = of_difference(verdict.unit)
    panel.set_ylabel(f"error ({unit})" if unit else "error")


def _draw_band(panel: Axes, evidence: Evidence, lower: Floats, upper: Floats) -> None:
    time_s = evidence.points.time_s
    breaks = [*_outside(evidence.judged, _whole_time(evidence)), *evidence.missing]
    at, break_s = _break_places(time_s, breaks)
    lower, upper = np.insert(lower, at, np.nan), np.insert(upper, at, np.nan)
    panel.fill_between(
        np.insert(time_s, at, break_s), lower, upper, color=_BAND, linewidth=1, label="tolerance"
    )


def _mark(panel: Axes, time_s: float, value: float) -> None:
    look: dict[str, Any] = {
        "markersize": 10,
        "markerfacecolor": "none",
        "markeredgewidth": 2,
        "zorder": 5,
    }
    panel.plot(time_s, value, "o", color=_WORST, label="worst point", clip_on=False, **look)


def _shade(panel: Axes, spans: list[Span], colour: str, label: str) -> None:
    if spans:
        bars = [(span.start_s, span.duration_s) for span in spans]
        across = panel.get_xaxis_transform()
        shading = panel.broken_barh(bars, (0, 1), color=colour, transform=across, zorder=0)
        shading.set_label(label)


def _curve(time_s: Floats, values: Floats, breaks: Sequence[Span] = ()) -> tuple[Floats, Floats]:
    """A line that is broken at each of `breaks`, and wherever its own samples pause."""
    steps_s = np.diff(time_s)
    if len(steps_s):
        pauses = np.flatnonzero(steps_s > max(5 * np.percentile(steps_s, 90), 1.0))
        breaks = [*breaks, *(Span(time_s[at], time_s[at + 1]) for at in pauses)]
    at, break_s = _break_places(time_s, breaks)
    finite = np.where(np.isfinite(values), values, np.nan)
    return np.insert(time_s.astype(np.float64), at, break_s), np.insert(finite, at, np.nan, axis=0)


def _break_places(time_s: Floats, breaks: Sequence[Span]) -> tuple[Ints, Floats]:
    middles_s = np.array([(span.start_s + span.end_s) / 2 for span in breaks], dtype=np.float64)
    return np.searchsorted(time_s, middles_s), middles_s


def _whole_time(evidence: Evidence) -> Span:
    shown: Sequence[float] = [] if evidence.has_band else evidence.signal.covers or []
    stamps_s = np.concatenate([evidence.reference.time_s, np.ravel(evidence.judged), shown])
    return Span(float(stamps_s.min()), float(stamps_s.max())) if len(stamps_s) else Span(0, 1)


def _outside(spans: list[Span], whole: Span) -> list[Span]:
    starts_s = [whole.start_s, *(span.end_s for span in spans)]
    ends_s = [*(span.start_s for span in spans), whole.end_s]
    return [Span(a, b) for a, b in zip(starts_s, ends_s, strict=True) if b > a]
