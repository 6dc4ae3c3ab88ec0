"""Brings the BMS to a test's start state. The model can jump there, and a BMS cannot."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable

import numpy as np

from hil.battery.pack import Pack, PackState
from hil.errors import RigError
from hil.profiles import Profile
from hil.profiles.drive import Drive
from hil.quantities.soc import SocMeaning
from hil.quantities.soh import SohMeaning
from hil.replay.emulated_pack import EmulatedPack
from hil.replay.request import guard_of
from hil.rig.rig import Rig

_STEADY_S, _SLOW_S = 2.0, 120.0
_ESTIMATES = ("soc_pct", "soh_pct", "i_max_a", "i_max_charge_a", "time_to_limit_s")
_MOVE_C_RATE, _NEAR_PCT, _RELAX_S = 1.0, 0.2, 300.0
_SOH_TOLERANCE_PCT = 4.0
_PLAN_TICK_S = 10.0

_log = logging.getLogger(__name__)


def start_time_s(rig: Rig, pack: Pack, now: PackState, soc_pct: float) -> float:
    """About how long it takes on the wall clock to bring the pack from `now` to that SOC."""
    if rig.can_be_reset or abs(soc_pct - now.soc_pct) <= _NEAR_PCT:
        return _steps_time_s(rig)
    drive = _drive_to(rig, pack, now, soc_pct, _PLAN_TICK_S)
    move_s = _PLAN_TICK_S * sum(1 for _ in iter(drive.tick, None))
    return _steps_time_s(rig) + move_s + _rest_s(rig)


def starts_slowly(rig: Rig) -> bool:
    return not rig.can_be_reset or _steps_time_s(rig) > _SLOW_S


def _steps_time_s(rig: Rig) -> float:
    lists = ("disconnect", "forget", "reset", "connect")
    steps = [
        s for role in rig.roles.values() for name in lists for s in getattr(role.map.steps, name)
    ]
    return 5 * _STEADY_S + sum(step.wait_s or 0.0 for step in steps)


def _drive_to(rig: Rig, pack: Pack, now: PackState, soc_pct: float, tick_s: float) -> Drive:
    falls = soc_pct < now.soc_pct
    room_a = abs(rig.file.envelope.current_a[falls])
    if not room_a:
        raise RigError(
            f"the BMS cannot be reset, and the envelope allows no current that takes the pack "
            f"from {now.soc_pct:.0f} to {soc_pct:.0f} %"
        )
    step = {
        "cell_voltage_v": "cell_min" if falls else "cell_max",
        "limit_a": min(_MOVE_C_RATE * rig.rated_capacity_ah, room_a),
        "until": {
            "soc_below_pct" if falls else "soc_above_pct": soc_pct,
            "current_below_c_rate": 0.002,
        },
    }
    profile, guard = Profile.from_steps("to-the-start", [step]), guard_of(rig)
    return Drive(
        pack, now, profile, rated_current_a=rig.rated_current_a, tick_s=tick_s, guard=guard
    )


def _rest_s(rig: Rig) -> float:
    return max(_RELAX_S, (rig.meaning("soc_pct", SocMeaning).rest_s or 0.0) + 30)


class StartSequence:
    """Resets the BMS or moves the pack, and waits until they agree. `on_tick` may raise to stop."""

    def __init__(self, emulated: EmulatedPack, on_tick: Callable[[], None]) -> None:
        self._emulated, self._on_tick = emulated, on_tick
        self._connection, self._rig = emulated.connection, emulated.rig

    def adopt_the_bms_soc(self) -> None:
        """Put the pack where the BMS believes it to be."""
        emulated, rig = self._emulated, self._rig
        _log.info("start: taking the pack's SOC from the BMS")
        self._connection.links.count_from_now()
        self._connect(lambda: None)
        if "soc_pct" in rig.bms_map.signals:
            shown_pct, health = self._connection.bms.latest["soc_pct"], emulated.pack.soh_pct / 100
            soc_pct = rig.meaning("soc_pct", SocMeaning).true_pct(rig.cell, shown_pct, health)
            emulated.set(emulated.pack, emulated.pack.rested(soc_pct, emulated.state.temperature_c))

    def go_to(self, pack: Pack, start: PackState, *, relaxes: bool, resets: bool) -> None:
        connection = self._connection
        connection.links.count_from_now()
        if self._rig.can_be_reset:
            connection.steps.perform("disconnect")
            self._idle(1.0)
        elif abs(start.soc_pct - self._emulated.state.soc_pct) > _NEAR_PCT:
            self._connect(self._mismatch)
            self._move_to(start.soc_pct)
        _log.info("start: presenting the pack at %.1f %% SOC", start.soc_pct)
        self._emulated.set(pack, start, relaxes=relaxes)
        self._idle(1.0)
        if resets:
            connection.steps.perform("forget")
            connection.steps.perform("reset")
        self._connect(self._mismatch)

    def _idle(self, duration_s: float) -> None:
        for _ in range(math.ceil(duration_s / self._rig.tick_s)):
            self._emulated.idle()
            self._on_tick()

    def _connect(self, mismatch: Callable[[], str | None]) -> None:
        connection, rig = self._connection, self._rig
        self._emulated.idle()
        if connection.bms.latest.get("fault") == 1:
            connection.steps.perform("clear_faults")
        connection.steps.perform("connect")
        self._emulated.idle()
        connection.bms.latest.clear()
        _log.info("start: waiting for the BMS to be ready")
        steady_s, fault = 0.0, None
        for _ in range(math.ceil((rig.file.ready_timeout_s + _STEADY_S) / rig.tick_s)):
            self._idle(rig.tick_s)
            if steady_s:
                connection.emulators.presented()
            fault = self._not_ready() or mismatch()
            waiting = fault or not all(map(self._has, _ESTIMATES))
            steady_s = 0.0 if waiting else steady_s + rig.tick_s
            if steady_s >= _STEADY_S + rig.tick_s:
                _log.info("start: the BMS is ready")
                return
        # An emulator that is wrong explains a BMS that is.
        for _ in range(math.ceil(rig.file.accuracy.lag_s / rig.tick_s) + 2):
            self._idle(rig.tick_s)
            connection.emulators.presented()
        # Any other estimate that is still missing is left for its own test to fail on.
        if fault:
            raise RigError(
                f"{rig.file.ready_timeout_s:g} s after its start steps, {fault} in "
                f"{rig.bms_map.path.name}. The test's load was not applied."
            )

    def _has(self, quantity: str) -> bool:
        mapped = quantity in self._rig.bms_map.signals
        return not mapped or not math.isnan(self._connection.bms.latest.get(quantity, math.nan))

    def _not_ready(self) -> str | None:
        if not self._emulated.is_connected:
            if self._connection.bms.latest.get("fault") == 1:
                return "the BMS reports a fault. Check steps.clear_faults"
            return "the BMS has not connected. Check steps.connect and signals.connected"
        return None if self._has("soc_pct") else "the BMS reports no valid SOC. Check soc_pct"

    def _mismatch(self) -> str | None:
        rig, pack, latest = self._rig, self._emulated.pack, self._connection.bms.latest
        state, health = self._emulated.state, pack.group_capacity_ah / pack.rated_capacity_ah
        # A BMS cannot know of the ageing that a test has just made.
        expected_pct = [
            float(
                rig.meaning("soc_pct", SocMeaning).shown_pct(rig.cell, state.group_soc_pct, factors)
            )
            for factors in (health, np.ones_like(health))
        ]
        shown_pct = latest.get("soc_pct", expected_pct[0])
        if min(abs(shown_pct - pct) for pct in expected_pct) > rig.file.start_tolerance_pct:
            return (
                f"the BMS reports {shown_pct:.1f} % SOC for a pack at {expected_pct[0]:.1f} %: it "
                "holds a stale stored SOC, or means another SOC. Check steps.reset and soc_pct"
            )
        if rig.keeps_what_it_learns and self._has("soh_pct"):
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

    def _move_to(self, soc_pct: float) -> None:
        """Charge or discharge there and rest, as one would a real pack."""
        emulated, rig = self._emulated, self._rig
        _log.info(
            "start: taking the pack from %.1f to %.1f %% SOC", emulated.state.soc_pct, soc_pct
        )
        drive = _drive_to(rig, emulated.pack, emulated.state, soc_pct, rig.tick_s)
        while tick := drive.tick():
            emulated.play(tick.state, tick.state.current_a, clip=True)
            self._connection.emulators.presented()
            self._on_tick()
            if not emulated.is_connected:
                raise RigError("the BMS opened while the rig took the pack to the test's start")
        _log.info("start: resting for %g s", _rest_s(rig))
        self._idle(_rest_s(rig))
