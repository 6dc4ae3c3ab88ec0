"""Whether what a BMS reports at a test's start agrees with the pack."""

from __future__ import annotations

import math

import numpy as np

from hil.arrays import Floats
from hil.battery.hysteresis import half_gap_v
from hil.core.run_info import StartInfo
from hil.core.table_gap import GREATEST_GAP_V
from hil.quantities.soh import SohMeaning
from hil.replay.emulated_pack import EmulatedPack

_ESTIMATES = ("soc_pct", "soh_pct", "i_max_a", "i_max_charge_a", "time_to_limit_s")
_SOH_TOLERANCE_PCT = 4.0


class StartState:
    """Compares the BMS's latest values with the pack. A finding is the middle of a sentence."""

    def __init__(self, emulated: EmulatedPack) -> None:
        self._emulated, self._connection, self._rig = emulated, emulated.connection, emulated.rig

    @property
    def has_every_estimate(self) -> bool:
        return all(map(self.has, _ESTIMATES))

    def mismatch(self) -> str | None:
        return self.wrong_soc() or self.wrong_soh()

    def wrong_start(self, source: str) -> StartInfo | None:
        """What the judge must know of a wrong SOC that the BMS answers for."""
        if self.wrong_soc() is None:
            return None
        expected_pct = self._expected_pct()
        return StartInfo(
            soc_from=source,
            shown_pct=self._connection.bms.latest["soc_pct"],
            expected_pct=expected_pct,
            tolerance_pct=self._rig.file.start_tolerance_pct,
            fits_pct=self._fits_voltage_pct() if source == "voltage" else (expected_pct,) * 2,
        )

    def of_the_firmware(self) -> str:
        """The sentences that say which values a user's firmware leaves without a number."""
        if (probe := self._connection.probe) is None:
            return ""
        stood_in, not_ready = probe.without_a_number()
        lacks = {
            "reports NaN for": not_ready,
            "has never reported": [name for name in stood_in if name in _ESTIMATES],
        }
        return "".join(
            f"The firmware {how} {', '.join(lacks[how])}. " for how in lacks if lacks[how]
        )

    def has(self, quantity: str) -> bool:
        mapped = quantity in self._rig.bms_map.signals
        return not mapped or not math.isnan(self._connection.bms.latest.get(quantity, math.nan))

    def not_ready(self) -> str | None:
        if not self._emulated.is_connected:
            if self._connection.bms.latest.get("fault") == 1:
                return "the BMS reports a fault. Check steps.clear_faults"
            latest, inputs = self._connection.bms.latest, self._rig.true_switches
            if latest.get("connected") == 1 and (name := next(iter(inputs), None)):
                return (
                    f"the BMS says that it is connected, but {inputs[name][0]} does not. "
                    "Check that input, and signals.connected"
                )
            return "the BMS has not connected. Check steps.connect and signals.connected"
        return None if self.has("soc_pct") else "the BMS reports no valid SOC. Check soc_pct"

    def fair_pct(self, group_soc_pct: Floats | None = None) -> list[float]:
        """What the BMS may show: it cannot know of the ageing that a test has just made."""
        rig, pack = self._rig, self._emulated.pack
        soc_pct = self._emulated.state.group_soc_pct if group_soc_pct is None else group_soc_pct
        health, soc = pack.group_capacity_ah / pack.rated_capacity_ah, rig.meaning("soc_pct")
        return [float(soc.shown_pct(rig.cell, soc_pct, f)) for f in (health, np.ones_like(health))]

    def soc_error_pct(self) -> float:
        """The shown SOC less the right one, or 0 if there is none."""
        if math.isnan(shown_pct := self._connection.bms.latest.get("soc_pct", math.nan)):
            return 0.0
        return shown_pct - self._expected_pct()

    def _expected_pct(self) -> float:
        shown_pct = self._connection.bms.latest["soc_pct"]
        return min(self.fair_pct(), key=lambda pct: abs(pct - shown_pct))

    def _fits_voltage_pct(self) -> tuple[float, float]:
        """The range of SOC, as the BMS shows it, that the presented voltage leaves open."""
        cell, cells_v = self._emulated.pack.cell, self._emulated.state.cell_voltage_v
        grid_pct = np.linspace(0, 100, 1001)
        doubt_v = half_gap_v(cell, grid_pct) + self._rig.accuracy("cell_voltage_v")
        least, greatest = (
            self.fair_pct(np.interp(cells_v, np.maximum.accumulate(curve_v), grid_pct))
            for curve_v in (cell.ocv_v(grid_pct) + doubt_v, cell.ocv_v(grid_pct) - doubt_v)
        )
        return min(least), max(greatest)

    def wrong_soc(self) -> str | None:
        rig, shown_pct = self._rig, self._connection.bms.latest.get("soc_pct", math.nan)
        if math.isnan(shown_pct):
            return None
        if abs(shown_pct - (expected_pct := self._expected_pct())) <= rig.file.start_tolerance_pct:
            return None
        found = f"the BMS reports {shown_pct:.1f} % SOC for a pack at {expected_pct:.1f} %"
        if rig.can_be_reset and rig.soc_starts_from is None:
            return (
                f"{found}. It may hold a stored SOC, or take a wrong one from the voltage. "
                f"{self._as_a_gap()}Say which with soc_pct.starts_from, or give steps.forget"
            )
        as_a_gap = self._as_a_gap() if rig.meaning("soc_pct").rest_s else ""
        return (
            f"{found}, and nothing has reset it: it holds a stale SOC, or means another SOC. "
            f"{as_a_gap}Check steps.reset and soc_pct"
        )

    def unwritten(self, written_pct: float) -> str | None:
        """What shows that the BMS has not taken a wrong SOC, and so has none to recover from."""
        shown_pct = self._connection.bms.latest.get("soc_pct", math.nan)
        # It may have begun to put that right.
        allowed_pct = max(
            self._rig.file.start_tolerance_pct, abs(written_pct - self.fair_pct()[0]) / 2
        )
        if not abs(shown_pct - written_pct) > allowed_pct:
            return None
        return (
            f"the BMS reports {shown_pct:.1f} % SOC, and not the {written_pct:.1f} % that were "
            "written to mislead it. Check setpoints.soc_pct"
        )

    def _as_a_gap(self) -> str:
        """The sentence for an SOC that another OCV table would explain, or nothing."""
        rig, health = self._rig, self._emulated.pack.soh_pct / 100
        shown_pct = self._connection.bms.latest["soc_pct"]
        read_pct = rig.meaning("soc_pct").true_pct(rig.cell, shown_pct, health)
        gap_v = rig.cell.ocv_v(self._emulated.state.soc_pct) - rig.cell.ocv_v(read_pct)
        if abs(gap_v) > GREATEST_GAP_V:
            return ""
        return (
            f"An OCV table {1000 * abs(gap_v):.0f} mV {'above' if gap_v > 0 else 'below'} the "
            "rig's cell would give that SOC, and `hil match` would close such a gap. "
        )

    def wrong_soh(self) -> str | None:
        rig, pack, latest = self._rig, self._emulated.pack, self._connection.bms.latest
        if rig.keeps_what_it_learns and self.has("soh_pct"):
            soh = rig.meaning("soh_pct", SohMeaning)
            own_ah = rig.rated_capacity_ah * rig.file.pack.soh_pct / 100
            capacities_ah = np.array([pack.capacity_ah, own_ah])
            fair_pct = soh.shown_pct(capacities_ah)
            tolerance_pct = _SOH_TOLERANCE_PCT * soh.stretch
            if np.abs(np.minimum(fair_pct, 100) - latest["soh_pct"]).min() > tolerance_pct:
                return (
                    f"the BMS reports {latest['soh_pct']:.1f} % SOH for a pack at "
                    f"{fair_pct[1]:.1f} %: it has learnt another capacity. Set pack.soh_pct in "
                    "the rig file, or give steps.forget"
                )
        return None
