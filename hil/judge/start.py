"""Was the SOC right before the load, where the BMS had all that it starts from?"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hil.core.recording import Recording
from hil.judge.limits import Limits, as_limit
from hil.judge.table_gap import explain_estimate
from hil.judge.verdict import Evidence, Outcome, Point, Points, Verdict
from hil.judge.wording import amount, difference

_GIVEN = {
    "voltage": ("It had been reset on a rested pack", "cell_voltage_v"),
    "write": ("The rig had written that SOC to it", None),
    "memory": ("The rig had moved the pack there from the SOC that the BMS held", "current_a"),
    "full": ("The rig had charged the pack to full, and then discharged it to there", "current_a"),
}


def judge_start(run: Recording, limits: Limits) -> tuple[Verdict | None, list[str]]:
    """A verdict, if the SOC started outside its limit, and a line for any start that was off."""
    start = run.info.start
    if start is None or run.reported.soc_pct.inconclusive:
        return None, []
    signal, error_pct = run.reported.soc_pct, start.shown_pct - start.expected_pct
    limit = limits.soc_pct if "soc_pct" in limits else as_limit(start.tolerance_pct)
    width = limit.upper if error_pct > 0 else limit.lower
    most_pct = float(width.at(np.array(start.expected_pct))) + signal.step / 2
    found = (
        f"soc_pct starts {difference(abs(error_pct), '%')} too {'high' if error_pct > 0 else 'low'}"
        f": {amount(start.shown_pct, '%')} for a pack at {amount(start.expected_pct, '%')}"
    )
    if abs(error_pct) <= most_pct:
        return None, [f"{found}, which is within its limit"]
    given, needed = _GIVEN[start.soc_from]
    outcome, lines = Outcome.INCONCLUSIVE, [f"{found}; the limit is {difference(most_pct, '%')}."]
    least_pct, greatest_pct = start.fits_pct
    if needed and needed not in run.info.rig.vouched_for:
        lines.append(f"The rig has no read-back of {needed}, so the error may be the rig's.")
    elif least_pct <= start.shown_pct <= greatest_pct:
        lines.append(
            f"The voltage fits any SOC from {least_pct:.0f} to {greatest_pct:.0f} % here, within "
            "the cell's hysteresis and the emulator's accuracy. Start where its curve is steeper."
        )
    else:
        outcome = Outcome.FAILED
        lines.append(f"{given}. If it starts in another way, set soc_pct.starts_from in its map.")
    limit_pct = float(np.copysign(most_pct, error_pct))
    margin_pct = most_pct - abs(error_pct)
    verdict = replace(
        Verdict.of(signal, outcome, "\n".join(lines)),
        check="soc_pct at the start",
        worst=Point(0.0, start.shown_pct, start.expected_pct, error_pct, limit_pct, margin_pct),
        source=limit.source,
        requirements=limit.requirement,
        evidence=Evidence.of(signal, beside=[run.truth.soc_pct]),
    )
    band = [0.0, start.shown_pct, *(start.expected_pct + np.array([0, -most_pct, most_pct]))]
    return explain_estimate(verdict, run, Points(*np.array([band]).T)), [found]
