"""The keys that maps of either kind share."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, Generic, Self, TypeVar

from pydantic import PositiveFloat, field_validator, model_validator

from hil.files import FileModel
from hil.links.coding import Coding
from hil.links.meanings import QUANTITIES, Meaning

MAX_CELLS = 4096


class Spec(Meaning):
    """One quantity of a map: value = decoded * scale + offset."""

    scale: float = 1.0
    offset: float = 0.0
    invalid: tuple[float, ...] = ()

    @field_validator("scale")
    @classmethod
    def _not_zero(cls, scale: float) -> float:
        if scale == 0:
            raise ValueError("cannot be 0")
        return scale

    @field_validator("invalid", "beyond", "true_when", mode="before")
    @classmethod
    def _one_or_many(cls, codes: Any) -> Any:
        return codes if isinstance(codes, list | tuple) else [codes]

    @property
    def location(self) -> object:
        """Equal for two entries that name the same signal or register."""
        return id(self)

    def coding(self, wire: Coding) -> Coding:
        """The coding of the quantity, given that of the signal or register which carries it."""
        unbounded = replace(wire, stated_range=(-math.inf, math.inf))
        codes: dict[int, float] = {}
        for key, meant in (("beyond", math.inf), ("invalid", math.nan)):
            for decoded in getattr(self, key):
                raw = self._code(unbounded, decoded, key)
                if codes.setdefault(raw, meant) is not meant:
                    raise self.error(f"{decoded:g} is both 'invalid' and 'beyond'", key)
        return replace(wire.rescaled(self.scale, self.offset), codes=codes)

    def _code(self, wire: Coding, decoded: float, key: str) -> int:
        with suppress(ValueError):
            raw = wire.encode(decoded)
            # Rounding is fair, but the nearest step to a code in other units is a measurement.
            last_digit = 10.0 ** -max(len(f"{decoded:f}".rstrip("0").partition(".")[2]), 1)
            if wire.is_float or abs(wire.decode(raw) - decoded) <= 0.501 * last_digit:
                return raw
        cause = f"{key}: {decoded:g} is never decoded here"
        if decoded.is_integer() and 0 <= decoded < 1 << wire.bits:
            cause += f"; those raw bits decode to {wire.decode(int(decoded)):.10g}"
        raise self.error(cause, key)


class StepSpec(FileModel):
    wait_s: PositiveFloat | None = None
    write: Any = None

    @model_validator(mode="after")
    def _one_action(self) -> Self:
        if (self.wait_s is None) == (self.write is None):
            raise ValueError("a step is either 'write' or 'wait_s'")
        return self


AnyStep = TypeVar("AnyStep", bound=StepSpec)


class StepsSection(FileModel, Generic[AnyStep]):
    start: tuple[AnyStep, ...] = ()
    reset: tuple[AnyStep, ...] = ()
    forget: tuple[AnyStep, ...] = ()
    clear_faults: tuple[AnyStep, ...] = ()
    connect: tuple[AnyStep, ...] = ()
    disconnect: tuple[AnyStep, ...] = ()
    shutdown: tuple[AnyStep, ...] = ()


AnySpec = TypeVar("AnySpec", bound=Spec)


def with_meanings(specs: Mapping[str, AnySpec]) -> dict[str, AnySpec]:
    """Check each quantity's keys of meaning, and fill in their defaults."""
    completed = {}
    for name, spec in specs.items():
        defaults = QUANTITIES[name].meaning
        for key in Meaning.model_fields:
            if key in spec.model_fields_set and key not in defaults:
                owners = [other for other, kind in QUANTITIES.items() if key in kind.meaning]
                raise spec.error(f"{name} takes no {key!r}; it is for {' and '.join(owners)}", key)
        if spec.given_as == "power" and "voltage_v" not in specs:
            raise spec.error(f"{name} is given as power, so the map needs voltage_v", "given_as")
        stated = spec.model_dump(exclude_unset=True, exclude_none=True)
        unset = {key: value for key, value in defaults.items() if key not in stated}
        completed[name] = spec.model_copy(update=unset)
    return completed


def refuse_array_keys(spec: Spec, quantity: str, keys: tuple[str, ...]) -> None:
    for key in keys:
        if key in spec.model_fields_set:
            raise spec.error(f"{quantity} is one value, so it takes no {key!r}", key)
