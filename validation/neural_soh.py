"""Scores the SOH models on NASA's four cells, leaving one cell out, beside the paper's table."""

from __future__ import annotations

import argparse
import os
import sys
from collections.abc import Iterator
from itertools import combinations, permutations, product
from pathlib import Path

import numpy as np

from hil.cli.soh import read_steps
from hil.estimators.soh.cycles import cycles_of
from hil.estimators.soh.steps import SLICES
from hil.estimators.soh.training import range_scale, train_default, train_networks

HEADER = ("Model", "Paper: MAPE %, MAE Ah, RMSE Ah", "MAPE, %", "MAE, Ah", "RMSE, Ah")
CELLS = ("B0005", "B0006", "B0007", "B0018")
CUT_OFF_V = 2.7
SEEDS, INNER_SEEDS = 5, 2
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


def centred_scale(table):
    """As `range_scale`, but about the mean, and with each capacity in its standard deviation."""
    span = range_scale(table)[1]
    span[3 * SLICES :] = table[:, 3 * SLICES :].std(axis=0)
    return table.mean(axis=0), span


def _cells():
    folder = Path(os.environ["HIL_DATA"], "data", "nasa-pcoe")
    return [cycles_of(read_steps(folder / f"{name}.csv.gz"), CUT_OFF_V)[0] for name in CELLS]


def _scored(model, cell) -> list[float]:
    return _errors(model.capacities_ah([cycle.before for cycle in cell]), cell)


def rows() -> list[tuple[str, ...]]:
    cells = _cells()
    folds = [[other for other in cells if other is not cell] for cell in cells]
    jobs = [(fold, seed) for seed in range(SEEDS) for fold in folds]

    def scored(models):
        return [_scored(model, cell) for model, cell in zip(models, cells * SEEDS, strict=False)]

    table = []
    for kind, paper in PAPER.items():
        models = train_networks(kind, jobs, CUT_OFF_V)
        label = f"{kind[:-2].upper()}, {kind[-2:]} inputs"
        label += ", output the change" if models[0].target == "change" else ""
        table.append(_row(label, paper, scored(models)))
    # torch's own `dropout=` does nothing on one layer, so the paper's LSTM may have had none.
    for dropout, note in ((0.5, ""), (0.0, ", no dropout")):
        models = train_networks(
            "lstm31", jobs, CUT_OFF_V, dropout=dropout, target="capacity", scale=centred_scale
        )
        label = f"LSTM, 31 inputs, output the capacity{note}"
        table.append(_row(label, PAPER["lstm31"], scored(models)))
    previous = [_errors([cycle.before.previous_ah for cycle in cell], cell) for cell in cells]
    default = scored([train_default(fold, CUT_OFF_V) for fold in folds])
    return [
        *table,
        _row("The previous capacity", "", previous),
        _row(f"Default, on the same {sum(map(len, cells))} discharges", "", default),
    ]


def inner_rows() -> Iterator[tuple[str, ...]]:
    """The LSTM's MAPE for each fold, by leaving one out of that fold's three training cells."""
    cells = _cells()
    pairs = list(product(combinations(range(len(cells)), 2), range(INNER_SEEDS)))
    jobs = [([cells[n] for n in pair], seed) for pair, seed in pairs]
    scales = {"range": range_scale, "centred": centred_scale}
    for target, scale in product(("capacity", "change"), scales):
        models = train_networks("lstm31", jobs, CUT_OFF_V, target=target, scale=scales[scale])
        by_fold = [[] for _ in cells]
        for model, (pair, _) in zip(models, pairs, strict=True):
            for left_out, judged in permutations(set(range(len(cells))) - set(pair)):
                by_fold[left_out].append(_scored(model, cells[judged])[0])
        yield target, scale, *(f"{np.mean(fold):.2f}" for fold in by_fold)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--inner", action="store_true", help="how the LSTM's settings were chosen")
    inner = parser.parse_args().inner
    header = ("Output", "Scaling", *(f"Without {name}" for name in CELLS)) if inner else HEADER
    for row in (header, ["---"] * len(header), *(inner_rows() if inner else rows())):
        print(f"| {' | '.join(row)} |")


if __name__ == "__main__":
    main()
