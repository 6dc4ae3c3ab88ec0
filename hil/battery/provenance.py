"""What a cell file says about itself: where it came from, and how well it is known."""

from __future__ import annotations

from pydantic import Field

from hil.files import FileModel


class CellAccuracy(FileModel):
    """How far a real cell of this type may be from the file, between 10 and 90 % SOC at 25 °C."""

    ocv_v: float = Field(ge=0, le=0.5)
    resistance_pct: float = Field(ge=0, le=1000)
    """Either way as a factor: 100 is from half to twice the file's."""


class DatasheetRecord(FileModel):
    """What a datasheet gave, and what was borrowed from a measured cell."""

    command: str = ""
    lender: str
    given: tuple[str, ...]
    borrowed: tuple[str, ...]
    temperature_range_c: tuple[float, float] = (25.0, 25.0)
    """Of the sheet's figures."""


class MatchRecord(FileModel):
    """The mark of a cell whose OCV curve is a BMS's, with the gap that the match closed."""

    command: str = ""
    bms: str
    first_gap_v: float | None = None
    """The BMS's curve less the cell's own, where they were farthest apart."""
    first_gap_soc_pct: float | None = None
