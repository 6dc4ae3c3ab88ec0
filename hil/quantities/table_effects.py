"""What a gap between a BMS's tables and the rig's cell does to a prediction."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hil.arrays import Floats, Ints
from hil.battery import model
from hil.battery.steepness import is_flat, misread_pct
from hil.core.table_gap import TableGap
from hil.estimators import CellStates
from hil.quantities.analysis import Analysis
from hil.quantities.voltage_readings import carried_misreading_pct


def effect_on_prediction(
    of: Analysis, gap: TableGap, ticks: Ints, predict: Callable[[CellStates, float], Floats]
) -> Floats:
    """The change at these ticks, with a row for each way in which a BMS may know its SOC.

    It may have it right, have misread it earlier, or follow the present voltage. `predict` takes
    the cells' states and the volts to add to its voltage limit.
    """
    true, cell = of.true.at(ticks), of.group
    soc_pct = true.cell_soc_pct.mean(axis=1)
    drop_v = cell.ocv_v(soc_pct) - of.run.cell_voltage_v[ticks].mean(axis=1)
    loaded_gaps_v = gap.ocv_v - (gap.resistance_factor - 1) * drop_v
    followed_pct = np.where(is_flat(cell, soc_pct), 0.0, misread_pct(cell, soc_pct, loaded_gaps_v))
    believed = of.true_with_resistance(gap.resistance_factor, ticks)
    rows = []
    for shift_pct in (0 * soc_pct, carried_misreading_pct(of, gap.ocv_v)[ticks], followed_pct):
        state = believed.state.copy()
        state[:, :, model.SOC] += shift_pct[:, None]
        rows.append(predict(replace(believed, state=state), -gap.ocv_v))
    return np.asarray(np.array(rows) - predict(true, 0.0))
