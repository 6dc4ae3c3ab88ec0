"""What is taken as known of each chemistry. The ranges and spreads are this project's judgement."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from hil.battery.cell import Cell, load_cell
from hil.workspace import shipped_file


@dataclass(frozen=True)
class Chemistry:
    """The measured cells of one chemistry, and how far its other cells may be from them."""

    lender_files: tuple[str, ...]
    min_voltage_v: tuple[float, float]
    nominal_voltage_v: tuple[float, float]
    max_voltage_v: tuple[float, float]
    most_ah: float
    top_slope_v_per_pct: float
    """Of the OCV above the lender's 100 %, for a cell with a higher limit; 0 if it adds nothing."""
    ocv_level_v: float
    """The standard deviation of the OCV between types of cell, in its broad course."""
    ocv_detail_v: float
    """The same in its details, which are a few points of SOC wide."""

    @cached_property
    def lenders(self) -> list[Cell]:
        return [load_cell(shipped_file(f"rigs/cells/{name}")) for name in self.lender_files]


CHEMISTRIES = {
    "lfp": Chemistry(
        lender_files=("a123-anr26650m1b.yaml",),
        min_voltage_v=(1.5, 3.0),
        nominal_voltage_v=(3.05, 3.35),
        max_voltage_v=(3.4, 4.0),
        most_ah=1000,
        top_slope_v_per_pct=0.0,
        ocv_level_v=0.008,
        ocv_detail_v=0.003,
    ),
    "nmc": Chemistry(
        lender_files=("samsung-inr21700-30t.yaml", "panasonic-18650pf.yaml"),
        min_voltage_v=(2.0, 3.4),
        nominal_voltage_v=(3.45, 3.95),
        max_voltage_v=(4.0, 4.5),
        most_ah=350,
        top_slope_v_per_pct=0.012,
        ocv_level_v=0.025,
        ocv_detail_v=0.007,
    ),
}
