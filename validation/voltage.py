"""Scores the shipped cells' voltage on measured runs that their fits did not see."""

from __future__ import annotations

import numpy as np

from hil.arrays import Floats
from hil.battery.fit import score_log
from validation.held_out import Row, Run, discharges, label, runs
from validation.make_cells import A123, SAMSUNG

HEADER = ("Cell, chamber", "Runs", "Mean RMSE, mV", "Worst run, mV")
ABOVE_SOC_PCT, PLATEAU_ENDS_PCT = 15, 90
SLOW_TESTS = [*runs(A123, 35, "ocv_c30"), *runs(A123, 15, "ocv_c30")]
# These hold a recharge and resets of the counter, so they score nothing but the voltage.
PARTIAL = {(SAMSUNG, 25): "cc_0p5c cc_2c"}


def rmse_mv(run: Run) -> float:
    return score_log(run.cell, run.log, 100).rmse_mv(ABOVE_SOC_PCT)


def slow_charge_error_mv(run: Run) -> Floats:
    """The model less the measured voltage, on the plateau of a slow test's charge."""
    score = score_log(run.cell, run.log, 100)
    charging = run.log.current_a < 0
    on_plateau = (score.soc_pct > ABOVE_SOC_PCT) & (score.soc_pct < PLATEAU_ENDS_PCT)
    return np.asarray(1000 * (score.model_v - score.measured_v)[charging & on_plateau])


def _slow_charge_row(run: Run) -> Row:
    error_mv = slow_charge_error_mv(run)
    rmse = f"{np.sqrt(np.mean(error_mv**2)):.1f}; the mean error is {error_mv.mean():+.1f}"
    return f"{run.recipe.label}, the charge of `{run.name}`", "1", rmse, ""


def rows() -> list[Row]:
    found = []
    for recipe, chamber_c, whole in discharges():
        group = whole + runs(recipe, chamber_c, PARTIAL.get((recipe, chamber_c), ""))
        errors_mv = [rmse_mv(run) for run in group]
        worst = f"{max(errors_mv):.1f} (`{group[int(np.argmax(errors_mv))].name}`)"
        found.append(
            (label(recipe, chamber_c), str(len(group)), f"{np.mean(errors_mv):.1f}", worst)
        )
    return [*found, *(_slow_charge_row(run) for run in SLOW_TESTS)]
