"""A quantity that a map may name, what a BMS means by it, and the table of all of them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

from pydantic import field_validator

from hil.arrays import Floats, Ints
from hil.core.reference import Reference
from hil.core.table_gap import TableGap
from hil.files import FileModel
from hil.registry import Registry


class Ratings(NamedTuple):
    """What a rig's pack is rated for. The defaults of a meaning may depend on it."""

    capacity_ah: float
    current_a: float
    min_cell_voltage_v: float
    """The cell's limit, or the voltage just inside the BMS's protection if that is higher."""
    max_cell_voltage_v: float


class Meaning(FileModel):
    """The keys with which a map says what its BMS means by one quantity. This one has none."""

    PROMISES: ClassVar[tuple[str, ...]] = ()
    """The keys whose behaviour is judged only if the map states them."""

    @field_validator(
        "beyond", "true_when", "resets_at", "exact_at", mode="before", check_fields=False
    )
    @classmethod
    def _one_or_many(cls, codes: Any) -> Any:
        return codes if isinstance(codes, list | tuple) else [codes]

    @property
    def promises_not_made(self) -> list[str]:
        return [key for key in self.PROMISES if not getattr(self, key)]

    def for_pack(self, ratings: Ratings) -> Self:
        """This meaning, with the defaults that depend on the pack filled in."""
        return self

    def describe(self) -> str:
        """This meaning in the words of a verdict."""
        return ""

    @property
    def divisor(self) -> str | None:
        """Another signal of the map, by whose latest value this one is divided."""
        return None

    def with_defaults(self, **defaults: Any) -> Self:
        """A copy in which each of these keys that the map left out has the given value."""
        unset = {key: value for key, value in defaults.items() if getattr(self, key) is None}
        return self.model_copy(update=unset)


AnyMeaning = TypeVar("AnyMeaning", bound=Meaning)


@dataclass(frozen=True, kw_only=True)
class Quantity:
    """Something that a map may name under `signals`. Its name is its key in the table."""

    meaning: type[Meaning] = Meaning
    references: Mapping[str, Callable[..., Reference]] = field(default_factory=dict)
    """Functions of a recording. Each becomes the method of that name of the `reference` fixture."""
    table_effect: Callable[[Any, TableGap, Ints], Floats] | None = None
    """For a recording, a gap and some ticks: how far from the reference a BMS would be there that
    is right by tables with that gap. It has a row for each way in which the BMS may work."""
    title: str = ""
    """The suite that its tests have in the report."""
    more_is_optimistic: bool = False
    """Too high a value endangers the pack, and too low a one only wastes it."""
    needs_a_rig_because: str = ""
    """Why a bus capture cannot judge it."""
    is_flag: bool = False
    is_alarm: bool = False
    """A flag whose every level counts, even one that J1939 would take for "not available"."""
    per_cell: bool = False
    has_channels: bool = False
    """An emulator may present it on several channels, each for some of the cells."""
    settable: bool = False


QUANTITIES = Registry("hil.quantities", Quantity)
