"""Scores the estimators against the pack model's truth, with sensor noise and no bus."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from hil import estimators
from hil.arrays import Floats, Ints
from hil.battery.cell import Cell, load_cell
from hil.battery.pack import Pack, Spread
from hil.estimators import EMULATED, CellStates, Measurements, ResetRules
from hil.estimators.truth import true_states
from hil.profiles import load_profile
from hil.profiles.drive import Simulation, simulate

CELL_FILE = Path(__file__).parent.parent / "rigs" / "cells" / "samsung-inr21700-30t.yaml"
SPREAD = Spread(capacity_pct=1, resistance_pct=3, soc_pct=0.3)
VOLTAGE_NOISE_V = 0.001
CURRENT_NOISE_OF_RATED = 0.001
# What the testers of the measured cells show late in a rest: 0.05 to 0.23 mV.
TESTER_NOISE_V = 0.0002
COUNTING_ERROR_PCT = 2.732
RESETS: dict[str, dict[str, Any]] = {
    "published": {"rules": ResetRules()},
    # The paper names no other refusal.
    "published, refusing by residual alone": {"rules": ResetRules(max_uncertainty_pct=np.inf)},
    "default": {"tuning": EMULATED},
    "default, tuned for a real cell": {},
}
PUBLISHED_FADE_AH = {0: 52.023, 890: 51.816, 2290: 51.728}
CYCLES_BETWEEN_FADES = 50
COUNTDOWN_S = 45 * 60


@dataclass(frozen=True)
class Bench:
    series: int
    parallel: int
    rated_current_a: float
    temperature_c: float
    cell_capacity_ah: float | None = None
    resistance_factor: float = 1.0
    spread: Spread = SPREAD
    voltage_noise_v: float = VOLTAGE_NOISE_V

    def pack(self, seed: int, soh_pct: float = 100.0) -> Pack:
        cell = load_cell(CELL_FILE)
        cell = cell.scaled(self.cell_capacity_ah or cell.capacity_ah, self.resistance_factor)
        return Pack.build(cell, self.series, self.parallel, self.spread, seed, soh_pct)

    def play(self, pack: Pack, profile: str, soc_pct: float) -> Simulation:
        start = pack.rested(soc_pct, self.temperature_c)
        return simulate(
            pack, start, load_profile(profile), rated_current_a=self.rated_current_a, tick_s=1.0
        )

    def truth(self, pack: Pack, run: Simulation) -> CellStates:
        start = pack.rested(run.soc_pct[0], self.temperature_c)
        return true_states(pack, start, run.time_s, run.current_a)

    def sense(self, current_a: Floats, cell_voltage_v: Floats, seed: int) -> Measurements:
        noise = np.random.default_rng([seed, 1])
        samples = len(current_a)
        return Measurements(
            np.arange(samples, dtype=float),
            current_a + noise.normal(0, CURRENT_NOISE_OF_RATED * self.rated_current_a, samples),
            cell_voltage_v + noise.normal(0, self.voltage_noise_v, cell_voltage_v.shape),
            np.full(samples, self.temperature_c),
        )


EV = Bench(12, 3, 105.0, 25.0)
RAIL = Bench(1, 18, 200.0, 45.0, cell_capacity_ah=PUBLISHED_FADE_AH[0] / 18)
ESS = Bench(200, 3, 225.0, 25.0, cell_capacity_ah=58.4, resistance_factor=3.0)
# Bae et al. ran one 27 Ah NCM cell. They give neither its rating nor their sensors' noise.
ONE_CELL = Bench(1, 1, 81.0, 25.0, 27.0, spread=Spread(), voltage_noise_v=TESTER_NOISE_V)
SOC_BENCHES = {
    "the paper's one cell": ONE_CELL,
    "one cell at 1 mV": replace(ONE_CELL, voltage_noise_v=VOLTAGE_NOISE_V),
    "ev": EV,
}


def nominal(pack: Pack) -> Cell:
    """All that an estimator knows of the pack."""
    return pack.cell.scaled(pack.rated_capacity_ah)


def soc_errors_pct(
    seed: int, bench: Bench = EV, resets: Iterable[str] = RESETS
) -> dict[str, Floats]:
    """Under the offset that gives the paper's drift of the count: high for even seeds, else low."""
    pack = bench.pack(seed)
    run = bench.play(pack, "udds-hwfet-rests", 90)
    offset_a = (-1) ** seed * COUNTING_ERROR_PCT * 36 * pack.capacity_ah / run.time_s[-1]
    cell, measured = nominal(pack), bench.sense(run.current_a + offset_a, run.cell_voltage_v, seed)
    estimates = {
        "counting": estimators.coulomb_counting(cell, measured),
        "AEKF": estimators.soc_pct(estimators.track(cell, measured, tuning=EMULATED)).values,
    }
    for name in resets:
        estimates[name] = estimators.rest_curve_reset(cell, measured, **RESETS[name]).soc_pct
    return {name: np.abs(values - run.soc_pct) for name, values in estimates.items()}


