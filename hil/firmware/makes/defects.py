"""Mistakes that `--defect` builds into the firmware, to show that the test cases catch them."""

from __future__ import annotations

import math
from dataclasses import dataclass

from hil.errors import InputError
from hil.files import nearest


@dataclass(frozen=True)
class Defect:
    """One mistake that can be built in, with its default size and the test that catches it."""

    description: str
    """Any {} in it is the size."""
    size: float
    test: str
    """A -k expression for the test case that should catch it."""
    rig: str = "virtual-ev"

    def __str__(self) -> str:
        return self.description.format(f"{self.size:g}")


_PULSES, _RECOVERY, _LEARNING = "smoke", "recovers_at_the_rests", "ageing-soh"
_DRAWN, _COUNTDOWN = "i_max_drawn and polarised", "storage-time_to_limit"
_FOXBMS, _LFP, _RAIL = "virtual-foxbms", "virtual-lfp", "virtual-rail"
_SWITCHES, _LONG_STRING = "virtual-libresolar", "virtual-foxbms-96"
_THERMAL, _COLD = "virtual-ev-thermal", "minus-20"
_MAIN = "not (warning or alarm)"
_HIGH, _LOW = f"cell_over_voltage and {_MAIN}", f"cell_under_voltage and {_MAIN}"
_CURRENT, _HOT = "discharge_over_current", "charge_over_temperature and not discharge"

