"""Grading against scikit-fuzzy, the order of its grades, and the packs that they make.

python -m validation.grading prints the table. HIL_DATA names the folder of measured data.
"""

from __future__ import annotations

import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hil.arrays import Floats, Ints
from hil.battery.cell import load_cell
from hil.battery.grading import GRADES, grade_cells
from hil.files.sheet import read_table
from hil.replay.population import measure_population

HEADER = (
    "Population",
    "Cells: low / medium / high",
    "Greatest gap to scikit-fuzzy, % of range",
    "Pairs out of order: by `score` / by `grade`",
    "Wh per pack, at random",
    "By grade",
    "High grade alone",
    "Sorted by capacity",
)
SERIES = 8
_DRAWS = 2000
_NOMINAL_V = {"LMO": 3.7, "NMC": 3.7, "LFP": 3.2}
_CELL = Path(__file__).parent.parent / "rigs" / "cells" / "samsung-inr21700-30t.yaml"
# The paper's table 1, with A, B and C as low, medium and high.
_RULES = {
    "low": [("low", "low"), ("low", "medium"), ("medium", "low")],
    "medium": [("low", "high"), ("medium", "medium"), ("high", "low")],
    "high": [("medium", "high"), ("high", "medium"), ("high", "high")],
}


def scikit_fuzzy_scores(capacity: Floats, second: Floats, *, high_is_good: bool) -> Floats:
    """From the sets as docs/grading.md gives them, with none of the harness's code."""
    import skfuzzy
    from skfuzzy import control

    def antecedent(label: str, values: Floats, names: tuple[str, ...]) -> control.Antecedent:
        low, middle, high = np.percentile(values, (10, 50, 90))
        grid = np.unique([np.linspace(low, middle, 200), np.linspace(middle, high, 200)])
        variable = control.Antecedent(grid, label)  # its ends are held, which makes the shoulders
        corners = [low, low, middle], [low, middle, high], [middle, high, high]
        for name, triangle in zip(names, corners, strict=True):
            variable[name] = skfuzzy.trimf(grid, triangle) ** 2
        return variable

    first = antecedent("capacity", capacity, GRADES)
    other = antecedent("second", second, GRADES if high_is_good else GRADES[::-1])
    score = control.Consequent(np.linspace(-50, 150, 41), "score")
    for name, peak in zip(GRADES, (0, 50, 100), strict=True):
        score[name] = skfuzzy.trimf(score.universe, [peak - 50, peak, peak + 50])
    rules = [
        control.Rule(first[a] & other[b], score[name])
        for name, pairs in _RULES.items()
        for a, b in pairs
    ]
    system = control.ControlSystemSimulation(control.ControlSystem(rules))
    system.inputs({"capacity": capacity.copy(), "second": second.copy()})
    system.compute()
    return np.asarray(system.output["score"])


def pairs_out_of_order(first: Floats, second: Floats, result: Floats | Ints) -> int:
    """Pairs in which the cell that is at least as high on both inputs has the lower result."""
    as_good = (first[:, None] >= first) & (second[:, None] >= second)
    return int((as_good & (result[:, None] < result)).sum())


def pack_wh(capacity_ah: Floats, nominal_v: float) -> float:
    """The mean over packs filled in this order. A string is empty when its weakest cell is."""
    packs = capacity_ah[: len(capacity_ah) // SERIES * SERIES].reshape(-1, SERIES)
    return float(packs.min(axis=1).mean() * SERIES * nominal_v)


def usable_wh(capacity_ah: Floats, grade: Ints, nominal_v: float) -> Floats:
    """At random, by grade, of the high grade alone, and sorted by capacity.

    The cells that fill no pack are dropped at random first, so that sorting cannot gain by
    leaving out the worst.
    """
    random, draws = np.random.default_rng(0), []
    for _ in range(_DRAWS):
        shuffled = random.permutation(len(grade))
        used = shuffled[: len(grade) // SERIES * SERIES]
        by_grade = used[np.argsort(-grade[used], kind="stable")]
        by_capacity = used[np.argsort(capacity_ah[used])]
        orders = used, by_grade, shuffled[grade[shuffled] == 2], by_capacity
        draws.append([pack_wh(capacity_ah[order], nominal_v) for order in orders])
    return np.asarray(np.mean(draws, axis=0))


def measured_groups(folder: Path) -> Iterator[tuple[str, dict[str, Floats]]]:
    for file in ("pulsebat_retired.csv", "pulse_lfp.csv"):
        table = read_table(folder / file)
        groups = np.array(table.column("group"))
        for name in dict.fromkeys(groups.tolist()):
            columns = ("capacity_ah", "ocv_soc5_v", "r_5s_mohm")
            yield name, {column: table.numbers(column)[groups == name] for column in columns}


def _row(name: str, capacity_ah: Floats, second: Floats, nominal_v: float) -> tuple[str, ...]:
    ours = grade_cells(capacity_ah, second, high_is_good=False)
    theirs = scikit_fuzzy_scores(capacity_ah, second, high_is_good=False)
    results = ours.score, ours.grade
    random_wh, *others_wh = usable_wh(capacity_ah, ours.grade, nominal_v)
    return (
        name,
        " / ".join(map(str, np.bincount(ours.grade, minlength=3))),
        f"{100 * np.abs(ours.score - theirs).max() / np.ptp(theirs):.3f}",
        " / ".join(f"{pairs_out_of_order(capacity_ah, -second, each):,}" for each in results),
        f"{random_wh:.1f}",
        *(f"{wh:.1f} ({100 * (wh / random_wh - 1):+.1f} %)" for wh in others_wh),
    )


def rows() -> list[tuple[str, ...]]:
    table = [
        _row(f"{name}, measured", cells["capacity_ah"], cells["r_5s_mohm"], _NOMINAL_V[name[:3]])
        for name, cells in measured_groups(Path(os.environ["HIL_DATA"], "data", "cell-population"))
    ]
    cell = load_cell(_CELL)
    cells = measure_population(cell, 1516)
    name = "1,516 of the 30T, simulated"
    return [*table, _row(name, cells.capacity_ah, cells.ocv_v, cell.nominal_voltage_v)]


if __name__ == "__main__":
    for row in (HEADER, ("---",) * len(HEADER), *rows()):
        print(f"| {' | '.join(row)} |")
