"""Scores the shipped cells' voltage on measured runs that their fits did not see."""

from __future__ import annotations

import numpy as np
from make_cells import PANASONIC, SAMSUNG, Recipe
from soc_capacity import AT_OTHER_TEMPERATURES, LABELS, TO_EMPTY, Row

from hil.battery.cell import load_cell
from hil.battery.fit import score_log

HEADER = ("Figure", "Cell", "Paper", "Published method here", "Default here")
ABOVE_SOC_PCT = 15


def _row(recipe: Recipe, label: str, runs: list[str]) -> Row:
    cell = load_cell(recipe.path)
    scores = [score_log(cell, recipe.measured(run), 100) for run in runs]
    errors_mv = [score.rmse_mv(ABOVE_SOC_PCT) for score in scores]
    worst = f"{max(errors_mv):.1f} (`{runs[int(np.argmax(errors_mv))]}`)"
    figure = f"Voltage RMSE above {ABOVE_SOC_PCT} % SOC: mean and worst run, mV"
    return figure, label, "", "", f"{np.mean(errors_mv):.1f}, {worst}"


def rows() -> list[Row]:
    samsung = [f"25c_{run}" for run in (*TO_EMPTY[SAMSUNG.stem], "cc_0p5c", "cc_2c")]
    panasonic = [f"25c_{run}" for run in TO_EMPTY[PANASONIC.stem]]
    return [
        _row(SAMSUNG, LABELS[SAMSUNG.stem], samsung),
        _row(PANASONIC, LABELS[PANASONIC.stem], panasonic),
        *(
            _row(SAMSUNG, f"30T at {c} °C", [f"{c}c_{run}" for run in AT_OTHER_TEMPERATURES])
            for c in (0, 10, 40)
        ),
    ]