DEFECTS = {
    "current-sign-reversed": Defect("the current sensor is read backwards", 1, _PULSES),
    "current-gain": Defect("the current reads {} % high", 4, _PULSES),
    "current-offset": Defect("the current reads {} % of the rated one high", 1.5, _PULSES),
    "swapped-words": Defect("the two words of the current are sent swapped", 1, _PULSES),
    "soc-frozen": Defect("SOC keeps its power-on value", 1, _PULSES),
    "soc-freezes": Defect("SOC freezes after {} s, while its frames go on", 200, _PULSES),
    "soc-frame-stops": Defect("the SOC frame stops after {} s", 200, _PULSES),
    "soc-jumps": Defect("SOC jumps by {} points for 2 s now and then", 8, _PULSES),
    "soc-bias": Defect("SOC is {} points high under load", 7, _PULSES),
    "counter-overflows": Defect("the charge counter wraps at {} % of capacity", 15, _PULSES),
    "counter-sign-lost": Defect(
        "a reset at rest drops the sign of the sensor's counter", 1, "charge-rest-load-soc", _FOXBMS
    ),
    "power-on-soc": Defect("SOC starts {} points high", 8, _PULSES),
    "regeneration-ignored": Defect("charge under {} s long is not counted", 60, "stop-and-go-soc"),
    "no-rest-reset": Defect("SOC is never reset: at rest, or at full and empty", 1, _RECOVERY),
    "full-too-early": Defect("any charge over {} V counts as full", 3.4, "to-full-soc", _LFP),
    "reset-unrelaxed": Defect("SOC is reset after {} s of rest", 2, _PULSES, "virtual-ess"),
    "wrong-ocv-table": Defect("the OCV table is {} mV low in mid-range", 40, _RECOVERY),
    "soc-uses-nominal-capacity": Defect("SOC ignores the learnt capacity", 1, "ageing-soc"),
    "soc-full-above": Defect("SOC shows 100 above {} %", 93, "ladder-soc"),
    "soc-floor": Defect("SOC never falls under {} %", 15, "to-empty-soc"),
    "soc-full-at-voltage": Defect("SOC jumps to 100 at {} V", 4.1, "imbalance-high-soc"),
    "soc-empty-on-sag": Defect("SOC drops to 0 when a cell sags under {} V", 3, "to-empty-soc"),
    "soc-stops-short": Defect("SOC shows {} at most", 98, "shows_100_at_full"),
    "trickle-ignored": Defect("a current under C/{} is not counted", 50, "standby_current"),
    "light-load-ignored": Defect("a current under C/{} is not counted", 10, "standby_current"),
    "soc-wrong-in-the-cold": Defect("SOC is {} points high under 5 °C", 8, "minus-20-soc", _RAIL),
    "soc-jumps-within-limit": Defect("SOC jumps by {} points now and then", 4, "pulses-soc"),
    "soc-wanders": Defect("SOC wanders by {} points in discharge", 3, "imbalance-low-soc"),
    "charge-counted-low": Defect("charge is counted {} % low", 8, "charge_and_discharge_alike"),
    "soc-lost-at-reset": Defect("SOC is read anew at each power-on", 1, "soc_is_kept"),
    "soh-lost-at-reset": Defect("SOH is lost at a power cycle", 1, "soh_is_kept"),
    "soh-floor": Defect("SOH never falls under {} %", 80, _LEARNING),
    "soh-learnt-once": Defect("capacity is learnt only once", 1, _LEARNING),
    "soh-stuck-at-100": Defect("capacity is never learnt", 1, _LEARNING),
    "soh-bias": Defect("SOH is {} points high", 6, _LEARNING),
    "soh-drifts": Defect("SOH falls by {} points an hour", 4, "standby-soh"),
    "soh-rises": Defect("SOH rises by {} points for each full charge", 12, "partial_capacity"),
    "soh-counts-cycles": Defect("SOH falls {} point a cycle, whatever the cell does", 1, _LEARNING),
    "i-max-optimistic": Defect("the discharge limit is {} % too high", 30, _DRAWN),
    "i-max-zero": Defect("the discharge limit is always zero", 1, _DRAWN),
    "i-max-ignores-polarisation": Defect("I_max is Ohm's law on a short pulse", 1, _DRAWN),
    "i-max-ignores-temperature": Defect("I_max is for 25 °C", 1, _COLD, _RAIL),
    "i-max-charge-optimistic": Defect("the charge limit is {} % too high", 30, "charge_drawn"),
    "i-max-never-derates": Defect("the discharge limit stays at {} A", 31, "i_max_obeyed", _FOXBMS),
    "charge-never-derates": Defect("the charge limit stays at {} A", 7, "charge_obeyed", _FOXBMS),
    "charge-limit-ignores-cold": Defect("the charge limit is for 25 °C", 1, _COLD, _RAIL),
    "charge-limit-uses-mean-cell": Defect(
        "the charge limit is for the mean cell", 1, "imbalance-high-i_max_charge"
    ),
    "charge-limit-floor": Defect("the charge limit never falls under {} A", 3, "up_to_full"),
    "limits-use-mean-cell": Defect("the predictions are for the mean cell", 1, "imbalance-low"),
    "cold-cell-ignored": Defect(
        "the predictions are for the mean temperature", 1, "cold-cell", _THERMAL
    ),
    "time-to-limit-optimistic": Defect("the energy left is taken {} % too high", 20, _COUNTDOWN),
    "time-at-constant-current": Defect("time-to-limit takes the current to stay", 1, _COUNTDOWN),
    "time-in-minutes": Defect("time-to-limit is sent in minutes", 1, "pulses-time_to_limit"),
    "false-trip": Defect("the contactors open after {} s of load", 100, _PULSES, _FOXBMS),
    **{
        name: Defect(description, size, f"protection and {test}", rig)
        for name, description, size, test, rig in (
            ("over-voltage-high", "over-voltage trips {} mV too high", 20, _HIGH, _FOXBMS),
            ("under-voltage-high", "under-voltage trips {} mV too high", 20, _LOW, _SWITCHES),
            ("over-current-high", "over-current trips {} % too high", 8, _CURRENT, _FOXBMS),
            ("late-trip", "every debounce is {} % too long", 60, _HIGH, _FOXBMS),
            ("no-debounce", "a rule trips on one sample", 1, _HIGH, _FOXBMS),
            ("dead-channel", "the protection leaves out cell {}", 67, _HIGH, _LONG_STRING),
            # A cell that shares its channel with no other.
            ("dead-sensor", "the protection leaves out cell {}'s temperature", 10, _HOT, _FOXBMS),
            ("opens-once", "only the first trip opens a switch", 1, _CURRENT, _SWITCHES),
            ("only-at-rest", "cell voltages are not watched under load", 1, _HIGH, _SWITCHES),
            ("overflow", "a value {} % beyond its threshold is ignored", 15, _CURRENT, _FOXBMS),
            ("cleared-for-good", "a cleared fault is ignored until it has gone", 1, _HIGH, _FOXBMS),
            ("wrong-flag", "a trip raises another rule's flag", 1, _HIGH, _FOXBMS),
            ("extra-flag", "a trip raises another rule's flag too", 1, _HIGH, _SWITCHES),
            ("lost-latch", "a trip ends {} s after its cause", 4, _HIGH, _FOXBMS),
            ("welded-contactor", "the contactor stays closed, and says open", 1, _HIGH, _FOXBMS),
            ("slow-contactor", "the contactor opens {} s late", 0.5, _HIGH, _FOXBMS),
            ("slow-under-load", "under load it opens {} s later still", 1, _HIGH, _FOXBMS),
            ("time-out-ignored", "a lost frame is not noticed", 1, "lost_frame", _FOXBMS),
            ("direction-ignored", "a limit for charge holds in discharge too", 1, _HOT, _FOXBMS),
            ("warning-opens", "a warning opens the contactor", 1, "over_voltage_warning", _FOXBMS),
            ("no-hysteresis", "a switch closes again at the threshold", 1, _HIGH, _SWITCHES),
            ("slow-release", "a switch closes again {} times its delay late", 2, _LOW, _SWITCHES),
            ("wrong-switch", "a trip opens the other direction's switch", 1, _HIGH, _SWITCHES),
            ("both-switches", "every trip opens both switches", 1, _LOW, _SWITCHES),
            ("limits-ignore-trip", "the current limits stay up after a trip", 1, _LOW, _SWITCHES),
            ("soc-falls-at-trip", "SOC loses {} points at a trip", 5, _HIGH, _FOXBMS),
            ("soh-falls-at-trip", "SOH loses {} points at a trip", 5, _HIGH, _SWITCHES),
            ("bleeds-wrong-cell", "the cell {} above the high one is bled", 1, "balanc", _SWITCHES),
            ("bleeds-too-low", "cells are bled {} mV too early", 50, "balanc", _SWITCHES),
            ("bleeding-never-stops", "a cell is bled for ever", 1, "balanc", _SWITCHES),
        )
    },
}


