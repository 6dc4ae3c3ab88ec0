"""The rig file, as it is written."""

from __future__ import annotations

from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    NonNegativeFloat,
    PositiveFloat,
    model_validator,
)

from hil.battery.graded import GradedCells
from hil.battery.pack import Spread
from hil.files import Bounds, ExistingFile, FileModel, Name
from hil.files.models import key_error
from hil.firmware.source import kind_of
from hil.firmware.tasks import LONGEST_PERIOD_S, SHORTEST_PERIOD_S
from hil.links.kinds import LinkConfig
from hil.workspace import shipped_file

MAX_CELLS = 100_000
_KEYS_OF_A_MAKE = ("make", "means", "stored_soc_pct", "calibrated_for")


class GradedSection(FileModel):
    """The `graded` section: the pack's cells, from a table that `hil grade` wrote."""

    table: ExistingFile
    grades: tuple[Literal["low", "medium", "high"], ...] = Field(default=("high",), min_length=1)
    rated_ah: PositiveFloat | None = None
    capacity: str = "capacity_ah"
    resistance: str | None = None
    where: dict[str, str] = Field(default_factory=dict)

    def cells(self, cell_capacity_ah: float) -> GradedCells:
        stock = GradedCells.from_table(
            self.table,
            rated_ah=self.rated_ah or cell_capacity_ah,
            capacity=self.capacity,
            resistance=self.resistance,
            where=self.where,
        )
        return stock.of_grades(*self.grades)


class PackSection(FileModel):
    """The `pack` section of a rig file."""

    cell: ExistingFile
    series: int = Field(ge=1, le=2000)
    parallel: int = Field(default=1, ge=1)
    rated_current_a: PositiveFloat
    temperature_c: float = Field(default=25.0, ge=-60, le=100)
    cell_capacity_ah: PositiveFloat | None = None
    """Scales the cell, where the real one has no cell file of its own."""
    resistance_factor: PositiveFloat = 1.0
    soh_pct: float = Field(default=100.0, ge=30, le=120)
    spread: Spread = Spread()
    ocv_branch: Literal["both", "discharge", "middle"] = "both"
    """For a BMS that is calibrated with one OCV table, the cell can be given that curve alone."""
    graded: GradedSection | None = None

    @model_validator(mode="after")
    def _within_size(self) -> Self:
        if self.series * self.parallel > MAX_CELLS:
            raise ValueError(f"a pack holds at most {MAX_CELLS:,} cells")
        return self


class RoleSection(FileModel):
    """One device in a rig file: its map and its link."""

    map: ExistingFile
    link: str
    address_offset: int = 0
    """Added to every CAN identifier or Modbus unit of the map."""
    cells: int | None = Field(default=None, ge=1)
    """How many of this box's channels are wired, where that is not all."""
    digital: bool = False
    """The BMS gets the set-point as a number, so it is right with no read-back."""


