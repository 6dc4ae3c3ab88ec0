"""The way by which a BMS and the pack come to a test's start together, and how long it takes."""

from __future__ import annotations

from typing import Any

from hil.battery.pack import Pack, PackState
from hil.battery.steepness import is_flat, nearest_steep_pct
from hil.errors import RigError
from hil.profiles import Profile
from hil.profiles.drive import Drive
from hil.quantities.soc_meaning import SocMeaning
from hil.replay.request import guard_of
from hil.rig.rig import Rig

NEAR_PCT = 0.2
_MOVE_C_RATE, _RELAX_S, _SLOW_S = 1.0, 300.0, 120.0
_PLAN_TICK_S = 10.0
# A charge to full ends at this current, and is then held for a BMS that waits before it acts.
_FULL_C_RATE, _FULL_HOLD_S = 0.02, 120.0
NEARLY_FULL_PCT = 90.0


def reset_at_pct(rig: Rig, start_pct: float) -> float:
    """Where a BMS is reset: at the start, unless it must read its SOC from a flat curve there."""
    reads = "soc_pct" in rig.bms_map.signals and rig.soc_starts_from != "write"
    if not (reads and rig.can_be_reset and is_flat(rig.cell, start_pct)):
        return start_pct
    may_charge, may_discharge = rig.file.envelope.current_a
    low_pct, high_pct = rig.meaning("soc_pct", SocMeaning).window_pct
    reach_pct = low_pct if may_charge else start_pct, high_pct if may_discharge else start_pct
    steep_pct = nearest_steep_pct(rig.cell, start_pct, reach_pct)
    return start_pct if steep_pct is None else steep_pct


def soc_read_at_pct(rig: Rig, start_pct: float) -> float | None:
    """The true SOC at which the BMS takes its own from the voltage before the load, if it may."""
    if rig.can_be_reset:
        return None if rig.soc_starts_from == "write" else reset_at_pct(rig, start_pct)
    resets_at_rest = rig.meaning("soc_pct", SocMeaning).rest_s is not None
    return start_pct if resets_at_rest and not is_flat(rig.cell, start_pct) else None


def start_time_s(rig: Rig, pack: Pack, now: PackState, soc_pct: float) -> float:
    """About how long it takes on the wall clock to bring the pack from `now` to that SOC."""
    drives, temperature_c = [], now.temperature_c
    if rig.can_be_reset:
        now = pack.rested(reset_at_pct(rig, soc_pct), temperature_c)
    elif rig.soc_starts_from == "full":
        drives.append(drive_to_full(rig, pack, now, _PLAN_TICK_S))
        now = pack.rested(100, temperature_c)
    if abs(soc_pct - now.soc_pct) > NEAR_PCT:
        drives.append(drive_to(rig, pack, now, soc_pct, _PLAN_TICK_S))
    ticks = sum(1 for drive in drives for _ in iter(drive.tick, None))
    return rig.restart_time_s + _PLAN_TICK_S * ticks + (rest_after_move_s(rig) if drives else 0.0)


def starts_slowly(rig: Rig) -> bool:
    return not rig.can_be_reset or rig.restart_time_s > _SLOW_S


def rest_after_move_s(rig: Rig) -> float:
    return max(_RELAX_S, (rig.meaning("soc_pct", SocMeaning).rest_s or 0.0) + 30)


def drive_to(rig: Rig, pack: Pack, now: PackState, soc_pct: float, tick_s: float) -> Drive:
    """The charge or discharge that ends at that SOC."""
    falls, meaning = soc_pct < now.soc_pct, rig.meaning("soc_pct", SocMeaning)
    step = {
        "cell_voltage_v": meaning.empty_v if falls else meaning.full_v,
        "limit_a": _move_a(rig, now, soc_pct),
        "until": {
            "soc_below_pct" if falls else "soc_above_pct": soc_pct,
            "current_below_c_rate": 0.002,
        },
    }
    return _drive(rig, pack, now, [step], tick_s)


def drive_to_full(rig: Rig, pack: Pack, now: PackState, tick_s: float) -> Drive:
    """The charge that a BMS takes for a full one."""
    full_v = rig.meaning("soc_pct", SocMeaning).full_v
    hold = {"cell_voltage_v": full_v, "limit_a": _move_a(rig, now, max(100, now.soc_pct))}
    tapered = {"until": {"current_below_c_rate": _FULL_C_RATE}}
    return _drive(rig, pack, now, [hold | tapered, hold | {"duration_s": _FULL_HOLD_S}], tick_s)


def _move_a(rig: Rig, now: PackState, soc_pct: float) -> float:
    room_a = abs(rig.file.envelope.current_a[soc_pct < now.soc_pct])
    if not room_a:
        raise RigError(
            f"the BMS cannot be reset, and the envelope allows no current that takes the pack "
            f"from {now.soc_pct:.0f} to {soc_pct:.0f} %"
        )
    return min(_MOVE_C_RATE * rig.rated_capacity_ah, room_a)


def _drive(
    rig: Rig, pack: Pack, now: PackState, steps: list[dict[str, Any]], tick_s: float
) -> Drive:
    profile, guard = Profile.from_steps("to-the-start", steps), guard_of(rig)
    return Drive(
        pack, now, profile, rated_current_a=rig.rated_current_a, tick_s=tick_s, guard=guard
    )
