"""Does the BMS bleed the high cell, spare the others, and stop?"""

from __future__ import annotations

from dataclasses import replace

from hil.core.recording import PlayedStep, Recording
from hil.core.sampling import MAX_AGE_S
from hil.core.signal import Signal
from hil.errors import InputError
from hil.judge.edges import first_edge
from hil.judge.verdict import Outcome, Verdict


def balances(run: Recording, high_cell: int, uneven: str, level: str) -> Verdict:
    """Judge a step in which that cell is high, and the time from the step that ends the need."""
    if (promised := run.info.rig.balancing) is None:
        raise InputError("the BMS's map has no 'balancing' to judge")
    flags = [run.reported[name].whole for name in promised.flags[: run.cell_voltage_v.shape[1]]]
    if not 0 < high_cell <= len(flags):
        raise InputError(f"the BMS's map has no flag for the balancing of cell {high_cell}")
    steps = run.spans(uneven)[0], run.spans(level)[0]
    outcome, shown, text = _finding(run, flags, high_cell, *steps)
    beside = [run.presented.max_cell_voltage_v, run.presented.min_cell_voltage_v]
    verdict = Verdict.of(shown, outcome, text, beside=beside)
    return replace(verdict, quantity="balancing", check="balancing", source="its map").within(
        run.cut
    )


def _finding(
    run: Recording, flags: list[Signal], high_cell: int, uneven: PlayedStep, level: PlayedStep
) -> tuple[Outcome, Signal, str]:
    promised, own = run.info.rig.balancing, flags[high_cell - 1]
    assert promised
    if reason := next(filter(None, (flag.inconclusive for flag in flags)), None):
        return Outcome.INCONCLUSIVE, own, f"Balancing: {reason}."
    # What it bled before the step may take this long to stop.
    from_s, stopped_s = (step.start_s + promised.stops_within_s for step in (uneven, level))
    unheard, end_s = None, float(run.time_s[-1])
    for number, flag in enumerate(flags, 1):
        start_s = stopped_s if number == high_cell else from_s
        edge = first_edge(run, flag, flag.values == 1, start_s, end_s)
        if edge.came and edge.by_s < level.start_s:
            return (
                Outcome.FAILED,
                flag,
                f"Cell {number} is bled, though only cell {high_cell} is high.",
            )
        if edge.came and edge.by_s > level.end_s:
            volts = run.cell_voltage_v[-1, number - 1]
            text = f"Cell {number} is bled at {volts:.3f} V"
            return Outcome.FAILED, flag, f"{text}; its map says above {promised.above_v:g} V."
        if edge.came:
            late_s = edge.by_s - level.start_s
            text = f"Cell {number} is still bled {late_s:.0f} s after the cells are level"
            return Outcome.FAILED, flag, f"{text}; its map says {promised.stops_within_s:g} s."
        if edge.after_s < max(start_s, end_s - MAX_AGE_S):
            unheard = flag
    start = first_edge(run, own, own.values == 1, uneven.start_s, uneven.end_s)
    stated = f"its map says within {promised.within_s:g} s"
    if start.after_s - uneven.start_s >= promised.within_s + run.info.tick_s:
        high_s = start.after_s - uneven.start_s
        text = f"Cell {high_cell} is not bled after {high_s:.0f} s as the high one"
        return Outcome.FAILED, own, f"{text}; {stated}."
    if unheard is not None or start.by_s - uneven.start_s > promised.within_s + run.info.tick_s:
        seldom = own if unheard is None else unheard
        return Outcome.INCONCLUSIVE, seldom, f"{seldom.name} came too seldom to tell."
    text = (
        f"Cell {high_cell} alone is bled after {start.by_s - uneven.start_s:.0f} s, and that stops"
    )
    return Outcome.PASSED, own, f"{text}; {stated}."
