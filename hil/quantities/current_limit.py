"""The greatest discharge and charge current: what a BMS may mean by them, and their references."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import PositiveFloat, model_validator

from hil import estimators
from hil.arrays import Flags, Floats, Ints
from hil.battery import model
from hil.core.protection import SENSOR_ERROR_K
from hil.core.quantity import Meaning, Quantity, Ratings
from hil.core.recording import Recording
from hil.core.reference import Reference
from hil.core.spans import Span, runs
from hil.core.table_gap import TableGap
from hil.errors import InputError
from hil.estimators import CellStates, Estimate
from hil.files import Bounds
from hil.quantities.analysis import Analysis, analysis_of, check_method
from hil.quantities.table_effects import effect_on_prediction
from hil.quantities.voltage_readings import rests, soc_meaning

_METHODS = ("exact", "equation-5")
UNDER_THE_CAP = 0.9
# A BMS gets so long to notice a step of temperature.
_SENSING_S = 5.0
# A floor is stated for the test's own temperature, and for cells that no overload has pulled down.
_FLOOR_HOLDS_K, _RECOVERY_S = 10.0, 300.0
# A count may be 1 % too high, and its BMS must still allow for one that is as much too low.
_RESERVE_OF_CHARGED, _LEAST_RESERVE_PCT = 0.02, 0.1


class CurrentLimitMeaning(Meaning):
    """What a BMS means by its discharge limit: a prediction over a horizon, or a derating table."""

    is_charge: ClassVar[bool] = False
    usual_range_c: ClassVar = (-20.0, 40.0)

    method: Literal["prediction", "derating"] = "prediction"
    horizon_s: PositiveFloat | None = None
    voltage_limit_v: PositiveFloat | None = None
    cap_a: PositiveFloat | None = None
    floor_a: PositiveFloat | None = None
    floor_soc_pct: Bounds = (40.0, 70.0)
    given_as: Literal["current", "power"] = "current"
    prediction_range_c: Bounds | None = None
    """Outside these temperatures it may derate, so that only too high a value is wrong."""
    zero_outside_c: Bounds | None = None

    @model_validator(mode="after")
    def _fits_its_method(self) -> Self:
        if self.method == "derating" and self.floor_a is None:
            raise ValueError("a derating table needs floor_a, or a constant zero would pass")
        if self.method == "derating" and self.horizon_s:
            raise ValueError("a derating table has no horizon_s")
        return self

    @property
    def divisor(self) -> str | None:
        return "voltage_v" if self.given_as == "power" else None

    def for_pack(self, ratings: Ratings) -> Self:
        limit_v = ratings.max_cell_voltage_v if self.is_charge else ratings.min_cell_voltage_v
        return self.with_defaults(cap_a=ratings.current_a, voltage_limit_v=limit_v)

    def prediction_options(self, added_v: float = 0.0) -> dict[str, Any]:
        """The estimator's options, with `added_v` on the voltage limit."""
        key = "max_voltage_v" if self.is_charge else "min_voltage_v"
        limit_v = self.voltage_limit_v and self.voltage_limit_v + added_v
        return {"horizon_s": self.horizon_s, "cap_a": self.cap_a or np.inf, key: limit_v}

    def describe(self) -> str:
        if self.method == "derating":
            low_pct, high_pct = self.floor_soc_pct
            return (
                f"a derating table: at most {self.cap_a:g} A, and at least {self.floor_a:g} A "
                f"from {low_pct:g} to {high_pct:g} % SOC"
            )
        side = "highest cell below" if self.is_charge else "weakest cell above"
        return (
            f"the current that keeps the {side} {self.voltage_limit_v:g} V "
            f"for {self.horizon_s:g} s, at most {self.cap_a:g} A"
        )


class ChargeLimitMeaning(CurrentLimitMeaning):
    """The same for the charge limit, which guards the upper voltage."""

    PROMISES: ClassVar = ("zero_outside_c",)
    is_charge: ClassVar[bool] = True
    # Below it most makers derate against plating, of which a voltage limit knows nothing.
    usual_range_c: ClassVar = (10.0, 40.0)


