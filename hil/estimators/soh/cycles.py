"""A log as cycles: what was known before each discharge, and what was wrong with it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median

import numpy as np

from hil.arrays import Floats
from hil.estimators.soh.steps import (
    CycleStep,
    counted_capacity_ah,
    flowing,
    moved_ah,
    slice_means,
    steady_current_a,
)

RECENT = 7
"""What is usual for a cell is the median of this many cycles, which three faults cannot move."""
_TAPERED_SHARE = 0.15
"""A full charge ends below this share of its constant current."""
_NEAR_CUT_OFF_V = 0.1
_JUMP_SHARE = 0.05
"""A capacity that moves further in one cycle needs a second witness."""
_STARVED_SHARE = 0.01
_BALANCE_SHARE = 0.15
"""A charge that is further from what the discharge took out is not that discharge's refill."""
_LEAST_AH = 1e-9


@dataclass(frozen=True, eq=False)
class CycleFeatures:
    """All that a model may see of a cycle, made before the predicted discharge is looked at."""

    previous_ah: float
    """The last discharge's count, as the paper takes it."""
    level_ah: float
    """The same, unless that discharge was faulty."""
    surplus_ah: float | None
    """The charge put in less that taken out; None if either is in doubt."""
    start_v: float | None
    start_c: float | None
    profile: Floats
    charge_faulty: bool
    level_replaced: bool
    conditions: dict[str, float]


@dataclass(frozen=True, eq=False)
class Cycle:
    """One discharge, with what was known before it."""

    step_index: int
    before: CycleFeatures
    capacity_ah: float
    complete: bool
    """Whether the discharge ran to its end, so that `capacity_ah` can be learnt from."""


@dataclass(frozen=True)
class _Discharge:
    index: int
    counted_ah: float
    whole_ah: float
    current_a: float
    lowest_v: float
    complete: bool
    dipped: bool
    from_full: bool


def recent_median(values: Sequence[float]) -> float | None:
    """The median of the last few; None while they are too few to outvote one fault."""
    return median(values[-RECENT:]) if len(values) > 2 else None


def cycles_of(steps: Sequence[CycleStep], cut_off_v: float) -> tuple[list[Cycle], list[str]]:
    """Each discharge that has an earlier one and a charge since it, and the faults in the log."""
    history = _History(cut_off_v)
    cycles: list[Cycle] = []
    charges: list[CycleStep] = []
    for step in steps:
        if step.kind == "charge":
            charges.append(step)
            continue
        full = history.check_charges(charges, step.index)
        before = history.before(charges, full) if charges and history.discharges else None
        done = history.add(step, full)
        if before:
            sound = done.complete and not done.dipped
            cycles.append(Cycle(step.index, before, done.counted_ah, sound))
        charges = []
    if charges:
        history.check_charges(charges, None)
    return cycles, history.faults


