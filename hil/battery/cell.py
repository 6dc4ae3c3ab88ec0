"""One type of cell, and the YAML file that holds it. See docs/cell-model.md."""

from __future__ import annotations

import math
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal, Self, overload

import numpy as np
import yaml
from pydantic import AfterValidator, Field, PositiveFloat, PrivateAttr, model_validator

from hil.arrays import Floats
from hil.battery import tables
from hil.battery.model import OCV_GRID_PCT, Params
from hil.battery.provenance import CellAccuracy, DatasheetRecord, MatchRecord
from hil.errors import InputError
from hil.files import FileModel, load_model, replacing

FORMAT_VERSION = 2
"""Version 2 only adds optional keys, so a file of version 1 is read as it is."""


def _rising(values: tuple[float, ...]) -> tuple[float, ...]:
    if not values:
        raise ValueError("needs at least one value")
    for before, after in pairwise(values):
        if after <= before:
            raise ValueError(f"must rise strictly, but {after:g} follows {before:g}")
    return values


def _same_length(name: str, values: tuple[Any, ...], axis: str, points: tuple[float, ...]) -> None:
    if len(values) != len(points):
        raise ValueError(f"{name} has {len(values)} entries, but {axis} has {len(points)}")


Volts = Annotated[float, Field(gt=0, le=20)]
Rising = AfterValidator(_rising)
Row = tuple[PositiveFloat, ...]
Table = tuple[Row, ...]
RESISTANCE_KEYS = ("r0_ohm", "r1_ohm", "r2_ohm", "r3_ohm")


class Ocv(FileModel):
    """The OCV table: the voltage midway between the branches, and half the gap between them."""

    soc_pct: Annotated[tuple[Annotated[float, Field(ge=-20, le=120)], ...], Rising]
    voltage_v: Annotated[tuple[Volts, ...], Rising]
    hysteresis_v: tuple[Annotated[float, Field(ge=0, le=0.5)], ...] | None = None
    hysteresis_span_pct: PositiveFloat = 5.0
    hysteresis_law: Literal["exponential", "linear"] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.soc_pct[0] > 0 or self.soc_pct[-1] < 100:
            raise ValueError("soc_pct must reach from 0 to 100")
        _same_length("voltage_v", self.voltage_v, "soc_pct", self.soc_pct)
        if self.hysteresis_v is not None:
            _same_length("hysteresis_v", self.hysteresis_v, "soc_pct", self.soc_pct)
        return self


class Dynamics(FileModel):
    """The cell's resistances and time constants.

    A resistance table has a row for each temperature and a column for each SOC.
    """

    soc_pct: Annotated[tuple[Annotated[float, Field(ge=0, le=100)], ...], Rising]
    temperature_c: Annotated[tuple[Annotated[float, Field(ge=-40, le=80)], ...], Rising]
    r0_ohm: Table
    r1_ohm: Table
    r2_ohm: Table
    r3_ohm: Table | None = None
    charge_factor: tuple[Row, Row, Row] | None = None
    tau1_s: PositiveFloat
    tau2_s: PositiveFloat
    tau3_s: Row | None = None
    activation_v: PositiveFloat | None = None
    lag_s: Row | None = None
    lag_tau_s: PositiveFloat = 100.0
    core_k_per_w: PositiveFloat | None = None
    core_tau_s: PositiveFloat | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        for one, other in ("r3_ohm", "tau3_s"), ("core_k_per_w", "core_tau_s"):
            if (getattr(self, one) is None) != (getattr(self, other) is None):
                raise ValueError(f"give both {one} and {other}, or neither")
        for name in (*RESISTANCE_KEYS, "tau3_s", "lag_s"):
            if (rows := getattr(self, name)) is not None:
                _same_length(name, rows, "temperature_c", self.temperature_c)
        for name in (*RESISTANCE_KEYS, "charge_factor"):
            for number, row in enumerate(getattr(self, name) or (), start=1):
                _same_length(f"row {number} of {name}", row, "soc_pct", self.soc_pct)
        return self