@dataclass(frozen=True)
class Faults:
    """What is wrong with a build. `faults[name]` is that defect's size, or 0 if it is not in."""

    name: str | None = None
    size: float = 0.0

    def __getitem__(self, name: str) -> float:
        assert name in DEFECTS
        return self.size if name == self.name else 0.0

    def current_limit_a(self, quantity: str, right_a: float) -> float:
        if quantity == "i_max_charge_a":
            right_a = self["charge-never-derates"] or right_a
            right_a = max(right_a, self["charge-limit-floor"])
            return right_a * (1 + self["i-max-charge-optimistic"] / 100)
        right_a = self["i-max-never-derates"] or right_a
        return 0.0 if self["i-max-zero"] else right_a * (1 + self["i-max-optimistic"] / 100)


def faults_of(defect: str | None) -> Faults:
    """Parses `--defect`: NAME, or NAME=SIZE."""
    if defect is None:
        return Faults()
    name, _, size = defect.partition("=")
    if name not in DEFECTS:
        raise InputError(f"--defect: there is no defect {name!r}; {nearest(name, DEFECTS)}")
    try:
        faults = Faults(name, float(size or DEFECTS[name].size))
    except ValueError:
        faults = Faults(name, math.nan)
    if not math.isfinite(faults.size):
        raise InputError(f"--defect: the size of {name} is a number, not {size!r}")
    return faults
