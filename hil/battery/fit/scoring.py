"""How closely a cell follows a log, driven by the log's current and temperature alone."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hil.arrays import Floats
from hil.battery.cell import Cell
from hil.battery.fit.traces import Alignment, CellLog, Trace, trace_of


@dataclass(frozen=True, eq=False)
class LogScore:
    """The model's voltage beside the measured one, with an entry for each row of a log."""

    name: str
    time_s: Floats
    measured_v: Floats
    model_v: Floats
    soc_pct: Floats

    def rmse_mv(self, above_soc_pct: float = -np.inf) -> float:
        """The RMS error over the rows above that SOC; NaN if there is none."""
        error_v = (self.model_v - self.measured_v)[self.soc_pct > above_soc_pct]
        return float(1000 * np.sqrt(np.mean(error_v**2))) if len(error_v) else np.nan


def score_log(cell: Cell, log: CellLog, start_soc_pct: float) -> LogScore:
    return score_trace(cell, trace_of(log), Alignment(start_soc_pct))


def score_trace(cell: Cell, trace: Trace, alignment: Alignment) -> LogScore:
    model_v, soc_pct = trace.played(cell.params, alignment)
    rows = trace.weight > 0
    return LogScore(
        trace.name, trace.time_s[rows], trace.voltage_v[rows], model_v[rows], soc_pct[rows]
    )