def capacity_error_pct(seed: int, bench: Bench = EV) -> tuple[float, float]:
    """The error and the stated uncertainty, for a pack at 85 % and a gain 0.5 % high or low."""
    pack = bench.pack(seed, soh_pct=85)
    run = bench.play(pack, "capacity-swing", 90)
    gain = 1 + (-1) ** seed * 0.005
    measured = bench.sense(gain * run.current_a, run.cell_voltage_v, seed)
    fit = estimators.fit_capacity(nominal(pack), measured)
    per_cent = 100 / pack.capacity_ah
    return (fit.capacity_ah - pack.capacity_ah) * per_cent, fit.uncertainty_ah * per_cent


def rail_cycles(seed: int, cycles: int) -> tuple[Cell, Measurements, Ints, Floats]:
    """The nominal cell, the signals, each cycle's last sample and its true capacity.

    The pack fades in steps, and the last of three cycles played at each step is repeated.
    """
    new = RAIL.pack(seed)
    state, profile = new.rested(50, RAIL.temperature_c), load_profile("rail-hybrid")
    currents, voltages, capacities_ah = [np.zeros(1)], [state.cell_voltage_v[None]], []
    for cycle in range(cycles):
        if cycle % CYCLES_BETWEEN_FADES == 0:
            middle = cycle + CYCLES_BETWEEN_FADES / 2
            true_ah = np.interp(middle, list(PUBLISHED_FADE_AH), list(PUBLISHED_FADE_AH.values()))
            pack = new.aged(100 * true_ah / new.capacity_ah)
        if cycle % CYCLES_BETWEEN_FADES < 3:
            run = simulate(pack, state, profile, rated_current_a=RAIL.rated_current_a, tick_s=1.0)
            state = run.final_state
        currents.append(run.current_a[1:])
        voltages.append(run.cell_voltage_v[1:])
        capacities_ah.append(pack.capacity_ah)
    ends = np.cumsum([len(part) for part in currents[1:]])
    measured = RAIL.sense(np.concatenate(currents), np.concatenate(voltages), seed)
    return nominal(new), measured, ends, np.array(capacities_ah)


def rls_errors_pct(seed: int, cycles: int = max(PUBLISHED_FADE_AH)) -> dict[str, Floats]:
    """The signed error after each cycle."""
    cell, measured, ends, true_ah = rail_cycles(seed, cycles)
    new_ah = PUBLISHED_FADE_AH[0]
    starts_ah = {"right": new_ah, "15 % high": 1.15 * new_ah, "15 % low": 0.85 * new_ah}
    estimates_ah = {
        f"RLS, started {name}": estimators.partial_capacity_rls(
            cell, measured, ends, initial_capacity_ah=start_ah
        )
        for name, start_ah in starts_ah.items()
    }
    estimates_ah["the new capacity, held"] = np.full(cycles, new_ah)
    estimates_ah["the best constant"] = np.full(cycles, (true_ah[0] + true_ah[-1]) / 2)
    return {name: 100 * (values / true_ah - 1) for name, values in estimates_ah.items()}


