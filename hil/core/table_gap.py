"""The gap between the tables that a BMS is calibrated with and the cell that the rig plays."""

from __future__ import annotations

from typing import NamedTuple

GREATEST_GAP_V = 0.1
"""An SOC that needs a greater gap is not put down to the table."""


class TableGap(NamedTuple):
    """A BMS's tables against the rig's cell. The default is no gap."""

    ocv_v: float = 0.0
    """How far its OCV table lies above the cell's curve."""
    resistance_factor: float = 1.0
    """Its resistances over the cell's."""