def i_max_a(run: Recording, method: str = "exact", *, may_stay_capped: bool = False) -> Reference:
    """The discharge current that the weakest cell can give for the BMS's horizon.

    Unless it `may_stay_capped`, a run in which a constant would be right is inconclusive.
    """
    check_method(method, _METHODS)
    made = _reference(run, "i_max_a", run.meaning("i_max_a", CurrentLimitMeaning), method)
    return replace(made, inconclusive_on=None) if may_stay_capped else made


def i_max_charge_a(
    run: Recording, *, may_stay_capped: bool = False, may_keep_reserve: bool = False
) -> Reference:
    """The charge current that the highest cell can take for the BMS's horizon.

    If it `may_keep_reserve`, the BMS may take the cells for fuller than they are, by 2 % of the
    charge since its last rest. Too high a value is as wrong as without it.
    """
    name = "i_max_charge_a"
    made = _reference(run, name, run.meaning(name, ChargeLimitMeaning), "exact", may_keep_reserve)
    return replace(made, inconclusive_on=None) if may_stay_capped else made


def forbidden_spans(run: Recording, quantity: str) -> list[Span]:
    """The times at which the map's `zero_outside_c` promises that this current limit is zero."""
    if not (range_c := run.meaning(quantity, CurrentLimitMeaning).zero_outside_c):
        return []
    outside = run.time_s[
        np.array(runs(_is_outside(analysis_of(run), range_c, SENSOR_ERROR_K)), int)
    ]
    spans = (Span(first_s + _SENSING_S, last_s) for first_s, last_s in outside.tolist())
    return [span for span in spans if span.duration_s > 0]


def _reference(
    run: Recording,
    name: str,
    meaning: CurrentLimitMeaning,
    method: str,
    may_keep_reserve: bool = False,
) -> Reference:
    of, cap_a = analysis_of(run), meaning.cap_a or np.inf
    if meaning.method == "derating":
        allowed_a, has_floor = _allowed_a(of, name, meaning)
        curves: dict[str, Any] = {"values": allowed_a}
        is_ceiling = ~has_floor
        method = "the nearest value that the stated floor and cap allow"
        unproved = _unless_one_is_judged(
            has_floor, "the SOC never came to where the floor is stated"
        )
    elif meaning.horizon_s is None:
        raise InputError(f"the BMS's map has no signals.{name}.horizon_s to judge it by")
    else:
        options = meaning.prediction_options()
        predict = partial(getattr(estimators, name), **options)
        curves = of.predicted(predict)
        if method == "equation-5":
            curves["values"] = estimators.i_max_equation_5_a(of.estimated, **options)
        is_ceiling, is_under_cap = (
            _may_derate(of, meaning),
            curves["values"] < UNDER_THE_CAP * cap_a,
        )
        capped = f"the reference never fell below {UNDER_THE_CAP:.0%} of the rated {cap_a:g} A"
        if (is_under_cap & is_ceiling).any():
            capped += " at a temperature at which the map allows no derating"
        unproved = _unless_one_is_judged(is_under_cap & ~is_ceiling, capped)
        least_a = _with_reserve_a(of, predict) if may_keep_reserve else np.inf
        curves = _lowered(curves, np.maximum(of.held(name), np.where(is_ceiling, 0, least_a)))
    if meaning.zero_outside_c:
        must_be_zero = _is_outside(of, meaning.zero_outside_c, SENSOR_ERROR_K)
        curves = _lowered(curves, np.where(must_be_zero, 0.0, np.inf))
        is_ceiling &= ~must_be_zero
    words: dict[str, Any] = {"method": method, "meaning": meaning.describe()}
    return of.reference(name, inconclusive_on=unproved, is_ceiling=is_ceiling, **words, **curves)


def _table_effect(name: str, run: Recording, gap: TableGap, ticks: Ints) -> Floats:
    meaning: CurrentLimitMeaning = run.meaning(name)
    if meaning.horizon_s is None:
        return np.zeros((1, len(ticks)))

    def predict(states: CellStates, added_v: float) -> Floats:
        limit: Estimate = getattr(estimators, name)(states, **meaning.prediction_options(added_v))
        return limit.values

    return effect_on_prediction(analysis_of(run), gap, ticks, predict)


