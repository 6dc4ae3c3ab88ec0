"""Scores time-to-limit on NASA's ageing cell RW26. docs/predictions.md describes the scoring."""

from __future__ import annotations

import csv
import gzip
import os
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np

from hil import estimators
from hil.battery.cell import Cell
from hil.battery.fit import CellLog, fit_cell
from hil.estimators import Estimate, Measurements, Tuning
from validation.held_out import Row
from validation.predictions import mean_and_worst, stated_and_held

HEADER = ("The cell, before a 15 W discharge to 3.2 V", "Mean and worst error", "Uncertainty")
RW26_LIMITS_V, RW26_POWER_W = (3.2, 4.2), 15.0
# The steps that show the ageing, counted back from the 15 W discharge. The first is the default.
AGED_BY = {"the last charge": (3, 1), "the 1 A discharge": (5, 3), "both": (5, 1)}
JUST_MEASURED = Tuning(capacity_std=0.01, resistance_std=0.01)


class Rw26:
    """NASA's randomly used cell. A check is a 1 A cycle, a 15 W discharge and a pulse test."""

    def __init__(self, data: Path) -> None:
        folder = data / "data" / "ageing-dynamic"
        with gzip.open(folder / "steps.csv.gz", "rt", encoding="utf-8", newline="") as file:
            self._comments = np.array([row["comment"] for row in csv.DictReader(file)])
        self._columns = np.loadtxt(folder / "RW26.csv.gz", delimiter=",", skiprows=1).T

    def steps(self, comment: str) -> list[int]:
        return [int(step) for step in np.flatnonzero(self._comments == comment)]

    def log(self, first: int, last: int, samples_before: int = 0) -> CellLog:
        start, stop = np.searchsorted(self._columns[0], [first, last + 1])
        columns = self._columns[1:, start - samples_before : stop].copy()
        time_s, voltage_v, current_a, temperature_c = columns
        return CellLog(f"steps {first} to {last}", time_s, current_a, voltage_v, temperature_c)

    def measured(self, first: int, last: int) -> Measurements:
        log = self.log(first, last)
        assert log.temperature_c is not None
        return Measurements(log.time_s, log.current_a, log.voltage_v[:, None], log.temperature_c)

    def fitted(self, check: int) -> Cell:
        """From the check whose 15 W discharge is step `check`."""
        end = min(step for step in self.steps("rest post pulsed load") if step > check)
        pulsed, powered = self.log(check + 2, end), self.log(check, check + 1, samples_before=1)
        low_v, high_v = RW26_LIMITS_V
        return fit_cell(pulsed, [powered], min_voltage_v=low_v, max_voltage_v=high_v).cell

    def aged(self, cell: Cell, earlier: int, check: int, back: tuple[int, int]) -> Cell:
        """By the change between like steps of two checks, in which the model's error cancels."""
        then, now = (
            estimators.fit_capacity(cell, self.measured(step - back[0], step - back[1]))
            for step in (earlier, check)
        )
        size = now.capacity_ah / then.capacity_ah
        rise = now.resistance_factor / then.resistance_factor
        # `scaled` also divides the resistances by the size.
        return cell.scaled(size * cell.capacity_ah, size * rise)

    def errors_pct(self, earlier: int, check: int) -> dict[str, Estimate]:
        fitted, rest = self.fitted(earlier), self.measured(check - 1, check - 1)
        lasted_s = np.ptp(self.log(check, check).time_s)

        def error_pct(found: Estimate) -> Estimate:
            error_s = found.values[-1:] - lasted_s
            return Estimate(100 * error_s / lasted_s, 100 * found.uncertainty[-1:] / lasted_s)

        cells = {
            f"Aged by {name}": self.aged(fitted, earlier, check, back)
            for name, back in AGED_BY.items()
        }
        before = {
            name: estimators.track(cell, rest, tuning=JUST_MEASURED)
            for name, cell in (cells | {"Ageing left out": fitted}).items()
        }
        errors = {
            name: error_pct(estimators.time_to_limit_s(of, power_w=RW26_POWER_W, real_cell=True))
            for name, of in before.items()
        }
        name, default = next(iter(before.items()))
        published_s = estimators.time_to_limit_stepped_s(default, power_w=RW26_POWER_W)
        errors[f"{name}, published method"] = error_pct(Estimate(published_s, np.nan * published_s))
        return errors


def rows() -> Iterator[Row]:
    rw26 = Rw26(Path(os.environ["HIL_DATA"]))
    found = [rw26.errors_pct(*pair) for pair in pairwise(rw26.steps("reference power discharge"))]
    for name in found[0]:
        errors, stated = np.hstack([(one[name].values, one[name].uncertainty) for one in found])
        held = stated_and_held(errors, stated) if np.isfinite(stated).all() else ""
        yield name, mean_and_worst([errors]), held
