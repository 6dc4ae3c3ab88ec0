"""Make the workspace's table of graded cells again. They are simulated, and no data is needed."""

from __future__ import annotations

from hil.battery.cell import load_cell
from hil.battery.grading import GRADES, grade_cells
from hil.battery.pack import Spread
from hil.files.sheet import write_table
from hil.replay.population import measure_population
from validation.make_cells import CELLS_FOLDER, SAMSUNG

if __name__ == "__main__":
    spread = Spread(capacity_pct=5, resistance_pct=5)
    cells = measure_population(load_cell(SAMSUNG.path), 120, soh_pct=88, spread=spread)
    # A cell that is left fuller at the cut-off has more resistance.
    graded = grade_cells(cells.capacity_ah, cells.ocv_v, high_is_good=False)
    columns = zip(cells.capacity_ah, cells.ocv_v, graded.score, graded.grade, strict=True)
    rows = [
        [f"simulated-{n}", f"{ah:.4f}", f"{volts:.4f}", f"{score:.1f}", GRADES[grade]]
        for n, (ah, volts, score, grade) in enumerate(columns, 1)
    ]
    header = ["cell", "capacity_ah", "ocv_v", "score", "grade"]
    write_table(CELLS_FOLDER / "graded-virtual-cells.csv", [header, *rows])
