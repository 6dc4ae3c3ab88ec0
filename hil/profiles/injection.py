"""A step's `inject`: the faults that the BMS is given, as a user writes them."""

from __future__ import annotations

from typing import Annotated, Any, ClassVar, Literal, Self, TypeAlias, TypeVar

from pydantic import BeforeValidator, Field, PositiveFloat, PositiveInt, model_validator

from hil.core.units import unit_of
from hil.files import FileModel
from hil.files.models import key_error


class Injection(FileModel):
    """One fault."""

    TARGET: ClassVar[str]
    """Its key under `inject`."""

    @property
    def number(self) -> int | None:
        """The cell or the channel, counted from 1. None is all of them."""
        return None

    def describe(self) -> str:
        raise NotImplementedError


class ValueInjection(Injection):
    """A value that is held, offset, ramped or frozen, and noise on any of these."""

    value: float | None = None
    """Held, or with `ramp_to` the ramp's start."""
    offset: float | None = None
    ramp_to: float | None = None
    over_s: PositiveFloat | None = None
    freeze: bool = False
    noise: PositiveFloat | None = None
    """A standard deviation."""

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        given = [key for key in ("ramp_to", "value", "offset") if getattr(self, key) is not None]
        given += ["freeze"] * self.freeze
        if not given and not self.noise:
            raise ValueError("needs value, offset, ramp_to, freeze or noise")
        if len(given) > 1 and given != ["ramp_to", "value"]:
            raise key_error(given[-1], f"cannot stand beside {given[0]!r}")
        if self.over_s and self.ramp_to is None:
            raise key_error("over_s", "is the time of a ramp, so it needs ramp_to")
        return self

    @property
    def _what(self) -> str:
        return "the current"

    def describe(self) -> str:
        unit, how = unit_of(self.TARGET), []
        if self.ramp_to is not None:
            how.append(f"ramped to {self.ramp_to:g} {unit}")
        elif self.value is not None:
            how.append(f"held at {self.value:g} {unit}")
        elif self.offset is not None:
            how.append(f"offset by {self.offset:+g} {unit}")
        how += ["frozen"] * self.freeze + [f"with {self.noise} {unit} of noise"] * bool(self.noise)
        return " ".join([self._what, *how])


class CurrentInjection(ValueInjection):
    """A fault of the current."""

    TARGET = "current_a"


class CellInjection(ValueInjection):
    """A fault of one cell's voltage, or of every cell's."""

    TARGET = "cell_voltage_v"
    cell: PositiveInt | None = None

    @property
    def number(self) -> int | None:
        return self.cell

    @property
    def _what(self) -> str:
        return f"cell {self.cell}" if self.cell else "every cell"


class TemperatureInjection(ValueInjection):
    """A fault of one temperature channel, or of every channel."""

    TARGET = "temperature_c"
    channel: PositiveInt | None = None

    @property
    def number(self) -> int | None:
        return self.channel

    @property
    def _what(self) -> str:
        return f"temperature channel {self.channel}" if self.channel else "every temperature"


class FrameInjection(Injection):
    """A periodic frame that is stopped, delayed or corrupted."""

    TARGET = "frame"
    name: str
    stop: bool = False
    delay_s: float | None = Field(default=None, gt=0, le=3600)
    corrupt: Literal["counter", "crc"] | None = None

    @model_validator(mode="after")
    def _does_something(self) -> Self:
        if self.stop == bool(self.delay_s or self.corrupt):
            raise ValueError("needs either 'stop: true', or delay_s or corrupt")
        return self

    def describe(self) -> str:
        how = ["stopped"] * self.stop + [f"{self.delay_s} s late"] * bool(self.delay_s)
        how += [f"with a wrong {self.corrupt}"] * bool(self.corrupt)
        return " ".join([f"frame {self.name}", *how])


class WireInjection(Injection):
    """A fault relay of the cell emulator."""

    cell: PositiveInt

    @property
    def number(self) -> int:
        return self.cell

    def describe(self) -> str:
        return f"{self.TARGET.replace('_', ' ')} at cell {self.cell}"


class OpenWire(WireInjection):
    """A cell's wire is open."""

    TARGET = "open_wire"


class Short(WireInjection):
    """A cell is shorted."""

    TARGET = "short"


def _listed(given: Any) -> Any:
    return given if isinstance(given, list | tuple) else [given]


_Kind = TypeVar("_Kind", bound=Injection)
_OneOrMany: TypeAlias = Annotated[tuple[_Kind, ...], BeforeValidator(_listed)]


class Inject(FileModel):
    """A step's injections. Each key takes one, or a list."""

    cell_voltage_v: _OneOrMany[CellInjection] = ()
    temperature_c: _OneOrMany[TemperatureInjection] = ()
    current_a: _OneOrMany[CurrentInjection] = ()
    frame: _OneOrMany[FrameInjection] = ()
    open_wire: _OneOrMany[OpenWire] = ()
    short: _OneOrMany[Short] = ()

    @model_validator(mode="after")
    def _not_empty(self) -> Self:
        if not self.every:
            raise ValueError(f"needs one of {', '.join(type(self).model_fields)}")
        return self

    @property
    def every(self) -> list[Injection]:
        return [injection for _, injections in self for injection in injections]
