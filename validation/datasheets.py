"""Scores cells made from datasheet figures alone, on measured drives.

Each sheet is read off a measured cell's own tests: 16 rows a curve, with the error of an eye.
"""

from __future__ import annotations

import tempfile
import zlib
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import yaml

from hil.arrays import Floats
from hil.battery.cell import Cell, load_cell
from hil.battery.datasheet.accuracy import log_resistances, rested_v
from hil.battery.datasheet.making import cell_from_datasheet
from hil.battery.fit import CellLog, score_log
from hil.files.table import write_csv
from hil.importers.curves import read_datasheet
from validation.make_cells import A123, PANASONIC, SAMSUNG, Recipe

HEADER = (
    *("Cell", "The sheet gives", "Lender", "Voltage RMSE: mean and worst drive, mV"),
    *("Rested voltage: bound, and share within it", "Resistance: bound, and share within it"),
)
ABOVE_SOC_PCT = 15
ROWS_PCT = np.array([0, 2, 5, 10, 20, 30, 40, 50, 60, 70, 80, 85, 90, 95, 98, 100])
READING_V = 0.004

Test = tuple[str, float, float]
"""A run, and the rate and the temperature of its constant-current part."""


@dataclass(frozen=True)
class Subject:
    """A measured cell: the tests that its sheet is read off, and the drives that score it."""

    label: str
    recipe: Recipe
    chemistry: str
    rated_ah: float
    pulse: Test
    curves: tuple[Test, ...]  # the first stands alone in a sheet of one curve
    drives: tuple[str, ...]


T30 = Subject(
    *("30T", SAMSUNG, "nmc", 3.0, ("25c_hppc", 1, 25)),
    (
        *(("25c_cc_1c", 1, 25), ("25c_cc_0p5c", 0.5, 25), ("25c_cc_2c", 2, 25)),
        *(("0c_cc_1c", 1, 0), ("n20c_cc_1c", 1, -20), ("40c_cc_1c", 1, 40)),
    ),
    tuple(f"25c_{run}" for run in ("udds", "hwfet", "la92", "us06", "mixed_2", "mixed_3")),
)
PF = Subject(
    *("18650PF", PANASONIC, "nmc", 2.9, ("25c_hppc", 1, 25)),
    (("25c_cc_1c_a", 1, 25), ("25c_ocv_c20", 0.05, 25)),
    tuple(f"25c_{run}" for run in ("us06", "hwfet_a", "hwfet_b", "la92", "mixed_2")),
)
# Its only whole discharges are slow. The one at 1C stops half way.
LFP = Subject(
    *("A123", A123, "lfp", 2.5, ("25c_pulses_20a", 8, 25)),
    (
        *(("25c_ocv_c30", 0.033, 25), ("25c_pulses_20a", 1, 25), ("25c_charge_1c", -1, 25)),
        ("n15c_ocv_c30", 0.033, -15),
    ),
    ("25c_udds", "25c_dyn_20", "25c_dyn_50"),
)
OTHER_DRIVES = (
    (T30, "30T at 0 °C", ("0c_udds", "0c_us06")),
    (T30, "30T at -20 °C", ("n20c_udds", "n20c_us06")),
    (LFP, "A123, cell 4", ("25c_fsae_cell4", "25c_hwycol_cell4")),
)


@cache
def _log(recipe: Recipe, run: str) -> CellLog:
    return recipe.measured(run)


def _stretches(subject: Subject, test: Test) -> tuple[CellLog, list[tuple[int, int]]]:
    """The first and the last row of each stretch at the test's rate."""
    log = _log(subject.recipe, test[0])
    at_rate = np.abs(log.current_a / (test[1] * subject.rated_ah) - 1) < 0.05
    edges = np.flatnonzero(np.diff(np.r_[False, at_rate, False])).reshape(-1, 2)
    return log, [(first, after - 1) for first, after in edges]


def _curve(subject: Subject, test: Test) -> dict[str, Floats]:
    log, stretches = _stretches(subject, test)
    first, last = max(stretches, key=lambda rows: np.ptp(log.time_s[list(rows)]))
    time_s = log.time_s[first : last + 1]
    # A load is first logged one interval after its start.
    ah = (time_s - time_s[0] + time_s[1] - time_s[0]) * abs(log.current_a[first + 1 : last].mean())
    read_ah = ROWS_PCT / 100 * ah[-1]
    eye_v = np.random.default_rng(zlib.crc32(test[0].encode())).normal(0, READING_V, len(read_ah))
    voltage_v = np.interp(read_ah, ah, log.voltage_v[first : last + 1]) + eye_v
    return {"ah": np.round(read_ah / 3600, 2), "voltage_v": np.round(voltage_v / 0.005) * 0.005}


