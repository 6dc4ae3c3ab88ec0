"""One entry of a map, and one step: the keys that every link kind shares."""

from __future__ import annotations

import math
import re
from contextlib import suppress
from dataclasses import dataclass, replace
from difflib import SequenceMatcher
from itertools import pairwise
from typing import Annotated, Any, ClassVar, Self, TypeAlias, TypeVar

from pydantic import BeforeValidator, PositiveFloat, PrivateAttr, field_validator, model_validator

from hil.files import FileModel
from hil.files.models import key_error
from hil.links.coding import Coding

MAX_CELLS = 4096
KNOWN_LISTS = (
    "start",
    "reset",
    "forget",
    "clear_faults",
    "connect",
    "disconnect",
    "sleep",
    "wake",
    "shutdown",
)
"""The lists of steps whose purpose the rig knows."""
_SLIP_LIKENESS = 0.8


@dataclass(frozen=True)
class Form:
    """What sort of value an entry holds, as far as a link must know."""

    is_array: bool = False
    """It has one element for each channel in use."""
    has_channels: bool = False
    """An emulator may set it, and read it back, on several channels that differ."""
    is_flag: bool = False
    is_alarm: bool = False
    """A flag whose every level counts, even one that J1939 would take for "not available"."""
    is_extra: bool = False
    """A lab's own entry. It may overlap others, and a virtual firmware need not know it."""
    divisor: str | None = None
    """Another signal, by whose latest value this one is divided."""


class Spec(FileModel):
    """One entry of a map: value = decoded * scale + offset."""

    KEYS_OF_SOME_QUANTITIES: ClassVar = ("beyond", "true_when", "table_c")

    scale: float = 1.0
    offset: float = 0.0
    invalid: tuple[float, ...] = ()
    beyond: tuple[float, ...] = ()
    """Decoded values that say "not within the horizon"; they are read as +inf."""
    true_when: tuple[float, ...] = ()
    """The values that set a flag. By default any but 0 does."""
    table_c: tuple[tuple[float, PositiveFloat], ...] = ()
    """[°C, value] pairs, for a device that takes a thermistor's ohms or volts."""

    _form: Form = PrivateAttr(default=Form())

    @property
    def form(self) -> Form:
        return self._form

    @field_validator("table_c")
    @classmethod
    def _one_way(cls, pairs: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
        ordered = tuple(sorted(pairs))
        steps = [(b[0] - a[0]) * (b[1] - a[1]) for a, b in pairwise(ordered)]
        if pairs and not (steps and (min(steps) > 0 or max(steps) < 0)):
            raise ValueError("needs two or more [°C, value] pairs that only rise or only fall")
        return ordered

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
        """A key that is equal for two entries that name the same signal or register."""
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
        return replace(
            wire.rescaled(self.scale, self.offset), codes=codes, in_array=self.form.is_array
        )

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
    """One step: a write or a wait."""

    wait_s: PositiveFloat | None = None
    write: Any = None

    @model_validator(mode="after")
    def _one_action(self) -> Self:
        if (self.wait_s is None) == (self.write is None):
            raise ValueError("a step is either 'write' or 'wait_s'")
        return self


AnyStep = TypeVar("AnyStep", bound=StepSpec)


def _refuse_slips(lists: Any) -> Any:
    """Refuse a name that is nearly a known one: a misspelt `shutdown` would never be performed."""
    for name in map(str, lists) if isinstance(lists, dict) else ():
        plain = re.sub(r"[\W_]", "", name.lower())
        for known in () if name in KNOWN_LISTS else KNOWN_LISTS:
            is_scrambled = sorted(plain) == sorted(letters := known.replace("_", ""))
            if is_scrambled or SequenceMatcher(None, plain, letters).ratio() >= _SLIP_LIKENESS:
                own = "A list of your own needs a name that is less like it"
                raise key_error(name, f"unknown key; did you mean {known!r}? {own}")
        if not (name.isidentifier() and name.isascii()):
            raise key_error(name, "a list's name is letters, digits and '_'")
    return lists


StepsSection: TypeAlias = Annotated[dict[str, tuple[AnyStep, ...]], BeforeValidator(_refuse_slips)]
"""A map's lists of steps: those of `KNOWN_LISTS`, and any of the lab's own."""


def refuse_array_keys(spec: Spec, quantity: str, keys: tuple[str, ...]) -> None:
    for key in keys:
        if key in spec.model_fields_set:
            raise spec.error(f"{quantity} is one value, so it takes no {key!r}", key)
