"""An adaptive extended Kalman filter for each cell in series."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from hil.arrays import Flags, Floats
from hil.battery import model
from hil.battery.cell import Cell
from hil.estimators import aekf_kernel as kernel
from hil.estimators import hypotheses
from hil.estimators.gaps import counting_std_pct
from hil.estimators.initial_state import (
    InitialState,
    KnownCourse,
    KnownStart,
    initial_state,
    under_first_load,
)
from hil.estimators.load import steady_power_w
from hil.estimators.measurements import COVERAGE, CURRENT_GAIN_STD, Estimate, Measurements
from hil.estimators.model_error import error_scale
from hil.estimators.states import CellStates, StateStd, of_each_cell_c
from hil.estimators.tuning import Tuning

SHORTEST_S = 1e-3
NEAR_GUESS = 0.25
DISPUTED_CHANCE = 0.2
# How closely the hypotheses hold.
FULL_STD_PCT, NO_OFFSET_STD_C_RATE, AS_STATED_STD = 0.2, 0.001, 0.005
# How closely a known start holds: its SOC in points, and its capacity and resistance as shares.
KNOWN_SOC_STD_PCT, KNOWN_CAPACITY_STD, KNOWN_RESISTANCE_STD = 0.05, 0.002, 0.02


class Aekf:
    """The filter, for a recording that comes in pieces. `track` runs it over a whole one."""

    def __init__(
        self,
        cell: Cell,
        first: Measurements,
        tuning: Tuning = Tuning(),  # noqa: B008 (it is frozen)
        initial_soc_pct: float | None = None,
        initial_capacity_ah: float | None = None,
        known: KnownStart | None = None,
    ) -> None:
        self._cell, self._tuning = cell, Tuning(*map(float, tuning))
        self._last_time_s, self._started = float(first.time_s[0]), False
        self._guess_ah = initial_capacity_ah or cell.capacity_ah
        guess = cell.capacity_ah / self._guess_ah
        # Every guess near the file's capacity takes one path, so that none confirms itself.
        centre = guess - float(np.clip(guess - 1, -NEAR_GUESS, NEAR_GUESS))
        self._centre_ah = cell.capacity_ah / centre
        series = first.cell_voltage_v.shape[1]
        start = initial_state(cell, first, tuning, initial_soc_pct)
        x, std = np.zeros((2, series, kernel.SIZE))
        x[:, kernel.SOC], std[:, kernel.SOC] = start.soc_pct, start.soc_std_pct
        x[:, kernel.PER_CAPACITY], std[:, kernel.PER_CAPACITY] = centre, tuning.capacity_std
        x[:, kernel.RESISTANCE], std[:, kernel.RESISTANCE] = 1, tuning.resistance_std
        if known is not None:
            which = [kernel.SOC, kernel.PER_CAPACITY, kernel.RESISTANCE]
            x[:, which] = np.c_[known.soc_pct, 1 / known.capacity_factor, known.resistance_factor]
            std[:, which] = KNOWN_SOC_STD_PCT, KNOWN_CAPACITY_STD, KNOWN_RESISTANCE_STD
        std[:, kernel.OFFSET_A] = tuning.offset_std_c_rate * cell.capacity_ah
        std[:, kernel.CURVE], std[:, kernel.LOAD] = start.curve_std, 1
        std[:, kernel.HISTORY_V], std[:, kernel.BRANCH_V] = start.history_std_v, start.branch_std_v
        covariance = std[:, :, None] ** 2 * np.eye(kernel.SIZE)
        x[:, kernel.START_SOC] = x[:, kernel.SOC]
        covariance[:, kernel.START_SOC] = covariance[:, kernel.SOC]
        covariance[:, :, kernel.START_SOC] = covariance[:, :, kernel.SOC]
        at_factors = np.tile(model.rested(0.0, known.hysteresis if known else 0.0), (2, series, 1))
        if not tuning.exact_model and known is None:
            load = first.current_a[0], first.temperature_c[0]
            for factor, states in enumerate(at_factors):
                states[:] = [under_first_load(cell, soc, *load, factor) for soc in start.soc_pct]
        self._memory = kernel.Memory(
            x,
            covariance,
            np.zeros_like(x),
            np.zeros(series),
            # How a load begun before the log settles says nothing of the resistance.
            tuning.start_misfit_v**2 + start.history_std_v**2,
            at_factors[0],
            at_factors[1],
            _hypothesis_priors(cell, tuning, start, guess, centre),
        )

    def set_capacity(self, capacity_ah: float) -> None:
        self._memory.x[:, kernel.PER_CAPACITY] = self._cell.capacity_ah / capacity_ah

    def run(
        self,
        measured: Measurements,
        counted: Flags | None = None,
        course: KnownCourse | None = None,
    ) -> CellStates:
        """Filters the samples that follow those it has seen."""
        cell, tuning = self._cell, self._tuning
        shape = count, _ = measured.cell_voltage_v.shape
        out = kernel.FilterOutput(
            np.empty((*shape, model.STATE_SIZE)),
            np.empty(shape),
            np.empty(shape),
            np.empty((kernel.OFFSET_A, *shape)),
            np.zeros((2, count)),
            np.zeros((2, count)),
            *np.zeros((5, count)),
        )
        kernel.run(cell.params, tuning, self._memory, self._samples(measured, counted, course), out)
        found_ah, std_ah = cell.capacity_ah * out.found_capacity_factor
        if self._guess_ah != self._centre_ah and tuning.capacity_std:
            # The guess stands for as long as the log has taught nothing.
            std_share = std_ah * cell.capacity_ah / found_ah**2 / tuning.capacity_std
            found_ah = found_ah + np.minimum(std_share, 1) ** 4 * (self._guess_ah - self._centre_ah)
        std_ah = np.hypot(std_ah, CURRENT_GAIN_STD * found_ah)
        current_a = measured.current_a - out.offset_a
        return CellStates(
            cell,
            measured.time_s,
            current_a,
            measured.temperature_c,
            current_a * out.pack_voltage_v,
            out.state,
            _shrunk_to_mean(out.capacity_factor, out.std[kernel.PER_CAPACITY]),
            out.resistance_factor,
            StateStd(out.std[0], out.std[1], out.std[2], out.misfit_v, out.unexplained_v),
            found_soc_pct=Estimate(out.soc_pct[0], COVERAGE * out.soc_pct[1]),
            found_capacity_ah=Estimate(found_ah, COVERAGE * std_ah),
            followed_v=out.followed_v,
            warmer_k=course.warmer_k if course else None,
        )

    def _samples(
        self, measured: Measurements, counted: Flags | None, course: KnownCourse | None
    ) -> kernel.FilterInput:
        dt_s = np.diff(measured.time_s, prepend=self._last_time_s)
        if measured.cell_voltage_v.shape[1] != len(self._memory.x) or dt_s[0] < 0:
            raise ValueError("these measurements do not carry on from the last")
        correlated = np.maximum(self._tuning.misfit_lasts_s / np.maximum(dt_s, SHORTEST_S), 1.0)
        if not self._started:
            correlated[0] = 1.0
        self._last_time_s, self._started = float(measured.time_s[-1]), True
        count_std_pct = np.zeros_like(dt_s)
        if not self._tuning.exact_model:
            count_std_pct = counting_std_pct(self._cell, dt_s, measured.current_a)
        if counted is not None:
            count_std_pct[counted] = 0.0
        ageing, warmer_k = np.ones((len(dt_s), 2)), course.warmer_k if course else None
        if course:
            factors = np.c_[course.capacity_share, course.resistance_growth]
            ageing[1:] = factors[1:] / factors[:-1]
        return kernel.FilterInput(
            dt_s,
            measured.current_a,
            measured.cell_voltage_v,
            of_each_cell_c(measured.temperature_c, warmer_k, len(self._memory.x)),
            correlated,
            error_scale(self._cell, measured.temperature_c, self._tuning),
            count_std_pct,
            ageing,
        )


def _shrunk_to_mean(capacity_factor: Floats, std: Floats) -> Floats:
    """Each cell's capacity, moved to the pack's mean unless its difference exceeds `std`.

    Otherwise noise alone would make the weakest of many cells too weak.
    """
    mean = capacity_factor.mean(axis=1, keepdims=True)
    apart = capacity_factor - mean
    return np.asarray(mean + apart**3 / np.maximum(apart**2 + std**2, np.finfo(float).tiny))


def _hypothesis_priors(
    cell: Cell, tuning: Tuning, start: InitialState, guess: float, centre: float
) -> Floats:
    def density(miss: float, std: float) -> float:
        if not std:
            return math.inf
        # A guess that is far out must not make the other capacity look like a discovery.
        return math.exp(-(min(abs(miss / std), 4) ** 2) / 2) / (std * math.sqrt(2 * math.pi))

    offset_std_a = tuning.offset_std_c_rate * cell.capacity_ah
    none_a = NO_OFFSET_STD_C_RATE * cell.capacity_ah
    others = [hypotheses.prior(0, none_a, tuning.no_offset_chance, density(0, offset_std_a))]
    capacities = sorted({1.0, guess})
    # Two capacities that disagree discredit each other.
    chance = tuning.as_stated_chance if len(capacities) == 1 else DISPUTED_CHANCE
    for stated in capacities:
        before = density(stated - centre, tuning.capacity_std)
        others.append(hypotheses.prior(stated, AS_STATED_STD, chance, before))
    chances = tuning.full_start_chance * start.may_be_full
    return np.array(
        [[hypotheses.prior(100, FULL_STD_PCT, one, 1 / 100), *others] for one in chances]
    )


def track(
    cell: Cell,
    measured: Measurements,
    *,
    initial_soc_pct: float | None = None,
    initial_capacity_ah: float | None = None,
    counted: Flags | None = None,
    tuning: Tuning = Tuning(),  # noqa: B008 (it is frozen)
    known: KnownStart | None = None,
    course: KnownCourse | None = None,
) -> CellStates:
    """Each cell's state, capacity and resistance at every sample, from the samples up to it.

    `cell` is one nominal series group. The filter also learns the current sensor's offset, and
    takes it out of the current and power that it returns. The initial values are only guesses,
    whereas a `known` start and `course` are believed.
    `counted` marks the intervals whose charge is known however long they are.
    """
    aekf = Aekf(cell, measured, tuning, initial_soc_pct, initial_capacity_ah, known)
    states = aekf.run(measured, counted, course)
    return replace(states, power_w=steady_power_w(measured.dt_s, states.power_w))
