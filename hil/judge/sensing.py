"""Before any estimate is judged: did the BMS sense what the rig presented, and stay connected?"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hil.judge.assertions import announce
from hil.judge.following import follows
from hil.judge.limits import Limits
from hil.judge.reference import Reference
from hil.judge.trip import judge_trip
from hil.judge.verdict import Outcome, Verdict
from hil.recording.recording import Recording
from hil.recording.signal import Signal

__tracebackhide__ = True

# What the BMS senses, what the rig sets for that, and the entry in the limits file.
_SENSED = {
    "current_a": ("current_a", "current_a"),
    "voltage_v": ("cell_voltage_v", "voltage_v"),
    "min_cell_voltage_v": ("cell_voltage_v", "cell_voltage_v"),
    "max_cell_voltage_v": ("cell_voltage_v", "cell_voltage_v"),
    "temperature_c": ("temperature_c", "temperature_c"),
}
_LAGS = 31
_LEAST_SPREAD = 10.0


@dataclass(frozen=True)
class Calibration:
    """sensed = gain * presented + offset, `lag_s` later. A steady value shows its offset alone."""

    offset: float
    unit: str
    gain: float | None = None
    lag_s: float | None = None

    def __str__(self) -> str:
        offset = f"offset {self.offset:+.3g} {self.unit}"
        return (
            offset
            if self.gain is None
            else f"gain {self.gain:.4f}, {offset}, lag {self.lag_s:.2f} s"
        )


def assert_sound(run: Recording, limits: Limits) -> list[str]:
    """Raise if the BMS tripped for no reason or sensed wrongly. Returns the findings, as lines."""
    verdicts, lines = judge_soundness(run, limits)
    for verdict in verdicts:
        announce(verdict)
    return lines


def judge_soundness(run: Recording, limits: Limits) -> tuple[list[Verdict], list[str]]:
    """The verdicts on a trip and on each wrongly sensed quantity, and a report of all of them."""
    trip = judge_trip(run)
    verdicts, lines, lags_s = [] if trip is None else [trip], [], {}
    is_steady_c = not run.header["rig"]["sets_temperature"]
    for name, (emulated, entry) in _SENSED.items():
        if (
            name not in run.reported
            or len(run.time_s) < 2
            or (name == "temperature_c" and is_steady_c)
        ):
            continue
        sensed, presented = getattr(run.reported, name), getattr(run.presented, name)
        found = calibration(sensed, presented)
        lines.append(f"{name}: {found or 'no valid sample'}")
        if found and found.lag_s is not None:
            lags_s[name] = found.lag_s
        if entry not in limits:
            continue
        limit = limits[entry]
        limit = limit.model_copy(
            update={
                "max_age_s": max(limit.max_age_s, 2 * run.header["tick_s"]),
                "settle_s": min(limit.settle_s, run.time_s[-1] / 2),
            }
        )
        method = "what the rig presented"
        given = Reference(name, run.time_s, presented.values, method, load=run.presented.current_a)
        if not (verdict := follows(sensed, given, limit)):
            verdicts.append(
                _explained(verdict, found, emulated in run.header["rig"]["vouched_for"])
            )
    if {"voltage_v", "current_a"} <= lags_s.keys():
        skew_s = lags_s["voltage_v"] - lags_s["current_a"]
        lines.append(f"skew, voltage after current: {skew_s:+.2f} s")
    for link, causes in run.header.get("spoiled", {}).items():
        lines += [f"link {link}: {cause}, {count} times" for cause, count in causes.items()]
    return verdicts, lines


def calibration(sensed: Signal, presented: Signal) -> Calibration | None:
    known = np.isfinite(sensed.values)
    time_s, values = sensed.time_s[known], sensed.values[known]
    if len(values) < 3:
        return None

    def given(lag_s: float) -> np.ndarray:
        # A row holds what was presented over the tick that ends at its stamp.
        rows = np.searchsorted(presented.time_s, time_s - lag_s - 1e-6)
        return np.asarray(presented.values[np.minimum(rows, len(presented.values) - 1)])

    noise = np.median(np.abs(np.diff(presented.values))) + sensed.step
    if np.ptp(presented.values) <= _LEAST_SPREAD * noise or not np.ptp(given(0.0)):
        return Calibration(float(np.median(values - given(0.0))), sensed.unit)
    fits = []
    for lag_s in np.linspace(0, 3, _LAGS):
        centred = (at := given(lag_s)) - at.mean()
        gain = centred @ values / max(centred @ centred, 1e-12)
        fits.append((np.var(values - gain * at), lag_s, gain, np.mean(values - gain * at)))
    _, lag_s, gain, offset = min(fits)
    return Calibration(float(offset), sensed.unit, float(gain), float(lag_s))


def _explained(verdict: Verdict, found: Calibration | None, is_vouched_for: bool) -> Verdict:
    headline, _, rest = verdict.message.partition("\n")
    lines = [f"The BMS's own {headline}"]
    if found:
        lines.append(f"Against what was presented it has {found}.")
        if found.gain is not None and found.gain < -0.5:
            lines[0] += " Its sign is reversed: check the sensor, and `scale` in the maps."
    outcome = verdict.outcome
    if (
        outcome is Outcome.FAILED
        and verdict.worst
        and verdict.worst.margin < 0
        and not is_vouched_for
    ):
        outcome = Outcome.INCONCLUSIVE
        lines.append("The emulator has no read-back, so the error may be the rig's.")
    return replace(verdict, outcome=outcome, message="\n".join([*lines, rest]))
