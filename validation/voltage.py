"""Scores the shipped cells' voltage on measured runs that their fits did not see."""

from __future__ import annotations

import numpy as np

from hil.battery.fit import score_log
from validation.held_out import Row, Run, discharges, label, runs
from validation.make_cells import SAMSUNG

HEADER = ("Cell, chamber", "Runs", "Mean RMSE, mV", "Worst run, mV")
ABOVE_SOC_PCT = 15
# These hold a recharge and resets of the counter, so they score nothing but the voltage.
PARTIAL = {(SAMSUNG, 25): "cc_0p5c cc_2c"}


def rmse_mv(run: Run) -> float:
    return score_log(run.cell, run.log, 100).rmse_mv(ABOVE_SOC_PCT)


def rows() -> list[Row]:
    found = []
    for recipe, chamber_c, whole in discharges():
        group = whole + runs(recipe, chamber_c, PARTIAL.get((recipe, chamber_c), ""))
        errors_mv = [rmse_mv(run) for run in group]
        worst = f"{max(errors_mv):.1f} (`{group[int(np.argmax(errors_mv))].name}`)"
        found.append(
            (label(recipe, chamber_c), str(len(group)), f"{np.mean(errors_mv):.1f}", worst)
        )
    return found