class Thermal(FileModel):
    """The parameters of the lumped thermal model."""

    heat_capacity_j_per_k: PositiveFloat
    cooling_w_per_k: PositiveFloat


class FitRecord(FileModel):
    """How the cell was fitted, how well, and over what range its logs reached."""

    command: str = ""
    rmse_mv: float = Field(ge=0)
    soc_range_pct: tuple[float, float]
    temperature_range_c: tuple[float, float]
    current_range_c_rate: tuple[float, float] | None = None
    log_rmse_mv: dict[str, float] = Field(default_factory=dict)
    notes: tuple[str, ...] = ()


class Cell(FileModel):
    """One type of cell: its capacity, voltage limits and equivalent circuit."""

    format_version: int
    name: str
    credit: str = ""
    capacity_ah: PositiveFloat
    nominal_voltage_v: Volts
    min_voltage_v: Volts
    max_voltage_v: Volts
    accuracy: CellAccuracy | None = None
    fit: FitRecord | None = None
    datasheet: DatasheetRecord | None = None
    matched: MatchRecord | None = None
    ocv: Ocv
    dynamics: Dynamics
    thermal: Thermal | None = None

    _params: Params | None = PrivateAttr(default=None)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.min_voltage_v < self.nominal_voltage_v < self.max_voltage_v:
            raise ValueError("nominal_voltage_v must lie between min_voltage_v and max_voltage_v")
        return self

    @property
    def params(self) -> Params:
        """This cell as the functions of `hil.battery.model` take it."""
        if self._params is None:
            self._params = _params(self)
        return self._params

    @overload
    def ocv_v(self, soc_pct: float) -> float: ...
    @overload
    def ocv_v(self, soc_pct: Floats) -> Floats: ...
    def ocv_v(self, soc_pct: float | Floats) -> float | Floats:
        return np.interp(soc_pct, OCV_GRID_PCT, self.params.ocv_v)

    @overload
    def soc_pct_at(self, ocv_v: float) -> float: ...
    @overload
    def soc_pct_at(self, ocv_v: Floats) -> Floats: ...
    def soc_pct_at(self, ocv_v: float | Floats) -> float | Floats:
        """The inverse of `ocv_v`. It passes 0 and 100 for a voltage beyond them."""
        return np.interp(ocv_v, self.params.ocv_v, OCV_GRID_PCT)

    def without_hysteresis(self, *, on_discharge: bool) -> Cell:
        """This cell with one OCV curve: that after a discharge, or the one midway."""
        voltage_v = np.array(self.ocv.voltage_v) - on_discharge * np.array(
            self.ocv.hysteresis_v or 0
        )
        rising_v = np.maximum.accumulate(voltage_v) + 1e-9 * np.arange(len(voltage_v))
        return self.replaced(ocv={"soc_pct": self.ocv.soc_pct, "voltage_v": rising_v.tolist()})

    def replaced(self, **fields: Any) -> Cell:
        """A checked copy with other values. `model_copy` would keep the old `params`."""
        return Cell.model_validate(self.model_dump() | fields)

    def scaled(self, capacity_ah: float, resistance_factor: float = 1.0) -> Cell:
        """As many of these in parallel as make `capacity_ah`, with every resistive drop scaled."""
        if not (0 < capacity_ah < math.inf and 0 < resistance_factor < math.inf):
            raise InputError(f"{self.name}: capacity_ah and resistance_factor must be above 0")
        size = capacity_ah / self.capacity_ah
        dynamics = self.dynamics.model_dump()
        factors = dict.fromkeys(RESISTANCE_KEYS, resistance_factor / size)
        # The core warms as it did, as under the model's own resistance factor.
        factors |= {"activation_v": resistance_factor, "core_k_per_w": 1 / size / resistance_factor}
        for name, factor in factors.items():
            if dynamics[name] is not None:
                dynamics[name] = (np.array(dynamics[name]) * factor).tolist()
        thermal = self.thermal and {key: value * size for key, value in self.thermal}
        try:
            return self.replaced(capacity_ah=capacity_ah, dynamics=dynamics, thermal=thermal)
        except ValueError:
            asked = f"{capacity_ah:g} Ah and {resistance_factor:g} times its resistance"
            raise InputError(f"{self.name} cannot be scaled to {asked}") from None