def _pulse_ohm(subject: Subject) -> float:
    """Of the pulse from rest that is nearest half charge."""
    log, stretches = _stretches(subject, subject.pulse)
    assert log.ah is not None
    half_ah = np.abs(log.ah - subject.rated_ah / 2)
    rested = [(first, last) for first, last in stretches if abs(log.current_a[first - 2]) < 0.01]
    first, last = min(rested, key=lambda rows: half_ah[rows[0]])
    return round(float((log.voltage_v[first - 2] - log.voltage_v[last]) / log.current_a[last]), 4)


def write_sheet(subject: Subject, folder: Path, curves: int | None, has_resistance: bool) -> Path:
    """The subject's sheet, with its first few curves or with all."""
    entries = []
    for test in subject.curves[:curves]:
        write_csv(folder / f"{test[0]}.csv", _curve(subject, test))
        entries.append({"file": f"{test[0]}.csv", "c_rate": test[1], "temperature_c": test[2]})
    resistance = {"ohm": _pulse_ohm(subject), "pulse_s": 10, "c_rate": subject.pulse[1]}
    sheet = {
        "chemistry": subject.chemistry,
        "capacity_ah": subject.rated_ah,
        "min_voltage_v": subject.recipe.min_voltage_v,
        "max_voltage_v": subject.recipe.max_voltage_v,
        "resistance": resistance if has_resistance else None,
        "curves": entries,
    }
    (folder / "sheet.yaml").write_text(yaml.safe_dump(sheet), encoding="utf-8")
    return folder / "sheet.yaml"


@cache
def made(subject: Subject, lender: Subject, curves: int | None, has_resistance: bool) -> Cell:
    with tempfile.TemporaryDirectory() as folder:
        sheet = read_datasheet(write_sheet(subject, Path(folder), curves, has_resistance))
    return cell_from_datasheet(sheet, lenders=[load_cell(lender.recipe.path)]).cell


def errors_mv(cell: Cell, subject: Subject, drives: tuple[str, ...]) -> list[float]:
    logs = (_log(subject.recipe, drive) for drive in drives)
    return [score_log(cell, log, 100).rmse_mv(ABOVE_SOC_PCT) for log in logs]


def shares_within(cell: Cell, subject: Subject) -> tuple[float, float]:
    """How much of the cell that was fitted to the subject's logs is within `cell.accuracy`."""
    assert cell.accuracy
    fitted = load_cell(subject.recipe.path).params
    off_v = np.abs(rested_v(cell.params) - rested_v(fitted))
    off_pct = 100 * np.expm1(np.abs(log_resistances(cell.params) - log_resistances(fitted)))
    within_v, within_pct = off_v <= cell.accuracy.ocv_v, off_pct <= cell.accuracy.resistance_pct
    return float(within_v.mean()), float(within_pct.mean())


def _row(
    subject: Subject,
    lender: Subject,
    curves: int | None,
    has_resistance: bool,
    other: tuple[str, tuple[str, ...]] | None = None,
) -> tuple[str, ...]:
    cell = made(subject, lender, curves, has_resistance)
    assert cell.accuracy
    label, drives = other or (subject.label, subject.drives)
    count, errors = len(subject.curves[:curves]), errors_mv(cell, subject, drives)
    gives = ["resistance"] * has_resistance + [f"{count} curve{'s' * (count > 1)}"] * (count > 0)
    within_v, within_pct = shares_within(cell, subject)
    return (
        label,
        ", ".join(gives) or "neither",
        lender.label + " (itself)" * (lender is subject and "cell" not in label),
        f"{np.mean(errors):.1f}, {max(errors):.1f}",
        "" if other else f"{1000 * cell.accuracy.ocv_v:.0f} mV, {100 * within_v:.0f} %",
        "" if other else f"{cell.accuracy.resistance_pct:.0f} %, {100 * within_pct:.0f} %",
    )


def rows() -> list[tuple[str, ...]]:
    pairs = ((T30, T30), (T30, PF), (PF, PF), (PF, T30), (LFP, LFP))
    sheets = ((None, True), (1, True), (1, False), (0, True), (0, False))
    return [
        *(_row(*pair, *sheet) for pair in pairs for sheet in sheets),
        *(
            _row(subject, lender, None, True, (label, drives))
            for subject, label, drives in OTHER_DRIVES
            for own, lender in pairs
            if own is subject
        ),
    ]
