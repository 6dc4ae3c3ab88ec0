"""What a fitted cell's file says about its fit."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from hil.arrays import Floats
from hil.battery.cell import Cell, FitRecord
from hil.battery.fit.scoring import LogScore
from hil.battery.fit.slow_test import SLOW_C_RATE, SlowTest
from hil.battery.fit.traces import ASSUMED_TEMPERATURE_C, Alignment, Trace

_POOR_FIT_MV = 20.0


def rounded(cell: Cell) -> Cell:
    """The value without the digits that mean nothing, so that the file can be read."""

    def shorter(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: shorter(item) for key, item in value.items()}
        if isinstance(value, tuple):
            return [shorter(item) for item in value]
        return float(f"{value:.4g}") if isinstance(value, float) else value

    fields = shorter(cell.model_dump())
    fields["ocv"]["voltage_v"] = np.round(cell.ocv.voltage_v, 5).tolist()
    if cell.ocv.hysteresis_v is not None:
        fields["ocv"]["hysteresis_v"] = np.round(cell.ocv.hysteresis_v, 5).tolist()
    return cell.replaced(**fields)


def fit_record(
    cell: Cell,
    slow: SlowTest,
    traces: Sequence[Trace],
    scores: Sequence[LogScore],
    alignments: Sequence[Alignment],
    command: str,
    unknown: Sequence[str],
) -> FitRecord:
    c_rates = [trace.current_a[trace.weight > 0] / cell.capacity_ah for trace in traces]
    temperatures_c = [trace.temperature_c[trace.weight > 0] for trace in traces]
    c_rate, temperature_c = np.concatenate(c_rates), np.concatenate(temperatures_c)
    soc_pct = np.clip(np.concatenate([score.soc_pct for score in scores]), 0, 100)
    fast = np.abs(c_rate) > SLOW_C_RATE
    # Only a real load shows the resistances, so the ranges are those of the loaded samples.
    covered = fast if fast.any() else c_rate != 0

    notes = [*unknown, *slow.notes, *(note for trace in traces for note in trace.notes)]
    for trace, alignment in zip(traces, alignments, strict=True):
        if abs((gain := alignment.charge_gain) - 1) > 0.01:
            notes.append(f"{trace.name}: its charge was scaled by {gain:.3f} to match")
        if abs((factor := alignment.capacity_factor) - 1) > 0.005:
            notes.append(f"{trace.name}: it fits best with {factor:.3f} times the capacity")
        if not trace.has_temperature:
            notes.append(
                f"{trace.name}: no temperature, so {ASSUMED_TEMPERATURE_C:g} °C is assumed"
            )
    for score in scores:
        if (rmse_mv := score.rmse_mv(above_soc_pct=15)) > _POOR_FIT_MV:
            notes.append(f"{score.name}: a poor fit, {rmse_mv:.0f} mV RMSE above 15 % SOC")
    if not slow.has_charge:
        notes.append(
            "the OCV test has no slow charge: no hysteresis, and the OCV is the discharge's"
        )
    if np.ptp(temperature_c[covered]) < 15:
        notes.append("the logs span under 15 K, so the effect of temperature is largely assumed")
    if cell.thermal is None:
        notes.append("no log shows the load warming the cell, so there is no thermal model")

    return FitRecord(
        command=command,
        rmse_mv=round(float(np.mean([score.rmse_mv() for score in scores])), 1),
        soc_range_pct=_span(soc_pct[covered]),
        temperature_range_c=_span(temperature_c[covered]),
        current_range_c_rate=_span(c_rate),
        log_rmse_mv={score.name: round(score.rmse_mv(), 1) for score in scores},
        notes=tuple(notes),
    )


def _span(values: Floats) -> tuple[float, float]:
    return round(float(values.min()), 1), round(float(values.max()), 1)