def _unless_one_is_judged(telling: Flags, reason: str) -> Callable[[Flags], str | None]:
    """A check that some judged sample is one at which a wrong BMS would differ from a right one."""
    return lambda judged: None if (telling & judged).any() else f"in the judged time {reason}"


def _is_outside(of: Analysis, range_c: tuple[float, float], by_k: float = 0.0) -> Flags:
    """At each tick, whether any cell is further than that outside these temperatures."""
    coldest_c, warmest_c = of.extremes_c
    return np.asarray((coldest_c < range_c[0] - by_k) | (warmest_c > range_c[1] + by_k))


def _may_derate(of: Analysis, meaning: CurrentLimitMeaning) -> Flags:
    """At each tick, whether the map lets the temperature cut the limit."""
    stated_c, (low_c, high_c) = of.run.info.conditions.temperature_c, meaning.usual_range_c
    usual_c = min(low_c, stated_c - SENSOR_ERROR_K), max(high_c, stated_c + SENSOR_ERROR_K)
    if meaning.method == "derating":
        usual_c = stated_c - _FLOOR_HOLDS_K, stated_c + _FLOOR_HOLDS_K
    may_derate = _is_outside(of, meaning.prediction_range_c or usual_c)
    if meaning.zero_outside_c:
        may_derate |= _is_outside(of, meaning.zero_outside_c, -SENSOR_ERROR_K)
    return may_derate


def _with_reserve_a(of: Analysis, predict: Callable[[CellStates], Estimate]) -> Floats:
    """The charge limit of a BMS that allows for the error of its count since its last rest.

    Near full the limit falls by amperes a point, so a BMS is safe only if it assumes the worst.
    """
    soc_pct, anchors = of.run.truth.soc_pct.values, np.zeros(len(of.run.time_s), int)
    rest_ends = rests(of, soc_meaning(of).rest_s)[:, 1]
    anchors[rest_ends] = rest_ends
    reserve_pct = _RESERVE_OF_CHARGED * (soc_pct - soc_pct[np.maximum.accumulate(anchors)])
    limit_a = of.constant(np.inf)
    if len(ticks := np.flatnonzero(reserve_pct > _LEAST_RESERVE_PCT)):
        states = replace(of.estimated, std=None).at(ticks)
        state = states.state.copy()
        state[:, :, model.SOC] += reserve_pct[ticks, None]
        limit_a[ticks] = predict(replace(states, state=state)).values
    return limit_a


def _lowered(curves: dict[str, Floats], most_a: Floats) -> dict[str, Floats]:
    lowered = {key: np.minimum(curves[key], most_a) for key in curves.keys() - {"uncertainty"}}
    return curves | lowered


def _allowed_a(of: Analysis, name: str, meaning: CurrentLimitMeaning) -> tuple[Floats, Flags]:
    """The allowed value nearest to the reported one, and where a floor is stated.

    A table is the maker's choice, so any value between its floor and its cap is right.
    """
    run, (low_pct, high_pct) = of.run, meaning.floor_soc_pct
    soc_pct, held_a = run.truth.soc_pct.values, of.held(name)
    has_floor = (low_pct <= soc_pct) & (soc_pct <= high_pct) & ~_may_derate(of, meaning)
    if not getattr(run.info.conditions, "obey_limits", False):
        drawn_a = run.truth.current_a.values * (-1 if meaning.is_charge else 1)
        is_over = drawn_a > np.maximum(held_a, meaning.floor_a or 0.0)
        last_s = np.maximum.accumulate(np.where(is_over, run.time_s, -np.inf))
        has_floor &= run.time_s - last_s > _RECOVERY_S
    return np.clip(held_a, has_floor * (meaning.floor_a or 0.0), meaning.cap_a), has_floor


DISCHARGE_LIMIT = Quantity(
    meaning=CurrentLimitMeaning,
    references={"i_max_a": i_max_a},
    table_effect=partial(_table_effect, "i_max_a"),
    title="I_max",
    more_is_optimistic=True,
    needs_a_rig_because="it takes a cell model, and a load that nears the limit",
)
CHARGE_LIMIT = replace(
    DISCHARGE_LIMIT,
    meaning=ChargeLimitMeaning,
    references={"i_max_charge_a": i_max_charge_a},
    table_effect=partial(_table_effect, "i_max_charge_a"),
)
