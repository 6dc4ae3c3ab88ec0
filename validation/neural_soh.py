"""Scores the SOH models on NASA's four cells, leaving one cell out, beside the paper's table."""

from __future__ import annotations

import os
import sys
from pathlib import Path

import numpy as np

from hil.cli.soh import read_steps
from hil.estimators.soh.cycles import cycles_of
from hil.estimators.soh.training import train_default, train_networks

HEADER = ("Model", "Paper: MAPE %, MAE Ah, RMSE Ah", "MAPE, %", "MAE, Ah", "RMSE, Ah")
CELLS = ("B0005", "B0006", "B0007", "B0018")
CUT_OFF_V = 2.7
SEEDS = 5
PAPER = {
    "fnn30": "3.15, 0.0502, 0.0811",
    "cnn30": "4.30, 0.0675, 0.0851",
    "lstm30": "3.58, 0.0557, 0.0667",
    "fnn31": "2.03, 0.0306, 0.0412",
    "cnn31": "4.27, 0.0651, 0.0739",
    "lstm31": "0.95, 0.0148, 0.0220",
}


def _errors(found_ah, cell) -> list[float]:
    true_ah = np.array([cycle.capacity_ah for cycle in cell])
    miss_ah = np.abs(found_ah - true_ah)
    return [100 * np.mean(miss_ah / true_ah), miss_ah.mean(), np.sqrt(np.mean(miss_ah**2))]


def _row(label: str, paper: str, errors) -> tuple[str, ...]:
    """`errors` holds each fold of the first seed, then of the next."""
    by_seed = np.reshape(errors, (-1, len(CELLS), 3))
    by_cell = ", ".join(f"{value:.2f}" for value in by_seed.mean(axis=0)[:, 0])
    print(f"{label}: MAPE by cell {by_cell}", file=sys.stderr)
    figures = [
        f"{seeds.mean():.{n}f}" + (f" ± {seeds.std(ddof=1):.{n}f}" if len(seeds) > 1 else "")
        for seeds, n in zip(by_seed.mean(axis=1).T, (2, 4, 4), strict=True)
    ]
    return label, paper, *figures


def rows() -> list[tuple[str, ...]]:
    folder = Path(os.environ["HIL_DATA"], "data", "nasa-pcoe")
    cells = [cycles_of(read_steps(folder / f"{name}.csv.gz"), CUT_OFF_V)[0] for name in CELLS]
    folds = [[other for other in cells if other is not cell] for cell in cells]
    jobs = [(fold, seed) for seed in range(SEEDS) for fold in folds]

    def scored(models):
        return [
            _errors(model.capacities_ah([cycle.before for cycle in cell]), cell)
            for model, cell in zip(models, cells * SEEDS, strict=False)
        ]

    table = []
    for kind, paper in PAPER.items():
        label = f"{kind[:-2].upper()}, {kind[-2:]} inputs"
        table.append(_row(label, paper, scored(train_networks(kind, jobs, CUT_OFF_V))))
    # torch's own `dropout=` does nothing on one layer, so the paper's LSTM may have had none.
    idle = train_networks("lstm31", jobs, CUT_OFF_V, dropout=0.0)
    previous = [_errors([cycle.before.previous_ah for cycle in cell], cell) for cell in cells]
    default = scored([train_default(fold, CUT_OFF_V) for fold in folds])
    return [
        *table,
        _row("LSTM, 31 inputs, no dropout", "", scored(idle)),
        _row("The previous capacity", "", previous),
        _row(f"Default, on the same {sum(map(len, cells))} discharges", "", default),
    ]


if __name__ == "__main__":
    for row in (HEADER, ["---"] * len(HEADER), *rows()):
        print(f"| {' | '.join(row)} |")