def _listed(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


Devices = Annotated[list[RoleSection], BeforeValidator(_listed)]


class Accuracy(FileModel):
    """How far a read-back may be from its set-point, and how late the rig may be."""

    cell_voltage_v: PositiveFloat = 0.005
    current_a: PositiveFloat | None = None
    """By default 0.5 % of the rated current."""
    temperature_c: PositiveFloat = 1.0
    lag_s: PositiveFloat = 1.0
    latency_s: NonNegativeFloat = 0.02
    """How much later than the BMS gave it a sample may be stamped."""


def _named_firmware(name: str) -> str:
    kind_of(name)
    return name


class CalibratedFor(FileModel):
    """The cell that a shipped make's tables are made from, where that is not the rig's."""

    cell: ExistingFile
    ocv_offset_v: float = Field(default=0.0, ge=-0.2, le=0.2)
    resistance_factor: PositiveFloat = 1.0


class VirtualBms(FileModel):
    """The `virtual_bms` section: which firmware the virtual bench runs."""

    make: Literal["generic", "foxbms", "libresolar", "storage"] = "generic"
    calibrated_for: CalibratedFor | None = None
    means: ExistingFile | None = None
    """A map whose meanings and rules the firmware follows, in place of its own map's."""
    stored_soc_pct: float | None = Field(default=None, ge=0, le=100)
    firmware: Annotated[str, AfterValidator(_named_firmware)] | None = None
    """The user's own, in place of a make. The keys below are for it."""
    options: dict[str, Any] = Field(default_factory=dict)
    level: Literal["signals", "frames"] = "signals"
    period_s: float | None = Field(default=None, ge=SHORTEST_PERIOD_S, le=LONGEST_PERIOD_S)
    timeout_s: float = Field(default=5.0, ge=0.1)
    variables: dict[str, str] = Field(default_factory=dict)
    run_under: tuple[str, ...] = ()

    @model_validator(mode="after")
    def _one_firmware(self) -> Self:
        for key in sorted(self.model_fields_set - {"firmware"}):
            if self.firmware and key in _KEYS_OF_A_MAKE:
                raise key_error(key, "is for a shipped make, so it cannot stand beside 'firmware'")
            if not self.firmware and key not in _KEYS_OF_A_MAKE:
                raise key_error(key, "is for a firmware of your own, so it needs 'firmware'")
        is_fmu = self.firmware is not None and kind_of(self.firmware) == "fmu"
        if self.variables and not is_fmu:
            raise key_error("variables", "is for an FMU")
        if self.level == "frames" and is_fmu:
            raise key_error("level", "an FMU has signals only")
        return self


class Envelope(FileModel):
    """What the rig may be asked to present, whatever a profile or a test says."""

    cell_voltage_v: Bounds
    current_a: Bounds
    temperature_c: Bounds = (-40.0, 85.0)

    @model_validator(mode="after")
    def _allows_zero(self) -> Self:
        if not self.current_a[0] <= 0 <= self.current_a[1]:
            raise ValueError("current_a must include 0, the safe state; discharge is positive")
        return self


class RigFile(FileModel):
    """The keys of a rig file."""

    name: str | None = Field(default=None, min_length=1, max_length=60)
    virtual: bool = False
    tick_s: float | None = Field(default=None, ge=0.005, le=60)
    least_tick_s: float = Field(default=0.005, ge=0.001, le=60)
    """The finest tick that a protection case may choose on the wall clock."""
    allow: Annotated[
        tuple[Literal["beyond_protection", "short"], ...], BeforeValidator(_listed)
    ] = ()
    """The injections that hardware may be given."""
    ready_timeout_s: PositiveFloat = 30.0
    silence_timeout_s: PositiveFloat = 5.0
    hang_timeout_s: PositiveFloat = 60.0
    idle_timeout_s: PositiveFloat = 1800.0
    start_tolerance_pct: PositiveFloat = 2.5
    clip_regeneration: bool = False
    record_traffic: bool = True
    firmware: Name | None = Field(default=None, max_length=200)
    worker: str | None = Field(default=None, min_length=1)
    """For a rig on another PC: xdist's address of a worker there."""
    pack: PackSection
    links: dict[str, LinkConfig] = Field(min_length=1)
    bms: RoleSection
    cell_emulator: Devices = Field(min_length=1)
    current_source: Devices = Field(min_length=1)
    temperature_emulator: Devices = Field(default_factory=list)
    auxiliary: Devices = Field(default_factory=list)
    envelope: Envelope
    accuracy: Accuracy = Accuracy()
    virtual_bms: VirtualBms = VirtualBms()
    limits: ExistingFile


class ListeningPack(PackSection):
    """A `pack` section whose keys may be unknown. The defaults only serve the virtual bench."""

    cell: ExistingFile = shipped_file("rigs/cells/samsung-inr21700-30t.yaml")
    series: int = Field(default=1, ge=1, le=2000)
    rated_current_a: PositiveFloat = 10.0


class ListeningFile(RigFile):
    """A rig file for a command that writes nothing. It needs only the BMS and its link."""

    pack: ListeningPack = ListeningPack()
    cell_emulator: Devices = Field(default_factory=list)
    current_source: Devices = Field(default_factory=list)
    envelope: Envelope = Envelope(cell_voltage_v=(0.0, 1e-9), current_a=(0.0, 1e-9))
    limits: ExistingFile = shipped_file("rigs/limits/default.yaml")

    @property
    def lacks(self) -> list[str]:
        """The keys that a test would need too."""
        parts = (("", RigFile, self), ("pack.", PackSection, self.pack))
        return [
            f"{prefix}{key}"
            for prefix, whole, part in parts
            for key, field in whole.model_fields.items()
            if field.is_required() and key not in part.model_fields_set and key != "pack"
        ]
