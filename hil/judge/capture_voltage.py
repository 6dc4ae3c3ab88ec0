"""What the voltage in a capture says: the current's sign and, with a cell, the SOC's level."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hil import estimators
from hil.arrays import Floats
from hil.battery.cell import Cell
from hil.core.reference import Reference
from hil.core.signal import Signal
from hil.core.spans import Span
from hil.importers.captures import Decoded
from hil.importers.logs.sign import discharge_sign
from hil.judge.limits import Limit
from hil.judge.verdict import Evidence, Outcome, Points, Verdict
from hil.quantities.soc_meaning import SocMeaning

# Further from its median, a voltage is behind open contactors or being precharged.
_CONNECTED_SHARE = 0.25


class KnownPack(NamedTuple):
    """What a rig file says of the pack behind a capture."""

    group: Cell
    """One nominal series group."""
    series: int
    temperature_c: float


def valid_part(capture: Decoded, name: str) -> Signal | None:
    signal = capture.signals.get(name)
    if signal is None or not (valid := np.isfinite(signal.values)).any():
        return None
    return replace(signal, time_s=signal.time_s[valid], values=signal.values[valid])


def held(signal: Signal, time_s: Floats) -> Floats:
    return signal.values[np.maximum(np.searchsorted(signal.time_s, time_s, side="right") - 1, 0)]


def _each_second(signal: Signal, seconds: Floats) -> Floats:
    """The mean of the second that ends at each time; NaN where no sample came."""
    index, size = np.searchsorted(seconds, signal.time_s), len(seconds)
    sums = np.bincount(index, signal.values, size)[:size]
    counts = np.bincount(index, minlength=size)[:size]
    return np.where(counts, sums / np.maximum(counts, 1), np.nan)


def _seconds(signal: Signal) -> Floats:
    return np.unique(np.ceil(signal.time_s))


def judge_sign(current: Signal, voltage: Signal) -> Verdict | None:
    """Judge the current's sign by the voltage. Both are averaged over each second."""
    time_s = _seconds(current)
    current_a, voltage_v = _each_second(current, time_s), _each_second(voltage, time_s)
    usual_v = float(np.median(voltage.values))
    apart = np.abs(voltage.values - usual_v) > _CONNECTED_SHARE * usual_v
    disturbed = np.isin(time_s, np.ceil(voltage.time_s[apart])[:, None] + [-1, 0, 1])
    kept = ~np.isnan(voltage_v) & ~disturbed
    time_s, current_a, voltage_v = time_s[kept], current_a[kept], voltage_v[kept]
    # A voltage that only flickers by a step is no response.
    if len(time_s) < 4 or np.ptp(voltage_v) <= 3 * voltage.step:
        return None
    if (found := discharge_sign(time_s, current_a, voltage_v)) is None:
        return None
    steps_a = np.diff(current_a)
    ohms = abs(float(steps_a @ np.diff(voltage_v))) / max(float(steps_a @ steps_a), 1e-12)
    size = f" ({1000 * ohms:.3g} mΩ)" if found.by_steps else ""
    if found.discharge == "positive":
        outcome = Outcome.PASSED
        message = f"current_a has the right sign: the voltage falls on discharge{size}."
    else:
        outcome = Outcome.FAILED
        message = (
            f"current_a has the wrong sign: the voltage rises on what it calls discharge{size}.\n"
            "Positive is discharge. If this BMS counts the other way by design, negate the "
            "'scale' of current_a in its map; if not, its sensor is reversed."
        )
    expected_v = voltage_v.mean() - ohms * (current_a - current_a.mean())
    meaning = "the voltage of a resistor behind a steady source, if positive current is discharge"
    reference = Reference("current_sign", time_s, expected_v, found.source, meaning, load=current)
    # The points are only drawn: this check has no band.
    points = Points(time_s, voltage_v, expected_v, expected_v, expected_v)
    whole = [Span(float(time_s[0]), float(time_s[-1]))]
    evidence = Evidence(voltage, reference, points, whole, [])
    return Verdict(
        outcome=outcome,
        quantity=voltage.name,
        check=reference.name,
        unit="V",
        message=f"{message}\nReference: {found.source}",
        worst=None,
        mean_error=None,
        method=found.source,
        meaning=meaning,
        source="discharge lowers the voltage",
        evidence=evidence,
    )


def soc_by_model(
    capture: Decoded,
    current: Signal,
    pack: KnownPack,
    limit: Limit,
    meaning: SocMeaning,
    health: float,
) -> Reference | str:
    """The reference filter on the mean cell, or why there can be none."""
    time_s = _seconds(current)
    cells = [valid_part(capture, name) for name in capture.cells if name.endswith("_v")]
    if len(cells) == pack.series and all(cells):
        cell_v = np.mean([_each_second(cell, time_s) for cell in cells if cell], axis=0)
    elif voltage := valid_part(capture, "voltage_v"):
        cell_v = _each_second(voltage, time_s) / pack.series
    else:
        return "the capture has neither every cell's voltage nor the pack's"
    low_v, high_v = pack.group.min_voltage_v, pack.group.max_voltage_v
    possible = (cell_v > 0.9 * low_v) & (cell_v < 1.05 * high_v)
    if possible.sum() <= np.isfinite(cell_v).sum() / 2:
        return f"the voltage is not that of {pack.series} cells of {low_v:g} to {high_v:g} V"
    if len(capture.clock_jumps_s):
        return "the clock jumps"
    first = int(np.argmax(possible))
    temperature = valid_part(capture, "temperature_c")
    measured = estimators.Measurements(
        time_s,
        _each_second(current, time_s),
        np.where(possible, cell_v, np.nan)[:, None],
        held(temperature, time_s) if temperature else np.full(len(time_s), pack.temperature_c),
    )[first:]
    estimate = estimators.soc_pct(estimators.track(pack.group, measured))
    values = meaning.shown_pct(pack.group, estimate.values[:, None], np.array([health]))
    uncertainty = estimate.uncertainty * 100 / meaning.window_width_pct
    width = np.minimum(limit.upper.at(values), limit.lower.at(values))
    is_sure = uncertainty <= limit.reference_budget * width
    if not is_sure.any():
        return f"this log fixes it only to ± {uncertainty.min():.1f} points"
    return Reference(
        "soc_pct",
        measured.time_s,
        values,
        method="aekf on the BMS's own current and mean cell voltage",
        meaning=meaning.model_copy(update={"cell": "mean"}).describe(),
        load=current,
        uncertainty=uncertainty,
        judged=np.logical_or.accumulate(is_sure) & (measured.time_s <= current.time_s[-1]),
    )
