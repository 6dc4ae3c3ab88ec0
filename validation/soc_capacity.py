"""Scores the SOC and capacity references on measured runs that the cells' fits did not see.

HIL_DATA=DIR python validation/soc_capacity.py [--runs]

Truth is the tester's Ah counter over the C/20 capacity, from a full start.
"""

from __future__ import annotations

import argparse
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from hil import estimators
from hil.arrays import Floats
from hil.battery.cell import Cell, load_cell
from hil.battery.fit.traces import CellLog, whole_trace
from hil.estimators import Estimate, Measurements
from hil.importers.logs import read_log

Row = tuple[str, str, str, str, str]

CELLS = Path(__file__).parent.parent / "rigs" / "cells"
SAMSUNG, PANASONIC = "samsung-inr21700-30t", "panasonic-18650pf"
LABELS = {SAMSUNG: "30T", PANASONIC: "18650PF"}
C20_CAPACITY_AH = {SAMSUNG: 3.036, PANASONIC: 2.997}
TO_EMPTY = {
    SAMSUNG: ("udds", "hwfet", "la92", "us06", "mixed_2", "mixed_3", "mixed_4", "cc_1c"),
    PANASONIC: ("us06", "hwfet_a", "hwfet_b", "la92", "mixed_2", "cc_1c_a", "cc_1c_b"),
}
AT_OTHER_TEMPERATURES = ("udds", "us06", "cc_1c")
AGED = ("25c_cc_1c_aged_a", "25c_cc_1c_aged_b")
WRONG_START_PCT, BIAS_C_RATE, SETTLING_S = 70.0, 0.01, 300.0
GUESSES = (0.85, 1.15)


@dataclass(frozen=True)
class Score:
    """Signed errors, and the uncertainty stated with each."""

    error: Floats
    stated: Floats

    @property
    def held(self) -> float:
        return float(np.mean(np.abs(self.error) <= self.stated))


@dataclass(frozen=True)
class Run:
    path: Path

    @cached_property
    def cell(self) -> Cell:
        return load_cell(CELLS / f"{self.path.parent.name}.yaml")

    @property
    def true_ah(self) -> float:
        return C20_CAPACITY_AH[self.path.parent.name]

    @cached_property
    def log(self) -> CellLog:
        log = read_log(self.path)
        assert log.voltage_v is not None
        signals = log.time_s, log.current_a, log.voltage_v, log.temperature_c, log.ah
        return CellLog(self.path.name, *signals)

    @property
    def true_pct(self) -> Floats:
        assert self.log.ah is not None
        return np.asarray(100 - 100 * (self.log.ah - self.log.ah[0]) / self.true_ah)

    def measured(self, bias_c_rate: float = 0.0) -> Measurements:
        """Without the counter, which is the truth."""
        log = self.log
        assert log.temperature_c is not None
        current_a = log.current_a + bias_c_rate * self.true_ah
        return Measurements(log.time_s, current_a, log.voltage_v[:, None], log.temperature_c)

    def _settled(self, found: Estimate) -> Score:
        late = self.log.time_s > self.log.time_s[0] + SETTLING_S
        return Score((found.values - self.true_pct)[late], found.uncertainty[late])

    def soc(self, bias_c_rate: float = BIAS_C_RATE) -> Score:
        measured = self.measured(bias_c_rate)
        states = estimators.track(self.cell, measured, initial_soc_pct=WRONG_START_PCT)
        return self._settled(estimators.soc_pct(states))

    def counted_soc(self) -> Score:
        """From the right start, since counting never mends a wrong one."""
        values = estimators.coulomb_counting(self.cell, self.measured(BIAS_C_RATE), 100)
        return self._settled(Estimate(values, np.full_like(values, np.nan)))

    def reset_soc(self) -> Score:
        count = estimators.rest_curve_reset(self.cell, self.measured(BIAS_C_RATE), 100)
        return self._settled(Estimate(count.soc_pct, count.uncertainty_pct))

    def capacity(self, *, published: bool = False) -> Score:
        """At the last sample, from each guess, in per cent of the C/20 capacity."""
        cell, measured, ends = self.cell, self.measured(), []
        for guess_ah in np.multiply(GUESSES, self.true_ah):
            found: Estimate | None
            if published:
                found = estimators.partial_capacity_estimate(
                    cell, measured, [len(measured.time_s) - 1], initial_capacity_ah=guess_ah
                )
            else:
                states = estimators.track(cell, measured, initial_capacity_ah=guess_ah)
                found = states.found_capacity_ah
            assert found is not None
            ends.append((found.values[-1] - self.true_ah, found.uncertainty[-1]))
        return Score(*(100 * np.array(ends).T / self.true_ah))


def _runs(cell: str, names: Sequence[str], prefix: str = "") -> list[Run]:
    folder = Path(os.environ["HIL_DATA"], "data", "cells", cell)
    return [Run(folder / f"{prefix}{name}.csv.gz") for name in names]


