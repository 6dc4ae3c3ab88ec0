"""The time until the pack reaches its limit: what a BMS may mean by it, and its references."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Literal, Self

import numpy as np
from pydantic import Field, PositiveFloat, field_validator, model_validator

from hil import estimators
from hil.arrays import Flags, Floats, Ints
from hil.core.quantity import Meaning, Quantity, Ratings
from hil.core.recording import Recording
from hil.core.reference import Reference
from hil.core.table_gap import TableGap
from hil.estimators import CellStates, Estimate
from hil.quantities.analysis import Analysis, analysis_of
from hil.quantities.soc_meaning import SocMeaning
from hil.quantities.table_effects import effect_on_prediction

_NAME = "time_to_limit_s"
_HORIZON_S = 3600.0
_AT_THE_LIMIT_V = 1e-4
_STEADY_SHARE = 0.02


class TimeToLimitMeaning(Meaning):
    """Where a BMS's time-to-limit ends, under which load, and how far it looks."""

    voltage_limit_v: PositiveFloat | None = None
    soc_floor_pct: float | None = Field(default=None, ge=0, lt=100)
    hold: Literal["power", "current"] = "power"
    horizon_s: PositiveFloat = _HORIZON_S
    beyond: tuple[float, ...] = ()
    """Decoded values that say "not within the horizon"."""

    @field_validator("horizon_s", mode="before")
    @classmethod
    def _default_if_empty(cls, horizon_s: object) -> object:
        return _HORIZON_S if horizon_s is None else horizon_s

    @model_validator(mode="after")
    def _one_end(self) -> Self:
        if self.soc_floor_pct is not None and self.voltage_limit_v:
            raise ValueError("a time runs to voltage_limit_v or to soc_floor_pct, not to both")
        return self

    def for_pack(self, ratings: Ratings) -> Self:
        return self.with_defaults(voltage_limit_v=ratings.min_cell_voltage_v)

    def describe(self) -> str:
        end = f"the weakest cell is at {self.voltage_limit_v:g} V"
        if self.soc_floor_pct is not None:
            end = f"the SOC is {self.soc_floor_pct:g} %"
        return f"until {end}, at constant {self.hold}"


def time_to_limit_s(run: Recording) -> Reference:
    """The time to the limit at the present load."""
    of, meaning = analysis_of(run), run.meaning(_NAME, TimeToLimitMeaning)
    return of.reference(
        _NAME,
        method=f"the model, stepped at constant {meaning.hold}",
        meaning=meaning.describe(),
        ceiling=meaning.horizon_s,
        **of.predicted(_predictor(of, meaning)),
    )


def _predictor(
    of: Analysis, meaning: TimeToLimitMeaning, added_v: float = 0.0
) -> Callable[[CellStates], Estimate]:
    if (floor_pct := _true_floor_pct(of, meaning)) is not None:
        return partial(estimators.time_to_floor_s, floor_pct=floor_pct, hold=meaning.hold)
    # Looking further tells "just over the hour", where less is fair, from "never".
    return partial(
        estimators.time_to_limit_s,
        horizon_s=2 * meaning.horizon_s,
        hold=meaning.hold,
        min_voltage_v=meaning.voltage_limit_v and meaning.voltage_limit_v + added_v,
    )


def _table_effect(run: Recording, gap: TableGap, ticks: Ints) -> Floats:
    of, meaning = analysis_of(run), run.meaning(_NAME, TimeToLimitMeaning)

    def predict(states: CellStates, added_v: float) -> Floats:
        # The load is given, since these few samples are too far apart to be smoothed.
        given = {"current_a": states.current_a} if meaning.hold == "current" else {}
        options = given if meaning.soc_floor_pct is None else {}
        time_s = partial(_predictor(of, meaning, added_v), **options)(states).values
        return np.minimum(time_s, meaning.horizon_s)

    return effect_on_prediction(of, gap, ticks, predict)


def actual_time_to_limit_s(run: Recording, step: str) -> Reference:
    """The time that was really left, in the step of this name, which ran to the limit."""
    of, span = analysis_of(run), run.spans(step)[-1]
    meaning = run.meaning(_NAME, TimeToLimitMeaning)
    inside = slice(run.index_at(span.start_s) + 1, run.index_at(span.end_s) + 1)
    time_s, floor_pct = run.time_s[inside], _true_floor_pct(of, meaning)
    if floor_pct is None:
        least_v = run.truth.min_cell_voltage_v.values[inside]
        reached = least_v <= (meaning.voltage_limit_v or 0.0) + _AT_THE_LIMIT_V
    else:
        reached = run.truth.soc_pct.values[inside] <= floor_pct
    end_s = time_s[reached.argmax()] if reached.any() else span.end_s
    reference = Reference(
        "actual_time_to_limit_s",
        time_s,
        np.maximum(end_s - time_s, 0.0),
        method="the time at which the limit came",
        meaning=meaning.describe(),
        load=run.presented.current_a,
        ceiling=meaning.horizon_s,
    )
    if not reached.any():
        return replace(reference, inconclusive=f"step {step!r} ended before the limit came")
    load = run.truth.current_a.values[inside][:-1]
    if meaning.hold == "power":
        load = load * run.presented.voltage_v.values[inside][:-1]

    def unsteady(judged: Flags) -> str | None:
        # The time left depends on the load from that moment to the end.
        ahead = load[judged.argmax() :]
        is_steady = not len(ahead) or np.ptp(ahead) <= _STEADY_SHARE * ahead.mean()
        return None if is_steady else f"step {step!r} held no constant {meaning.hold}"

    return replace(reference, inconclusive_on=unsteady)


def _true_floor_pct(of: Analysis, meaning: TimeToLimitMeaning) -> float | None:
    """The floor as a true SOC. The BMS states it in its own."""
    floor_pct = meaning.soc_floor_pct
    if floor_pct is None or "soc_pct" not in of.run.reported:
        return floor_pct
    health = float(of.estimated.capacity_factor[-1].mean())
    return of.run.meaning("soc_pct", SocMeaning).true_pct(of.group, floor_pct, health)


TIME_TO_LIMIT = Quantity(
    meaning=TimeToLimitMeaning,
    references={_NAME: time_to_limit_s, "actual_time_to_limit_s": actual_time_to_limit_s},
    table_effect=_table_effect,
    title="Time-to-limit",
    more_is_optimistic=True,
    needs_a_rig_because="it takes a cell model, or a discharge to the limit",
)
