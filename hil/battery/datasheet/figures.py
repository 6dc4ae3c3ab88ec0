"""A datasheet as the user types it, and the curves that it names."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import (
    BeforeValidator,
    Field,
    ModelWrapValidatorHandler,
    PositiveFloat,
    model_validator,
)

from hil.arrays import Floats, Ints
from hil.battery.accuracy import ROOM_C
from hil.battery.datasheet.chemistry import CHEMISTRIES
from hil.errors import InputError
from hil.files import ExistingFile, FileModel, Name
from hil.files.models import key_error

OHM_AH = (0.005, 0.6)
"""The resistance times the capacity, from beyond any power cell to beyond any energy cell."""


class SheetResistance(FileModel):
    """A resistance at 50 % SOC and 25 °C: that of a discharge pulse, or an AC impedance."""

    ohm: PositiveFloat
    pulse_s: float | None = Field(default=None, ge=0.1, le=120)
    c_rate: float = Field(default=1.0, ge=0.05, le=50)
    frequency_hz: float | None = Field(default=None, ge=500, le=2000)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.pulse_s is None) == (self.frequency_hz is None):
            raise ValueError("needs either pulse_s (DC) or frequency_hz: 1000 (AC impedance)")
        return self

    def __str__(self) -> str:
        how = f"after {self.pulse_s:g} s" if self.pulse_s else f"at {self.frequency_hz:g} Hz"
        return f"{1000 * self.ohm:.4g} mOhm {how}"


class SheetCurve(FileModel):
    """A constant-current curve's file and conditions. A negative rate is a charge."""

    file: ExistingFile
    c_rate: float
    temperature_c: float = Field(default=ROOM_C, ge=-40, le=70)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not 0.005 <= abs(self.c_rate) <= 30:
            cause = f"{self.c_rate:g} is not between 0.005 and 30; give amperes over capacity_ah"
            raise key_error("c_rate", cause)
        return self

    def __str__(self) -> str:
        way = "discharge" if self.c_rate > 0 else "charge"
        return f"{abs(self.c_rate):.3g}C {way} at {self.temperature_c:g} °C"


class SheetOcv(FileModel):
    """An OCV table's file: the one that the BMS's firmware holds, unless it is `measured`."""

    file: ExistingFile
    measured: bool = False


def _lower_case(value: object) -> object:
    return value.lower() if isinstance(value, str) else value


class SheetFigures(FileModel):
    """The file that `hil cell` reads."""

    format_version: int = 1
    name: Name = ""
    credit: Name = ""
    chemistry: Annotated[Literal["lfp", "nmc"], BeforeValidator(_lower_case)]
    capacity_ah: float = Field(ge=0.005)
    min_voltage_v: float
    nominal_voltage_v: float | None = None
    max_voltage_v: float
    resistance: SheetResistance | None = None
    curves: tuple[SheetCurve, ...] = Field(default=(), max_length=30)
    ocv: SheetOcv | None = None

    @model_validator(mode="wrap")
    @classmethod
    def _check_version(cls, data: object, handler: ModelWrapValidatorHandler[Self]) -> Self:
        """First, so that a newer file is not refused for its new keys."""
        if isinstance(data, dict) and (version := data.get("format_version", 1)) not in (1, "1"):
            raise key_error("format_version", f"is {version!r}, and this bms-hil reads only 1")
        return handler(data)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.min_voltage_v >= self.max_voltage_v:
            cause = f"{self.min_voltage_v:g} V is not below max_voltage_v, {self.max_voltage_v:g} V"
            raise key_error("min_voltage_v", f"{cause}; are the two swapped?")
        for key in ("max_voltage_v", "min_voltage_v", "nominal_voltage_v"):
            self._check_voltage(key)
        self._check_size()
        return self

    def _check_voltage(self, key: str) -> None:
        volts, (low, high) = getattr(self, key), getattr(CHEMISTRIES[self.chemistry], key)
        if volts is None or low <= volts <= high:
            return
        cause = f"{volts:g} V is outside {low:g} to {high:g} V, the range for one {self.chemistry} "
        cause += "cell"
        if low <= volts / 1000 <= high:
            cause += f"; if it is in mV, write {volts / 1000:g}"
        elif volts >= max(2 * low, 5):
            cause += "; if it is a pack's, divide the voltages by the number of cells in series"
        for name, other in CHEMISTRIES.items():
            if getattr(other, key)[0] <= volts <= getattr(other, key)[1]:
                cause += f"; is the chemistry {name}?"
        raise key_error(key, cause)

    def _check_size(self) -> None:
        ah, ohm = self.capacity_ah, self.resistance.ohm if self.resistance else 0.0
        # A resistance that suits it vouches for a capacity however large.
        if OHM_AH[0] <= ohm * ah <= OHM_AH[1]:
            return
        if ah > CHEMISTRIES[self.chemistry].most_ah:
            cause = f"{ah:g} Ah is too much for one cell; if it is in mAh, write {ah / 1000:g}"
            raise key_error("capacity_ah", cause)
        if ohm:
            cause = f"{ohm:g} ohm would drop {ohm * ah:.3g} V at 1C, and a cell of {ah:g} Ah has "
            cause += f"{OHM_AH[0] / ah:.2g} to {OHM_AH[1] / ah:.2g} ohm"
            if OHM_AH[0] <= ohm * ah / 1000 <= OHM_AH[1]:
                cause += f"; if it is in milliohms, write {ohm / 1000:g}, or is capacity_ah in mAh?"
            raise key_error("resistance", cause)


@dataclass(frozen=True, eq=False)
class GivenCurve:
    """A curve's rows, in the order in which the test met them."""

    entry: SheetCurve
    ah: Floats
    """The charge moved since full, or for a charge since empty."""
    voltage_v: Floats
    lines: Ints
    is_normalised: bool = False
    """Whether it runs from 100 to 0 %, which may be of whatever that test delivered."""

    def voltage_at(self, ah: Floats) -> Floats:
        return np.interp(ah, self.ah, self.voltage_v)

    def error(self, cause: str, row: int | None = None) -> InputError:
        """An error at one of the curve's rows, or else at its entry in the sheet."""
        if row is not None:
            return InputError.at(self.entry.file, cause, int(self.lines[row]))
        return self.entry.error(f"{self.entry.file.name} ({self.entry}) {cause}")


@dataclass(frozen=True, eq=False)
class CellDatasheet:
    """A sheet's figures, with the files that it names."""

    figures: SheetFigures
    curves: tuple[GivenCurve, ...] = ()
    ocv_table: tuple[Floats, Floats] | None = None
    """SOC in per cent, and voltage."""
