"""With no temperature emulator: was the BMS at the temperature that the rig file states?"""

from __future__ import annotations

import numpy as np

from hil.core.recording import AMBIENT_TOLERANCE_K, Recording
from hil.core.reference import Reference
from hil.core.signal import Signal
from hil.judge.verdict import Evidence, Outcome, Points, Verdict

ROOM_C = 25.0


def judge_ambient(run: Recording) -> tuple[Verdict | None, str]:
    """A verdict, if the references may be for another temperature than the BMS had, and a line."""
    stated_c = run.info.conditions.temperature_c
    line = f"temperature_c: not presented; the rig file states {stated_c:g} °C"
    sensed = getattr(run.reported, "temperature_c", None)
    if sensed is not None and np.isfinite(sensed.values).any():
        sensed_c = float(np.median(sensed.values[np.isfinite(sensed.values)]))
        line += f", and the BMS reports {sensed_c:.1f} °C"
        is_plausible = abs(sensed_c - stated_c) <= AMBIENT_TOLERANCE_K
        finding = f"the BMS reports {sensed_c:.1f} °C"
        remedy = "Set pack.temperature_c to the temperature of its sensors"
    else:
        sensed = Signal("temperature_c", np.empty(0), np.empty(0))
        # The virtual bench puts its BMS at the stated temperature.
        is_plausible = run.info.rig.virtual or abs(stated_c - ROOM_C) <= AMBIENT_TOLERANCE_K
        finding = "nothing shows that the BMS was there"
        remedy = "If it is in a climate chamber, put its temperature_c in its map"
    if is_plausible or len(run.time_s) < 2:
        return None, line
    message = (
        f"temperature_c is inconclusive: the pack is modelled at {stated_c:g} °C, which nothing "
        f"presented, and {finding}.\n{remedy}, or add a temperature_emulator."
    )
    method, stated = "the rig file's temperature", np.full(len(run.time_s), stated_c)
    reference = Reference(sensed.name, run.time_s, stated, method, load=run.presented.current_a)
    verdict = Verdict(
        outcome=Outcome.INCONCLUSIVE,
        quantity=sensed.name,
        check=sensed.name,
        unit=sensed.unit,
        message=message,
        worst=None,
        mean_error=None,
        method=method,
        meaning="",
        source=f"{AMBIENT_TOLERANCE_K:g} K from the stated temperature",
        evidence=Evidence(sensed, reference, Points.none(), [], [], has_band=False),
    )
    return verdict, line
