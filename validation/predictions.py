"""Score I_max and time-to-limit on measured cells. docs/predictions.md describes the scoring."""

from __future__ import annotations

import csv
import gzip
import os
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from hil import estimators
from hil.arrays import Flags, Floats
from hil.battery.cell import Cell, load_cell
from hil.battery.fit import CellLog, fit_cell
from hil.battery.fit.traces import trace_of
from hil.errors import InputError
from hil.estimators import CellStates, Estimate, Measurements, Tuning
from hil.importers.logs import read_log

Row = tuple[str, ...]

CELLS = Path(__file__).parent.parent / "rigs" / "cells"
SAMSUNG, PANASONIC, A123 = "samsung-inr21700-30t", "panasonic-18650pf", "a123-anr26650m1b"
LABELS = {SAMSUNG: "30T", PANASONIC: "18650PF", A123: "A123"}
ONE_C_RUNS = [
    *((SAMSUNG, degrees, ["cc_1c"]) for degrees in (40, 25, 10, 0, -20)),
    (PANASONIC, 25, ["cc_1c_a", "cc_1c_b"]),
]
PULSE_TESTS = [
    *((SAMSUNG, degrees, "hppc") for degrees in (40, 25, 10, 0, -10, -20)),
    *((PANASONIC, degrees, "hppc") for degrees in (25, 10, 0, -10, -20)),
    (A123, 25, "pulses_20a"),
]
LOADED_C_RATE = 0.4
HORIZON_S = 7200.0  # a 1C discharge may outlast the usual hour
PULSE_S, AT_LIMIT_V = 10.0, 0.005
RW26_LIMITS_V, RW26_POWER_W = (3.2, 4.2), 15.0
RW26_1A_STEPS_BEFORE = 4  # a rest, a charge and a rest lie between it and the 15 W discharge
JUST_MEASURED = Tuning(capacity_std=0.01, resistance_std=0.01)


def run_name(chamber_c: int, test: str) -> str:
    return f"{chamber_c}c_{test}".replace("-", "n")


def measured_log(data: Path, name: str, run: str) -> CellLog:
    path = data / "data" / "cells" / name / f"{run}.csv.gz"
    cold = path.parent / "cold" / path.name
    log = read_log(cold if cold.exists() else path)
    if log.voltage_v is None:
        raise InputError.at(log.path, "has no voltage")
    return CellLog(run, log.time_s, log.current_a, log.voltage_v, log.temperature_c, log.ah)


def shipped(name: str) -> Cell:
    return load_cell(CELLS / f"{name}.yaml")


def fitted_without_pulses(data: Path, name: str) -> Cell:
    """The cell from its slow test and one drive, so that its pulse test is new to it."""
    slow, drive = (measured_log(data, name, run) for run in ("25c_ocv_c20", "25c_mixed_1"))
    return fit_cell(slow, [drive], min_voltage_v=2.5, max_voltage_v=4.2).cell


def tracked(cell: Cell, log: CellLog) -> tuple[CellStates, Floats]:
    """A run through the filter, and its voltage. The charge of a gap comes from the counter."""
    trace = trace_of(log)
    voltage_v = np.where(trace.weight > 0, trace.voltage_v, np.nan)
    voltage_v[0] = trace.voltage_v[0]
    measured = Measurements(trace.time_s, trace.current_a, voltage_v[:, None], trace.temperature_c)
    return estimators.track(cell, measured), voltage_v


@dataclass(frozen=True)
class Countdown:
    """The predictions at each loaded sample of a constant-current discharge."""

    left_s: Floats
    default: Estimate
    at_constant_power_s: Floats
    published_s: Floats

    @classmethod
    def of(cls, data: Path, name: str, run: str) -> Countdown:
        states, _ = tracked(shipped(name), measured_log(data, name, run))
        loaded = np.flatnonzero(states.current_a > LOADED_C_RATE * states.cell.capacity_ah)
        default = estimators.time_to_limit_s(
            states, hold="current", real_cell=True, horizon_s=HORIZON_S
        )
        at_power = estimators.time_to_limit_s(states, real_cell=True, horizon_s=HORIZON_S)
        published_s = estimators.time_to_limit_stepped_s(
            states, hold="current", horizon_s=HORIZON_S
        )
        return cls(
            states.time_s[loaded[-1]] - states.time_s[loaded],
            Estimate(default.values[loaded], default.uncertainty[loaded]),
            at_power.values[loaded],
            published_s[loaded],
        )

    def error_pct(self, predicted_s: Floats) -> Floats:
        """As a share of the whole discharge."""
        return np.asarray(100 * (predicted_s - self.left_s) / self.left_s[0])


def one_c_rows(data: Path) -> Iterator[Row]:
    for name, degrees, tests in ONE_C_RUNS:
        runs = [Countdown.of(data, name, run_name(degrees, test)) for test in tests]
        default = [run.error_pct(run.default.values) for run in runs]
        published = [run.error_pct(run.published_s) for run in runs]
        at_power = [run.error_pct(run.at_constant_power_s) for run in runs]
        stated = [100 * run.default.uncertainty / run.left_s[0] for run in runs]
        yield (
            f"{LABELS[name]}, {degrees} °C",
            _firsts(default),
            _sizes(default),
            _held(np.concatenate(default), np.concatenate(stated)),
            f"{_firsts(published)}; {_sizes(published)}",
            _firsts(at_power),
        )


