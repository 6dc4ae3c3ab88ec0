"""Fit the shipped cells again.

python validation/make_cells.py [CELL ...]

HIL_DATA names the folder of measured data; docs/cell-model.md gives its layout.
"""

from __future__ import annotations

import argparse
import os
import sys
from dataclasses import dataclass
from pathlib import Path

from hil.battery.cell import Cell, save_cell
from hil.battery.fit import CellLog, fit_cell
from hil.errors import InputError
from hil.importers.logs import read_log

CELLS_FOLDER = Path(__file__).parent.parent / "rigs" / "cells"
# Both data sheets give these.
NOMINAL_V, MIN_V, MAX_V = 3.6, 2.5, 4.2


@dataclass(frozen=True)
class Recipe:
    stem: str
    name: str
    source: str
    other_temperatures_c: tuple[int, ...] = ()

    @property
    def path(self) -> Path:
        return CELLS_FOLDER / f"{self.stem}.yaml"

    @property
    def fitted_runs(self) -> list[str]:
        tests = ("ocv_c20", "hppc")
        others = [f"{degrees}c_{test}" for degrees in self.other_temperatures_c for test in tests]
        return ["25c_ocv_c20", "25c_hppc", "25c_mixed_1", *others]

    def measured(self, run: str) -> CellLog:
        if not os.environ.get("HIL_DATA"):
            raise InputError("HIL_DATA does not name the folder of measured data")
        log = read_log(Path(os.environ["HIL_DATA"], "data", "cells", self.stem, f"{run}.csv.gz"))
        if log.voltage_v is None:
            raise InputError.at(log.path, "has no voltage")
        return CellLog(run, log.time_s, log.current_a, log.voltage_v, log.temperature_c, log.ah)

    def fitted(self) -> Cell:
        ocv_log, *logs = (self.measured(run) for run in self.fitted_runs)
        fit = fit_cell(
            ocv_log,
            logs,
            min_voltage_v=MIN_V,
            max_voltage_v=MAX_V,
            name=self.name,
            credit=f"Fitted to {self.source}, CC BY 4.0",
            command=f"python validation/make_cells.py {self.stem}",
        )
        return fit.cell.replaced(nominal_voltage_v=NOMINAL_V)


SAMSUNG = Recipe(
    "samsung-inr21700-30t",
    "Samsung INR21700-30T",
    'P. Kollmeyer and M. Skells, "Samsung INR21700 30T 3Ah Li-ion Battery Data", Mendeley Data,'
    " doi:10.17632/9xyvy2njj3.2",
    other_temperatures_c=(0, 10, 40),
)
PANASONIC = Recipe(
    "panasonic-18650pf",
    "Panasonic 18650PF",
    'P. Kollmeyer, "Panasonic 18650PF Li-ion Battery Data", Mendeley Data, V1, 2018,'
    " doi:10.17632/wykht8y7tg.1",
)
RECIPES = {recipe.stem: recipe for recipe in (SAMSUNG, PANASONIC)}


def main() -> None:
    parser = argparse.ArgumentParser(description="Fit the shipped cells again.")
    parser.add_argument("cells", nargs="*", metavar="CELL", help=f"of {', '.join(RECIPES)}")
    for stem in parser.parse_args().cells or RECIPES:
        if stem not in RECIPES:
            raise InputError(f"no cell is called {stem}; there are {', '.join(RECIPES)}")
        recipe = RECIPES[stem]
        save_cell(recipe.fitted(), recipe.path)
        print(recipe.path)


if __name__ == "__main__":
    try:
        main()
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(error.exit_status)
