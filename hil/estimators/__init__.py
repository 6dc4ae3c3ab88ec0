"""The reference estimators: arrays in, arrays out, and no truth. See docs/methods.md.

The defaults, where `cell` is one nominal series group, `pack.cell.scaled(pack.rated_capacity_ah)`:

    states = track(cell, Measurements(time_s, current_a, cell_voltage_v, temperature_c))
    soc_pct(states)                             # an Estimate: .values and .uncertainty
    states.found_capacity_ah                    # an Estimate
    i_max_a(states, horizon_s=100, cap_a=225)   # an Estimate
    time_to_limit_s(states)                     # an Estimate
    fit_capacity(cell, measured)                # .capacity_ah, .uncertainty_ah, .soh_pct

For a pack that the model emulates, give `track` the tuning `EMULATED`.
The three that take `states` give the truth from `hil.estimators.truth.true_states(...)`.

As published: `coulomb_counting`, `rest_curve_reset` with `rules=ResetRules()`,
`partial_capacity_rls`, `i_max_equation_5_a` and `time_to_limit_stepped_s`.
"""

from hil.estimators.aekf import track
from hil.estimators.capacity import CapacityFit, fit_capacity
from hil.estimators.counting import ResetRules, coulomb_counting, rest_curve_reset
from hil.estimators.max_current import i_max_a, i_max_charge_a, i_max_equation_5_a
from hil.estimators.measurements import Estimate, Measurements
from hil.estimators.partial_capacity import partial_capacity_estimate, partial_capacity_rls
from hil.estimators.states import CellStates, soc_pct
from hil.estimators.time_to_floor import time_to_floor_s
from hil.estimators.time_to_limit import time_to_limit_s, time_to_limit_stepped_s
from hil.estimators.tuning import EMULATED, Tuning

__all__ = [
    "EMULATED",
    "CapacityFit",
    "CellStates",
    "Estimate",
    "Measurements",
    "ResetRules",
    "Tuning",
    "coulomb_counting",
    "fit_capacity",
    "i_max_a",
    "i_max_charge_a",
    "i_max_equation_5_a",
    "partial_capacity_estimate",
    "partial_capacity_rls",
    "rest_curve_reset",
    "soc_pct",
    "time_to_floor_s",
    "time_to_limit_s",
    "time_to_limit_stepped_s",
    "track",
]
