"""The measured runs that score the shipped cells. No fit saw any of them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from hil.battery.cell import Cell, load_cell
from hil.battery.fit import CellLog
from validation.make_cells import A123, PANASONIC, SAMSUNG, Recipe

Row = tuple[str, ...]

# By the chamber's temperature. Each run starts full.
DISCHARGES = {
    SAMSUNG: {
        40: "udds us06 cc_1c",
        25: "udds hwfet la92 us06 mixed_2 mixed_3 mixed_4 cc_1c",
        10: "udds hwfet la92 us06 cc_1c",
        0: "udds hwfet us06 cc_1c",
        -10: "udds la92",
        -20: "udds us06 cc_1c",
    },
    PANASONIC: {
        25: "us06 hwfet_a hwfet_b la92 mixed_2 cc_1c_a cc_1c_b",
        10: "us06 la92",
        0: "us06 hwfet",
        -10: "hwfet la92",
        -20: "us06 hwfet",
    },
    A123: {
        45: "dyn_10",
        35: "dyn_05",
        25: "udds dyn_50",
        15: "dyn_10",
        5: "dyn_10",
        -5: "dyn_15",
        -15: "dyn_05 dyn_10 dyn_15",
        -25: "dyn_05",
    },
}


@dataclass(frozen=True)
class Run:
    """One measured run of a shipped cell."""

    recipe: Recipe
    name: str

    @cached_property
    def cell(self) -> Cell:
        return load_cell(self.recipe.path)

    @cached_property
    def log(self) -> CellLog:
        return self.recipe.measured(self.name)


def run_name(chamber_c: int, test: str) -> str:
    return f"{chamber_c}c_{test}".replace("-", "n")


def runs(recipe: Recipe, chamber_c: int, tests: str) -> list[Run]:
    """The runs of those names. It refuses one that the cell was fitted to."""
    names = [run_name(chamber_c, test) for test in tests.split()]
    if fitted := set(names) & set(recipe.fitted_runs):
        raise ValueError(f"{recipe.stem} was fitted to {', '.join(sorted(fitted))}")
    return [Run(recipe, name) for name in names]


def discharges() -> Iterator[tuple[Recipe, int, list[Run]]]:
    """Each cell's discharges at each chamber temperature."""
    for recipe, by_temperature in DISCHARGES.items():
        for chamber_c, tests in by_temperature.items():
            yield recipe, chamber_c, runs(recipe, chamber_c, tests)


def label(recipe: Recipe, chamber_c: int) -> str:
    return f"{recipe.label}, {chamber_c} °C"
