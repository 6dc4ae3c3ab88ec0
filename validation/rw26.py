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
from hil.estimators import Measurements, Tuning
from validation.held_out import Row
from validation.predictions import mean_and_worst, stated_and_held

HEADER = ("Time to 3.2 V at 15 W", "Mean and worst error", "Uncertainty")
RW26_LIMITS_V, RW26_POWER_W = (3.2, 4.2), 15.0
RW26_1A_STEPS_BEFORE = 4  # a rest, a charge and a rest lie between it and the 15 W discharge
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

    def aged(self, cell: Cell, earlier: int, check: int) -> Cell:
        """By the change between two 1 A discharges, in which the model's own error cancels."""
        then, now = (
            estimators.fit_capacity(cell, self.measured(step - 1, step))
            for step in (earlier - RW26_1A_STEPS_BEFORE, check - RW26_1A_STEPS_BEFORE)
        )
        size = now.capacity_ah / then.capacity_ah
        rise = now.resistance_factor / then.resistance_factor
        # `scaled` also divides the resistances by the size.
        return cell.scaled(size * cell.capacity_ah, size * rise)

    def errors_pct(self, earlier: int, check: int) -> dict[str, float]:
        fitted, rest = self.fitted(earlier), self.measured(check - 1, check - 1)
        aged = self.aged(fitted, earlier, check)
        before, unaged = (estimators.track(c, rest, tuning=JUST_MEASURED) for c in (aged, fitted))
        default = estimators.time_to_limit_s(before, power_w=RW26_POWER_W, real_cell=True)
        published_s = estimators.time_to_limit_stepped_s(before, power_w=RW26_POWER_W)
        unaged_s = estimators.time_to_limit_s(unaged, power_w=RW26_POWER_W, real_cell=True).values

        running = estimators.track(fitted, self.measured(check - 1, check))
        loaded = slice(len(rest.time_s), None)
        left_s = running.time_s[-1] - running.time_s[loaded]
        running_s = estimators.time_to_limit_s(running, real_cell=True).values[loaded]
        seconds = {
            "default": default.values[-1] - left_s[0],
            "stated": default.uncertainty[-1],
            "published": published_s[-1] - left_s[0],
            "before the load": unaged_s[-1] - left_s[0],
            "from the first loaded sample": running_s[0] - left_s[0],
            "over each discharge": np.abs(running_s - left_s).mean(),
        }
        return {name: float(100 * value / left_s[0]) for name, value in seconds.items()}


def rows() -> Iterator[Row]:
    rw26 = Rw26(Path(os.environ["HIL_DATA"]))
    found = [rw26.errors_pct(*pair) for pair in pairwise(rw26.steps("reference power discharge"))]
    errors = {name: np.array([one[name] for one in found]) for name in found[0]}
    default, stated, published = (errors.pop(name) for name in ("default", "stated", "published"))
    yield "Default, before the load", mean_and_worst([default]), stated_and_held(default, stated)
    yield "Published method, before the load", mean_and_worst([published]), ""
    for when, of in errors.items():
        yield f"Ageing left out, {when}", mean_and_worst([of]), ""
