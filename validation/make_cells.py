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


@dataclass(frozen=True)
class Recipe:
    """One shipped cell: its data sheet's voltages, and the measured runs that it is fitted to."""

    stem: str
    label: str
    name: str
    source: str
    fitted_runs: tuple[str, ...]  # the OCV test first
    min_voltage_v: float = 2.5
    nominal_voltage_v: float = 3.6
    max_voltage_v: float = 4.2

    @property
    def path(self) -> Path:
        return CELLS_FOLDER / f"{self.stem}.yaml"

    def measured(self, run: str) -> CellLog:
        if not os.environ.get("HIL_DATA"):
            raise InputError("HIL_DATA does not name the folder of measured data")
        path = Path(os.environ["HIL_DATA"], "data", "cells", self.stem, f"{run}.csv.gz")
        cold = path.parent / "cold" / path.name
        log = read_log(cold if cold.exists() else path)
        if log.voltage_v is None:
            raise InputError.at(log.path, "has no voltage")
        return CellLog(run, log.time_s, log.current_a, log.voltage_v, log.temperature_c, log.ah)

    def fitted(self) -> Cell:
        ocv_log, *logs = (self.measured(run) for run in self.fitted_runs)
        fit = fit_cell(
            ocv_log,
            logs,
            min_voltage_v=self.min_voltage_v,
            max_voltage_v=self.max_voltage_v,
            name=self.name,
            credit=f"Fitted to {self.source}, CC BY 4.0",
            command=f"python validation/make_cells.py {self.stem}",
        )
        return fit.cell.replaced(nominal_voltage_v=self.nominal_voltage_v)


SAMSUNG = Recipe(
    "samsung-inr21700-30t",
    "30T",
    "Samsung INR21700-30T",
    'P. Kollmeyer and M. Skells, "Samsung INR21700 30T 3Ah Li-ion Battery Data", Mendeley Data,'
    " doi:10.17632/9xyvy2njj3.2",
    (
        *("25c_ocv_c20", "25c_hppc", "25c_mixed_1", "40c_hppc", "10c_hppc", "0c_hppc", "0c_la92"),
        *("n10c_us06", "n10c_cc_1c", "n20c_hppc", "n20c_la92"),
    ),
)
PANASONIC = Recipe(
    "panasonic-18650pf",
    "18650PF",
    "Panasonic 18650PF",
    'P. Kollmeyer, "Panasonic 18650PF Li-ion Battery Data", Mendeley Data, V1, 2018,'
    " doi:10.17632/wykht8y7tg.1",
    (
        *("25c_ocv_c20", "25c_hppc", "25c_mixed_1", "10c_hppc", "10c_hwfet", "0c_hppc"),
        *("0c_la92", "n10c_us06", "n20c_hppc", "n20c_la92"),
    ),
)
A123 = Recipe(
    "a123-anr26650m1b",
    "A123",
    "A123 ANR26650m1-B",
    'A. Kawakita de Souza, "Lithium-ion Battery OCV and Dynamic Test Data of a LiFePO4 cylindrical'
    ' cell", Mendeley Data, V1, 2021, doi:10.17632/p8kf893yv3.1',
    (
        *("25c_ocv_c30", "25c_dyn_20", "25c_pulses_20a", "25c_charge_1c", "25c_charge_3c"),
        *("35c_udds", "45c_ocv_c30", "n5c_ocv_c30", "n5c_dyn_10", "n15c_ocv_c30", "n15c_dyn_20"),
    ),
    min_voltage_v=2.0,
    nominal_voltage_v=3.3,
    max_voltage_v=3.6,
)
RECIPES = {recipe.stem: recipe for recipe in (SAMSUNG, PANASONIC, A123)}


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