@dataclass(frozen=True)
class Predictions:
    """A pack through ess-constant-power, as tracked and as it truly was."""

    run: Simulation
    tracked: CellStates
    truth: CellStates
    cap_a: float

    @classmethod
    def of(cls, seed: int, bench: Bench = ESS, soh_pct: float = 100.0) -> Predictions:
        pack = bench.pack(seed, soh_pct)
        run = bench.play(pack, "ess-constant-power", 90)
        measured = bench.sense(run.current_a, run.cell_voltage_v, seed)
        tracked = estimators.track(nominal(pack), measured, tuning=EMULATED)
        return cls(run, tracked, bench.truth(pack, run), bench.rated_current_a)

    def countdown(self) -> tuple[Ints, Floats]:
        """The samples of the last 45 minutes, and the time that was really left at each."""
        run = self.run
        last = np.flatnonzero(run.step_index == run.step_names.index("long-discharge"))
        left_s = run.time_s[last[-1]] - run.time_s[last]
        return last[left_s <= COUNTDOWN_S], left_s[left_s <= COUNTDOWN_S]

    def countdown_error_pct(self) -> Floats:
        """Against the real end, as a share of the time left or of 100 s, whichever is more."""
        samples, left_s = self.countdown()
        return _share_pct(estimators.time_to_limit_s(self.tracked).values[samples], left_s, 100)

    def time_error_pct(self) -> Floats:
        """Against the true states at every sample, as a share of the truth or of 500 s."""
        tracked_s, true_s = (
            np.minimum(estimators.time_to_limit_s(states).values, 3600)
            for states in (self.tracked, self.truth)
        )
        return _share_pct(tracked_s, true_s, 500)

    def i_max_error_pct(self, *, published: bool = False) -> Floats:
        """Against the exact solve on the true states, as a share of the truth or of 2C."""
        if published:
            values_a = estimators.i_max_equation_5_a(self.tracked, cap_a=self.cap_a)
        else:
            values_a = estimators.i_max_a(self.tracked, cap_a=self.cap_a).values
        true_a = estimators.i_max_a(self.truth, cap_a=self.cap_a).values
        return _share_pct(values_a, true_a, 2 * self.truth.cell.capacity_ah)


def _share_pct(values: Floats, true: Floats, floor: float) -> Floats:
    return 100 * (values - true) / np.maximum(true, floor)


def _span(errors: Iterable[Floats]) -> str:
    joined = np.concatenate(list(errors))
    return f"{joined.min():+.2f} to {joined.max():+.2f} %"


def _soc_rows(label: str, runs: list[dict[str, Floats]]) -> Iterator[tuple[str, str, str]]:
    def points(name: str) -> str:
        return f"{max(r[name].mean() for r in runs):.3f}, {max(r[name].max() for r in runs):.3f}"

    figure = f"{label}: mean and worst, points"
    resets = "; ".join(f"{name} {points(name)}" for name in RESETS)
    yield f"SOC by counting, {figure}", "1.291, 2.732", points("counting")
    yield f"SOC by rest-curve reset, {figure}", "0.243, 0.987", resets
    yield f"SOC by AEKF, {figure}", "", points("AEKF")


HEADER = ("Error", "Paper", "Here")


def rows(seeds: range = range(6)) -> Iterator[tuple[str, str, str]]:
    """What was scored, the paper's figure, and the figure here: the worst over the seeds."""
    for label, bench in SOC_BENCHES.items():
        yield from _soc_rows(label, [soc_errors_pct(seed, bench) for seed in seeds])

    errors, stated = np.array([capacity_error_pct(seed) for seed in seeds]).T
    yield "Capacity fit, pack at 85 %", "", f"{_span([errors])}, stated ±{stated.max():.1f} %"

    for name, error in rls_errors_pct(seeds[0]).items():
        paper = "+0.276, -0.218 %" if name == "RLS, started right" else ""
        outside = np.flatnonzero(np.abs(error) > 0.3) + 1
        here = f"{error[889]:+.3f}, {error[-1]:+.3f} %; worst {np.abs(error).max():.2f} %"
        here += f"; last beyond 0.3 % at cycle {outside[-1]:,}" if outside.size else ""
        yield f"Capacity at cycles 890 and 2,290: {name}", paper, here

    for label, bench, soh_pct in (
        ("ess", ESS, 100),
        ("ev", EV, 100),
        ("rail", RAIL, 100),
        ("ev at 85 %", EV, 85),
    ):
        errors_by_name: dict[str, list[Floats]] = defaultdict(list)
        for seed in seeds:
            of = Predictions.of(seed, bench, soh_pct)
            if bench is ESS:
                errors_by_name["Time-to-limit, last 45 min"].append(of.countdown_error_pct())
                errors_by_name["I_max by equation 5"].append(of.i_max_error_pct(published=True))
            errors_by_name["Time-to-limit, every sample"].append(of.time_error_pct())
            errors_by_name["I_max, exact"].append(of.i_max_error_pct())
        for name, found in errors_by_name.items():
            yield f"{name}, {label}", "2.91 %" if "45 min" in name else "", _span(found)