def _groups() -> Iterator[tuple[str, list[Run]]]:
    for cell, names in TO_EMPTY.items():
        yield LABELS[cell], _runs(cell, names, "25c_")
    for degrees in (0, 10, 40):
        yield f"30T at {degrees} °C", _runs(SAMSUNG, AT_OTHER_TEMPERATURES, f"{degrees}c_")


def _points(scores: list[Score]) -> str:
    mean = np.mean([np.abs(one.error).mean() for one in scores])
    return f"{mean:.2f}, {max(np.abs(one.error).max() for one in scores):.2f}"


def _span(scores: list[Score]) -> str:
    errors = np.concatenate([one.error for one in scores])
    return f"{errors.min():+.1f} to {errors.max():+.1f} %"


def _stated(scores: list[Score]) -> str:
    width = np.mean([one.stated.mean() for one in scores])
    return f"±{width:.1f} holds {100 * np.mean([one.held for one in scores]):.0f} %"


def _soc_rows(label: str, runs: list[Run]) -> Iterator[Row]:
    ours, reset = [run.soc() for run in runs], [run.reset_soc() for run in runs]
    counted = [run.counted_soc() for run in runs]
    yield (
        "SOC, current C/100 high: mean and worst, points",
        label,
        "counting 1.291, 2.732; reset 0.243, 0.987",
        f"started right: counting {_points(counted)}; reset {_points(reset)}",
        f"started 30 points wrong: {_points(ours)}",
    )
    low = [run.soc(-BIAS_C_RATE) for run in runs]
    yield "SOC, current C/100 low: mean and worst, points", label, "", "", _points(low)
    yield "SOC uncertainty, points", label, "", _stated(reset), _stated(ours + low)


def _capacity_rows(label: str, runs: list[Run]) -> Iterator[Row]:
    ours, rls = [run.capacity() for run in runs], [run.capacity(published=True) for run in runs]

    def told(scores: list[Score]) -> str:
        apart = max(np.ptp(one.error) for one in scores)
        return f"{_span(scores)}; the starts end {apart:.2f} % apart"

    figure = "Capacity after one discharge, started 15 % high or low"
    yield figure, label, "±0.3 %, started right", told(rls), told(ours)
    yield "Capacity uncertainty, %", label, "", _stated(rls), _stated(ours)


def _aged_row() -> Row:
    def soh(published: bool) -> str:
        scores = [run.capacity(published=published) for run in _runs(PANASONIC, AGED)]
        return "; ".join(" and ".join(f"{100 + e:.1f}" for e in one.error) + " %" for one in scores)

    figure = "SOH from each start, on two aged runs that gave 87 and 84 % of the new 1C charge"
    return figure, LABELS[PANASONIC], "", soh(True), soh(False)


def _pulse_rest_row() -> Row:
    """The pulse log leaves discharges out, so both methods are given the counter's charge."""
    (run,) = _runs(PANASONIC, ["25c_hppc"])
    trace = whole_trace(run.log)
    logged = trace.weight > 0
    voltage_v = np.where(logged, trace.voltage_v, np.nan)[:, None]
    measured = Measurements(trace.time_s, trace.current_a, voltage_v, trace.temperature_c)
    true_pct = run.true_pct[np.cumsum(logged) - 1]
    resets = estimators.rest_curve_reset(run.cell, measured).resets
    samples = [reset.sample for reset in resets]
    error = np.array([reset.soc_pct for reset in resets]) - true_pct[samples]
    every = Score(error, error)
    taken = replace(every, error=error[[not reset.refused for reset in resets]])
    published = f"{_points([every])} on all {len(resets)}; {len(taken.error)} not refused"
    published += f": {_points([taken])}" if len(taken.error) else ""
    counted = ~logged | np.roll(~logged, 1)
    ours = estimators.soc_pct(estimators.track(run.cell, measured, counted=counted))
    filtered = Score((ours.values - true_pct)[samples], ours.uncertainty[samples])
    figure = "SOC 100 s into the pulse test's rests, which the fit saw: mean and worst, points"
    return figure, LABELS[PANASONIC], "0.243, 0.987", published, _points([filtered])


def rows() -> list[Row]:
    """The figure, the cell, the paper's figure, the published method here, the default here."""
    groups = list(_groups())
    return [
        *(row for group in groups for row in _soc_rows(*group)),
        _pulse_rest_row(),
        *(row for group in groups for row in _capacity_rows(*group)),
        _aged_row(),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", action="store_true", help="the defaults, run by run")
    by_run = parser.parse_args().runs
    if not os.environ.get("HIL_DATA"):
        parser.error("HIL_DATA must name the folder of measured data")
    if by_run:
        for label, runs in _groups():
            for run in runs:
                soc, capacity = [run.soc()], [run.capacity()]
                figures = _points(soc), _stated(soc), _span(capacity), _stated(capacity)
                print(label, run.path.name, *figures, sep=" | ")
        return
    print("| Figure | Cell | Paper | Published method | Default |\n|---|---|---|---|---|")
    for row in rows():
        print("|", " | ".join(row), "|")


if __name__ == "__main__":
    main()