@dataclass(frozen=True)
class Pulses:
    """The discharge pulses of a pulse test, and the states at the sample before each."""

    before: CellStates
    current_a: Floats
    lasted_s: Floats
    end_v: Floats

    @classmethod
    def of(cls, data: Path, name: str, run: str, cell: Cell | None = None) -> Pulses:
        states, voltage_v = tracked(cell or shipped(name), measured_log(data, name, run))
        loaded = (states.current_a > LOADED_C_RATE * states.cell.capacity_ah) & (voltage_v > 0)
        edges = np.diff(np.r_[False, loaded, False].astype(int))
        before, last = np.flatnonzero(edges > 0) - 1, np.flatnonzero(edges < 0) - 1
        lasted_s = states.time_s[last] - states.time_s[before]
        short = lasted_s < 1.2 * PULSE_S
        spans = [slice(a + 1, b + 1) for a, b in zip(before[short], last[short], strict=True)]
        return cls(
            states.at(before[short]),
            np.array([np.median(states.current_a[span]) for span in spans]),
            lasted_s[short],
            np.array([voltage_v[span].min() for span in spans]),
        )

    @property
    def hit(self) -> Flags:
        return self.end_v < self.before.cell.min_voltage_v + AT_LIMIT_V

    def forbidden(self, *, published: bool = False, real_cell: bool = True) -> Flags:
        if published:
            return estimators.i_max_equation_5_a(self.before, horizon_s=PULSE_S) < self.current_a
        limit = estimators.i_max_a(self.before, horizon_s=PULSE_S, real_cell=real_cell)
        return limit.values < self.current_a

    def error_and_uncertainty_pct(self) -> tuple[Floats, Floats]:
        """A pulse's current is the true I_max for its own length and its own last voltage."""
        limits = [
            estimators.i_max_a(
                self.before.at(np.array([n])),
                horizon_s=lasted_s,
                min_voltage_v=end_v,
                real_cell=True,
            )
            for n, (lasted_s, end_v) in enumerate(zip(self.lasted_s, self.end_v, strict=True))
        ]
        values_a, stated_a = np.array([(of.values[0], of.uncertainty[0]) for of in limits]).T
        return 100 * (values_a / self.current_a - 1), 100 * stated_a / self.current_a


def _pulse_row(label: str, run: str, pulses: Pulses) -> Row:
    def counts(forbidden: Flags) -> str:
        return f"{forbidden[pulses.hit].sum()}, {forbidden[~pulses.hit].sum()}"

    record = pulses.before.cell.fit
    return (
        label,
        "yes" if record and run in record.log_rmse_mv else "no",
        counts(np.ones_like(pulses.hit)),
        counts(pulses.forbidden()),
        counts(pulses.forbidden(real_cell=False)),
        counts(pulses.forbidden(published=True)),
        _held(*pulses.error_and_uncertainty_pct()),
    )


def pulse_rows(data: Path) -> Iterator[Row]:
    for name, degrees, test in PULSE_TESTS:
        run = run_name(degrees, test)
        yield _pulse_row(f"{LABELS[name]}, {degrees} °C", run, Pulses.of(data, name, run))
    for name in SAMSUNG, PANASONIC:
        pulses = Pulses.of(data, name, "25c_hppc", fitted_without_pulses(data, name))
        yield _pulse_row(f"{LABELS[name]} from one drive, 25 °C", "25c_hppc", pulses)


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


def rw26_rows(data: Path) -> Iterator[Row]:
    rw26 = Rw26(data)
    found = [rw26.errors_pct(*pair) for pair in pairwise(rw26.steps("reference power discharge"))]
    errors = {name: np.array([one[name] for one in found]) for name in found[0]}
    default, stated, published = (errors.pop(name) for name in ("default", "stated", "published"))
    figure, label = "Time-to-limit at 15 W", f"RW26, {len(found)} discharges"
    sizes = _sizes([published]), _sizes([default])
    yield f"{figure}, before the load: mean and worst", label, PAPER, *sizes
    yield f"{figure}, before the load: stated uncertainty", label, "", "", _held(default, stated)
    for when, of in errors.items():
        yield f"{figure}, ageing left out, {when}: mean and worst", label, "", "", _sizes([of])


def _firsts(errors_pct: list[Floats]) -> str:
    return ", ".join(f"{errors[0]:+.1f}" for errors in errors_pct) + " %"


def _sizes(errors_pct: list[Floats]) -> str:
    sizes = np.abs(np.concatenate(errors_pct))
    return f"{sizes.mean():.1f}, {sizes.max():.1f} %"


def _held(errors_pct: Floats, stated_pct: Floats) -> str:
    share = np.mean(np.abs(errors_pct) <= stated_pct)
    return f"±{np.median(stated_pct):.1f} %, which holds {100 * share:.0f} %"


def rows() -> list[Row]:
    """The figure, the cell, the paper's figure, the published method here, and the default."""
    if not os.environ.get("HIL_DATA"):
        raise InputError("HIL_DATA does not name the folder of measured data")
    data = Path(os.environ["HIL_DATA"])
    return [*one_c_rows(data), *rw26_rows(data), *pulse_rows(data)]