def _params(cell: Cell) -> Params:
    ocv, dynamics, thermal = cell.ocv, cell.dynamics, cell.thermal
    soc_pct, temperature_c = dynamics.soc_pct, dynamics.temperature_c
    absent = np.zeros((len(temperature_c), len(soc_pct)))
    ohm = [getattr(dynamics, name) or absent for name in RESISTANCE_KEYS]
    charge_factor = np.ones((len(ohm), len(soc_pct)))
    charge_factor[1:] = dynamics.charge_factor or 1
    times_s = dynamics.lag_s or absent[:, 0], dynamics.tau3_s or absent[:, 0] + 1
    half_gap_v = ocv.hysteresis_v or np.zeros(len(ocv.soc_pct))
    return Params(
        capacity_ah=cell.capacity_ah,
        ocv_v=tables.ocv_on_grid(ocv.soc_pct, ocv.voltage_v),
        hysteresis_v=np.interp(OCV_GRID_PCT, ocv.soc_pct, half_gap_v),
        resistance_ohm=np.dstack(
            [tables.resistance_on_grid(soc_pct, temperature_c, r) for r in ohm]
        ),
        charge_factor=np.ascontiguousarray(tables.over_soc(soc_pct, charge_factor).T),
        times_s=np.column_stack([tables.over_temperature(temperature_c, row) for row in times_s]),
        tau1_s=dynamics.tau1_s,
        tau2_s=dynamics.tau2_s,
        lag_tau_s=dynamics.lag_tau_s,
        activation_v=dynamics.activation_v or 0.0,
        hysteresis_span_pct=ocv.hysteresis_span_pct,
        hysteresis_is_linear=ocv.hysteresis_law == "linear",
        core_k_per_w=dynamics.core_k_per_w or 0.0,
        core_tau_s=dynamics.core_tau_s or 1.0,
        heat_capacity_j_per_k=thermal.heat_capacity_j_per_k if thermal else 0.0,
        cooling_w_per_k=thermal.cooling_w_per_k if thermal else 0.0,
    )


class _Version(FileModel, extra="ignore"):
    """A file's version, read first so that a newer file is not refused for its new keys."""

    format_version: int


def load_cell(path: str | Path) -> Cell:
    header = load_model(Path(path), _Version)
    if not 1 <= header.format_version <= FORMAT_VERSION:
        cause = f"has format_version {header.format_version}, and this bms-hil reads 1 to "
        cause += f"{FORMAT_VERSION}"
        advice = "; upgrade bms-hil" if header.format_version > FORMAT_VERSION else ""
        raise header.error(cause + advice, "format_version")
    return load_model(Path(path), Cell)


class _Dumper(yaml.SafeDumper):
    """Writes a row of numbers on one line, and text in quotes so that it is read back as text."""

    def represent_data(self, data: Any) -> yaml.Node:
        node = super().represent_data(data)
        if isinstance(data, list) and isinstance(node, yaml.SequenceNode):
            node.flow_style = all(isinstance(item, float) for item in data)
        elif isinstance(data, str) and isinstance(node, yaml.ScalarNode):
            node.style = None if data.isidentifier() else "'"
        return node


def save_cell(cell: Cell, path: str | Path) -> None:
    data = cell.model_dump(mode="json", exclude_none=True)
    text = yaml.dump(data, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=96)
    with replacing(Path(path)) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="\n")
