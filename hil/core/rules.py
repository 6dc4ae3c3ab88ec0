"""A BMS's protection rules and its balancing, as its map states them."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import (
    AfterValidator,
    Field,
    NonNegativeFloat,
    PositiveFloat,
    field_validator,
    model_validator,
)

from hil.core.protection import SENSOR_ERROR_K, SENSOR_ERROR_V, Protection
from hil.core.switches import CHARGE, DISCHARGE, PATHS
from hil.files import FileModel
from hil.files.models import key_error

CELLS, SPREAD, CURRENT = "cell_voltage_v", "cell_spread_v", "current_a"
TEMPERATURE, FRAME = "temperature_c", "frame"
TICKS_IN_A_DELAY = 10
"""With fewer, a rig does not resolve it."""
_CURRENT_TOLERANCE = 0.03
_TOLERANCES = {CELLS: SENSOR_ERROR_V, SPREAD: 2 * SENSOR_ERROR_V, TEMPERATURE: SENSOR_ERROR_K}
_RANGES = {CELLS: (0.5, 6), SPREAD: (0.001, 6), CURRENT: (0.001, 1e5), TEMPERATURE: (-60, 150)}
_ONE_DELAY_SHARE = 0.2


class Kind(NamedTuple):
    """What one kind of rule watches."""

    quantity: str
    side: int
    """1 if it trips above its threshold, and -1 if below."""
    path: str | None = None
    """The direction of current that makes it worse, if only one does."""

    @property
    def needs_current(self) -> bool:
        return self.path is not None and self.quantity != CELLS


KINDS = {
    "cell_over_voltage": Kind(CELLS, 1, CHARGE),
    "cell_under_voltage": Kind(CELLS, -1, DISCHARGE),
    "charge_over_current": Kind(CURRENT, 1, CHARGE),
    "discharge_over_current": Kind(CURRENT, 1, DISCHARGE),
    "charge_over_temperature": Kind(TEMPERATURE, 1, CHARGE),
    "charge_under_temperature": Kind(TEMPERATURE, -1, CHARGE),
    "discharge_over_temperature": Kind(TEMPERATURE, 1, DISCHARGE),
    "discharge_under_temperature": Kind(TEMPERATURE, -1, DISCHARGE),
    "over_temperature": Kind(TEMPERATURE, 1),
    "under_temperature": Kind(TEMPERATURE, -1),
    "cell_spread": Kind(SPREAD, 1),
    "lost_frame": Kind(FRAME, 1),
}


def kind_named(name: str) -> str | None:
    """The kind whose words a rule's name has, in any order."""
    words = {"cell", *re.sub("(over|under)", r"\1_", name.lower()).split("_")}
    return next((kind for kind in KINDS if words >= set(kind.split("_"))), None)


class Extremes(NamedTuple):
    """What the rules look at in a pack. Each field is a number, or an array over time."""

    least_v: Any
    greatest_v: Any
    current_a: Any
    coldest_c: Any
    warmest_c: Any


def _in_order(window: tuple[float, float]) -> tuple[float, float]:
    if window[0] >= window[1]:
        raise ValueError("should be [shortest, longest]")
    return window


_Seconds = Annotated[float, Field(ge=0, le=3600)]
Window = Annotated[tuple[_Seconds, _Seconds], AfterValidator(_in_order)]


def _as_window(given: Any) -> Any:
    if isinstance(given, int | float) and not isinstance(given, bool):
        return [given * (1 - _ONE_DELAY_SHARE), given * (1 + _ONE_DELAY_SHARE)]
    return given


class Release(FileModel):
    """What ends a trip: a list of steps, a level, or time alone."""

    steps: str | None = None
    below: float | None = None
    above: float | None = None
    after_s: Window | None = None

    _one_number = field_validator("after_s", mode="before")(_as_window)

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        ways = [key for key in ("steps", "below", "above") if getattr(self, key) is not None]
        if len(ways) > 1:
            raise key_error(ways[1], f"cannot stand beside {ways[0]!r}")
        if not ways and self.after_s is None:
            raise ValueError("needs steps, below, above or after_s")
        return self

    @property
    def level(self) -> float | None:
        return self.above if self.below is None else self.below


class UnderLoad(FileModel):
    """The later deadline of a BMS that does not break a large current at once."""

    above_a: PositiveFloat
    opens_within_s: float = Field(gt=0, le=3600)


