"""Score I_max and time-to-limit on measured cells. docs/predictions.md describes the scoring."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hil import estimators
from hil.arrays import Flags, Floats
from hil.battery.cell import Cell
from hil.battery.fit import CellLog, fit_cell
from hil.battery.fit.traces import trace_of
from hil.estimators import CellStates, Estimate, Measurements
from validation.held_out import Row, Run, label, run_name, runs
from validation.make_cells import A123, PANASONIC, SAMSUNG, Recipe

ONE_C_HEADER = (
    *("Cell, chamber", "From the first loaded sample", "From every sample: mean and worst"),
    *("Uncertainty", "Published method: first; mean and worst", "First, at constant power"),
)
PULSES_HEADER = (
    *("Cell, chamber", "Fitted to it", "Pulses: cut short at the limit, completed"),
    *("I_max forbids", "With no margin", "Equation 5 forbids", "Uncertainty"),
)
ONE_C_RUNS = [
    *((SAMSUNG, chamber_c, "cc_1c") for chamber_c in (40, 25, 10, 0, -20)),
    (PANASONIC, 25, "cc_1c_a cc_1c_b"),
]
PULSE_TESTS = [
    *((SAMSUNG, chamber_c, "hppc") for chamber_c in (40, 25, 10, 0, -10, -20)),
    *((PANASONIC, chamber_c, "hppc") for chamber_c in (25, 10, 0, -10, -20)),
    (A123, 25, "pulses_20a"),
]
LOADED_C_RATE = 0.4
HORIZON_S = 7200.0  # a 1C discharge may outlast the usual hour
PULSE_S, AT_LIMIT_V = 10.0, 0.005


def fitted_without_pulses(recipe: Recipe) -> Cell:
    """The cell from its slow test and one drive, so that its pulse test is new to it."""
    slow, drive = (recipe.measured(run) for run in ("25c_ocv_c20", "25c_mixed_1"))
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
    def of(cls, run: Run) -> Countdown:
        states, _ = tracked(run.cell, run.log)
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


def one_c_rows() -> Iterator[Row]:
    for recipe, chamber_c, tests in ONE_C_RUNS:
        group = [Countdown.of(run) for run in runs(recipe, chamber_c, tests)]
        default = [run.error_pct(run.default.values) for run in group]
        published = [run.error_pct(run.published_s) for run in group]
        at_power = [run.error_pct(run.at_constant_power_s) for run in group]
        stated = [100 * run.default.uncertainty / run.left_s[0] for run in group]
        yield (
            label(recipe, chamber_c),
            _firsts(default),
            mean_and_worst(default),
            stated_and_held(np.concatenate(default), np.concatenate(stated)),
            f"{_firsts(published)}; {mean_and_worst(published)}",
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
    def of(cls, run: Run, cell: Cell | None = None) -> Pulses:
        states, voltage_v = tracked(cell or run.cell, run.log)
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


def _pulse_row(name: str, run: str, pulses: Pulses) -> Row:
    def counts(forbidden: Flags) -> str:
        return f"{forbidden[pulses.hit].sum()}, {forbidden[~pulses.hit].sum()}"

    record = pulses.before.cell.fit
    return (
        name,
        "yes" if record and run in record.log_rmse_mv else "no",
        counts(np.ones_like(pulses.hit)),
        counts(pulses.forbidden()),
        counts(pulses.forbidden(real_cell=False)),
        counts(pulses.forbidden(published=True)),
        stated_and_held(*pulses.error_and_uncertainty_pct()),
    )


def pulse_rows() -> Iterator[Row]:
    for recipe, chamber_c, test in PULSE_TESTS:
        run = Run(recipe, run_name(chamber_c, test))
        yield _pulse_row(label(recipe, chamber_c), run.name, Pulses.of(run))
    for recipe in SAMSUNG, PANASONIC:
        pulses = Pulses.of(Run(recipe, "25c_hppc"), fitted_without_pulses(recipe))
        yield _pulse_row(f"{recipe.label} from one drive, 25 °C", "25c_hppc", pulses)


def _firsts(errors_pct: list[Floats]) -> str:
    return ", ".join(f"{errors[0]:+.1f}" for errors in errors_pct) + " %"


def mean_and_worst(errors_pct: list[Floats]) -> str:
    sizes = np.abs(np.concatenate(errors_pct))
    return f"{sizes.mean():.1f}, {sizes.max():.1f} %"


def stated_and_held(errors_pct: Floats, stated_pct: Floats) -> str:
    share = np.mean(np.abs(errors_pct) <= stated_pct)
    return f"±{np.median(stated_pct):.1f} %, which holds {100 * share:.0f} %"