class _History:
    def __init__(self, cut_off_v: float) -> None:
        self.cut_off_v = cut_off_v
        self.discharges: list[_Discharge] = []
        self.faults: list[str] = []
        self._surpluses_ah: list[float] = []
        self._level_ah: float | None = None

    def check_charges(self, charges: list[CycleStep], discharge_index: int | None) -> bool:
        """Whether they left the cell full."""
        if not charges:
            self._fault(discharge_index, "the charge before it is missing, so it is not predicted")
        full = False
        for n, charge in enumerate(charges):
            if n:
                self._fault(
                    charge.index, f"a doubled charge: it follows charge {charges[n - 1].index}"
                )
            live = flowing(charge)
            if live is None or len(live.time_s) < 3:
                self._fault(charge.index, "the charge is broken: it puts nothing in")
                continue
            end_a, steady_a = live.current_a[-2:].max(), steady_current_a(live)
            # A top-up starts in the taper, and cannot undo a full charge.
            full = full or bool(end_a < _TAPERED_SHARE * steady_a)
            if n and not full:
                first = flowing(charges[0])
                full = first is not None and bool(end_a < _TAPERED_SHARE * first.current_a.max())
            if not full:
                self._fault(charge.index, f"the charge is cut short: it ends at {end_a:.3g} A")
        return full

    def add(self, step: CycleStep, from_full: bool) -> _Discharge:
        counted_ah, whole_ah = counted_capacity_ah(step, self.cut_off_v), moved_ah(step)
        live = flowing(step)
        if live is None or counted_ah <= _LEAST_AH:
            self._fault(step.index, f"the discharge delivers nothing above {self.cut_off_v:g} V")
            done = _Discharge(step.index, 0.0, whole_ah, 0.0, np.inf, False, False, from_full)
        else:
            lowest_v = float(live.voltage_v.min())
            # A cell that is never taken as low as the cut-off is judged by its own habit.
            habit_v = min((one.lowest_v for one in self.discharges[-RECENT:]), default=np.inf)
            complete = lowest_v <= max(self.cut_off_v, habit_v) + _NEAR_CUT_OFF_V
            if not complete:
                self._fault(step.index, f"the discharge is cut short: it ends at {lowest_v:.2f} V")
            below = np.flatnonzero(step.voltage_v <= self.cut_off_v)
            after_v = live.voltage_v[live.time_s > step.time_s[below[0]]] if below.size else []
            dipped = bool(
                whole_ah > (1 + _BALANCE_SHARE) * counted_ah
                and len(after_v)
                and np.median(after_v) > self.cut_off_v + 3 * _NEAR_CUT_OFF_V
            )
            if dipped:
                self._fault(step.index, "the voltage dips below the cut-off early, and recovers")
            current_a = float(np.median(live.current_a))
            done = _Discharge(
                step.index, counted_ah, whole_ah, current_a, lowest_v, complete, dipped, from_full
            )
        self.discharges.append(done)
        return done

    def before(self, charges: list[CycleStep], full: bool) -> CycleFeatures:
        last = self.discharges[-1]
        main = max(charges, key=moved_ah)
        in_ah = sum(moved_ah(charge) for charge in charges)
        surplus_ah = in_ah - last.whole_ah
        usual_ah = recent_median(self._surpluses_ah) or 0.0
        # Doubled charges may hide a discharge that was not recorded.
        refill_ah = moved_ah(main) - last.whole_ah - usual_ah
        level_ah = self._level(last.counted_ah + refill_ah if full else None, in_ah)
        replaced = level_ah != last.counted_ah
        balanced = abs(surplus_ah - usual_ah) <= _BALANCE_SHARE * max(level_ah, last.whole_ah)
        if replaced and last.complete and not last.dipped:
            self._fault(last.index, f"{last.counted_ah:.4g} Ah is out of line, and is set aside")
        elif full and not balanced and not replaced:
            amounts = f"{in_ah:.3g} Ah go in after {last.whole_ah:.3g} Ah came out"
            self._fault(main.index, f"{amounts}, so part of the cycle may be missing")
        trusted = full and balanced and not replaced
        if full and not replaced and len(charges) == 1:
            self._surpluses_ah.append(surplus_ah)
        self._level_ah = level_ah

        conditions = {"capacity_ah": level_ah}
        if last.complete:
            conditions |= {
                "discharge_a": last.current_a,
                "end_v": max(last.lowest_v, self.cut_off_v),
            }
        if (live := flowing(main)) and full:
            conditions["charge_a"] = steady_current_a(live)
            conditions["full_v"] = float(np.percentile(live.voltage_v, 95))
            conditions["temperature_c"] = float(np.median(live.temperature_c))
        return CycleFeatures(
            previous_ah=last.counted_ah,
            level_ah=level_ah,
            surplus_ah=surplus_ah if trusted else None,
            start_v=float(charges[0].voltage_v[0]) if trusted and charges[0] is main else None,
            start_c=float(charges[0].temperature_c[0]) if trusted and charges[0] is main else None,
            profile=slice_means(main),
            charge_faulty=not full or len(charges) > 1 or not (balanced or replaced),
            level_replaced=replaced,
            conditions=conditions,
        )

    def _level(self, refilled_ah: float | None, in_ah: float) -> float:
        """The capacity by a vote of the last discharge, the level before it and the refill."""
        last, held_ah = self.discharges[-1], self._level_ah
        if not last.complete:
            return held_ah or max(in_ah, _LEAST_AH)
        if held_ah is None:
            # The first discharge of a log often starts from a cell that is not full.
            whole = last.from_full and last.lowest_v <= self.cut_off_v + _NEAR_CUT_OFF_V
            if refilled_ah and not whole:
                short = refilled_ah > (1 + _JUMP_SHARE) * last.counted_ah
                return refilled_ah if short else last.counted_ah
            return last.counted_ah
        # After a charge that was cut short, even a small fall is in doubt.
        starved = not last.from_full and refilled_ah is not None and last.counted_ah < held_ah
        if abs(last.counted_ah - held_ah) <= (_STARVED_SHARE if starved else _JUMP_SHARE) * held_ah:
            return last.counted_ah
        earlier = self.discharges[-2]
        repeated = abs(last.counted_ah - earlier.counted_ah) < abs(last.counted_ah - held_ah) / 2
        if repeated and earlier.complete:
            return last.counted_ah
        if last.dipped or refilled_ah is None:
            return held_ah
        voted_ah = median([last.counted_ah, held_ah, refilled_ah])
        confirmed = abs(voted_ah - last.counted_ah) < abs(voted_ah - held_ah)
        return last.counted_ah if confirmed else voted_ah

    def _fault(self, index: int | None, text: str) -> None:
        self.faults.append(f"step {index}: {text}")