class Rule(FileModel):
    """One protection rule, or one level of it."""

    kind: str
    above: float | None = None
    below: float | None = None
    frame: str | None = None
    rejects: tuple[Literal["counter", "crc"], ...] = ()
    """A frame counts as lost if one of these is wrong."""
    tolerance: PositiveFloat | None = None
    delay_s: Window
    flag: str | None = None
    """The name under which its flag is recorded."""
    action: Literal["open", "open_charge", "open_discharge", "warn"] | None = None
    opens_within_s: float | None = Field(default=None, gt=0, le=3600)
    under_load: UnderLoad | None = None
    at_rest: bool | None = None
    """Whether a temperature rule of one direction holds with no current too."""
    release: Release | None = None
    level_of: str | None = None
    """The rule under whose `levels` it stands."""

    _one_number = field_validator("delay_s", mode="before")(_as_window)

    @model_validator(mode="after")
    def _fits_its_kind(self) -> Self:
        if self.kind not in KINDS:
            raise key_error("kind", f"should be one of {', '.join(KINDS)}")
        own = FRAME if self.quantity == FRAME else "above" if self.side > 0 else "below"
        for key in ("above", "below", FRAME):
            if key != own and getattr(self, key) is not None:
                raise key_error(key, f"a {self.kind} rule takes {own!r}")
        if getattr(self, own) is None:
            raise ValueError(f"a {self.kind} rule needs {own!r}")
        if self.quantity == FRAME and self.tolerance:
            raise key_error("tolerance", "a lost frame has no threshold")
        if self.quantity != FRAME and self.rejects:
            raise key_error("rejects", "is for a lost_frame rule")
        least, greatest = _RANGES.get(self.quantity, (0, 0))
        if not least <= self.threshold <= greatest:
            what = {CELLS: "one cell's voltage", CURRENT: "the size of a current"}
            told = f"should be {what.get(self.quantity, 'a value')} from {least:g} to {greatest:g}"
            raise key_error(own, f"{told} {self.unit}")
        if self.quantity in (CELLS, SPREAD) and self.allowed_error > 0.5:
            raise key_error("tolerance", "is in volts")
        if self.at_rest is not None and not (self.quantity == TEMPERATURE and self.path):
            raise key_error("at_rest", "is for a temperature rule of charge or of discharge")
        self._check_action()
        self._check_release()
        return self

    def _check_action(self) -> None:
        for key in ("opens_within_s", "under_load"):
            if not self.opens and getattr(self, key):
                raise key_error(key, "is for a rule that opens, and this one's action is warn")
        if not self.opens and self.flag is None:
            raise ValueError("a rule that only warns needs a 'flag'")
        if self.deadline_s() <= self.delay_s[0]:
            raise key_error("opens_within_s", "counts from the fault, so it must exceed delay_s")
        if self.under_load and self.quantity == CURRENT:
            raise key_error("under_load", "an over-current is under load; give opens_within_s")

    def _check_release(self) -> None:
        if self.release is None or (level := self.release.level) is None:
            return
        if self.quantity == FRAME:
            raise key_error("release", "a lost frame is released by steps or after_s")
        own = "below" if self.side > 0 else "above"
        if getattr(self.release, own) is None or self.side * (level - self.threshold) > 0:
            raise key_error("release", f"needs {own!r}, at or {own} the threshold")

    @property
    def quantity(self) -> str:
        return KINDS[self.kind].quantity

    @property
    def side(self) -> int:
        return KINDS[self.kind].side

    @property
    def path(self) -> str | None:
        """The direction of current without which it does not trip, if there is one."""
        kind = KINDS[self.kind]
        return kind.path if kind.needs_current else None

    @property
    def unit(self) -> str:
        return {CURRENT: "A", TEMPERATURE: "°C", FRAME: ""}.get(self.quantity, "V")

    @property
    def threshold(self) -> float:
        return self.above or self.below or 0.0

    @property
    def allowed_error(self) -> float:
        """Its tolerance, or the default for its quantity."""
        return self.tolerance or _TOLERANCES.get(self.quantity, _CURRENT_TOLERANCE * self.threshold)

    @property
    def opens(self) -> bool:
        return self.action != "warn"

    @property
    def opened_paths(self) -> tuple[str, ...]:
        """The directions of current that a trip must stop."""
        if self.action is None:
            return (path,) if (path := KINDS[self.kind].path) else PATHS
        return {"open": PATHS, "warn": ()}.get(self.action, (self.action.removeprefix("open_"),))

    def deadline_s(self, current_a: float = 0.0) -> float:
        """The time from the fault by which it must have answered in full, under that current."""
        if self.under_load and abs(current_a) > self.under_load.above_a:
            return self.under_load.opens_within_s
        return self.opens_within_s or self.delay_s[1]

    def measure(self, pack: Extremes) -> Any:
        """The value that it compares with its threshold. A current is a size."""
        if self.quantity == CURRENT:
            return pack.current_a if self.path == DISCHARGE else -pack.current_a
        if self.quantity == SPREAD:
            return pack.greatest_v - pack.least_v
        if self.quantity == CELLS:
            return pack.greatest_v if self.side > 0 else pack.least_v
        return pack.warmest_c if self.side > 0 else pack.coldest_c

    def excess(self, value: Any) -> Any:
        """How far a measure lies beyond the threshold. Inside, it is negative."""
        return self.side * (value - self.threshold)

    def holds_under(self, current_a: Any) -> Any:
        """Whether it must trip while that current flows."""
        if self.path is None:
            return np.ones_like(current_a, dtype=bool)
        own_a = current_a if self.path == DISCHARGE else -current_a
        return own_a >= 0 if self.at_rest else own_a > 0


class Balancing(FileModel):
    """When a BMS bleeds a high cell."""

    flags: tuple[str, ...] = Field(min_length=1)
    """The name under which each cell's flag is recorded."""
    above_v: float = Field(gt=0.5, lt=6)
    spread_v: float = Field(gt=0, le=0.5)
    within_s: float = Field(gt=0, le=86400)
    stops_within_s: float = Field(default=10.0, gt=0, le=86400)
    charge_a: NonNegativeFloat = 0.0


def bounds_of(stated: Protection, rules: Iterable[Rule]) -> Protection:
    """The stated ranges, narrowed to where no rule opens. An end that none gives is infinite."""
    ranges = dict(stated)
    usual = {CELLS: SENSOR_ERROR_V, TEMPERATURE: SENSOR_ERROR_K}
    for rule in (rule for rule in rules if rule.opens and rule.quantity in ranges):
        # A load keeps clear of the usual tolerance by itself.
        own = usual.get(rule.quantity, _CURRENT_TOLERANCE * rule.threshold)
        end, side = rule.threshold - rule.side * max(rule.allowed_error - own, 0), rule.side
        if rule.kind == "charge_over_current":
            end, side = -end, -1
        least, greatest = ranges[rule.quantity] or (-math.inf, math.inf)
        ranges[rule.quantity] = (
            (least, min(greatest, end)) if side > 0 else (max(least, end), greatest)
        )
    return Protection.model_construct(**ranges)
