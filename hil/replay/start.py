"""Brings the BMS to a test's start state. The model can jump there, and a BMS cannot."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable

from hil.battery.pack import Pack, PackState
from hil.core.run_info import StartInfo
from hil.errors import RigError
from hil.profiles import Profile
from hil.profiles.drive import Drive
from hil.quantities.soc import SocMeaning
from hil.replay.emulated_pack import EmulatedPack
from hil.replay.request import guard_of
from hil.replay.start_state import StartState
from hil.rig.rig import Rig

_STEADY_S, _SLOW_S, _REWRITE_S = 2.0, 120.0, 10.0
_MOVE_C_RATE, _NEAR_PCT, _RELAX_S = 1.0, 0.2, 300.0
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
        self._state = StartState(emulated)

    def adopt_the_bms_soc(self, pack: Pack) -> None:
        """Put the pack where the BMS believes it to be."""
        emulated, rig, connection = self._emulated, self._rig, self._connection
        _log.info("start: taking the pack's SOC from the BMS")
        connection.links.count_from_now()
        if rig.soc_starts_from == "memory":
            # Now, since `forget` takes the SOC with it.
            connection.steps.perform("disconnect")
            self._restart()
        self._connect(lambda: None)
        if "soc_pct" in rig.bms_map.signals:
            shown_pct, health = connection.bms.latest["soc_pct"], pack.soh_pct / 100
            soc_pct = rig.meaning("soc_pct", SocMeaning).true_pct(rig.cell, shown_pct, health)
            emulated.set(pack, pack.rested(soc_pct, emulated.state.temperature_c))

    def go_to(
        self, pack: Pack, start: PackState, *, relaxes: bool, resets: bool
    ) -> StartInfo | None:
        """Returns what is wrong with the BMS's SOC then, if the BMS answers for that."""
        connection, rig, state = self._connection, self._rig, self._state
        connection.links.count_from_now()
        if rig.can_be_reset:
            connection.steps.perform("disconnect")
            self._idle(1.0)
        elif abs(start.soc_pct - self._emulated.state.soc_pct) > _NEAR_PCT:
            self._connect(state.mismatch)
            self._move_to(start.soc_pct)
        _log.info("start: presenting the pack at %.1f %% SOC", start.soc_pct)
        self._emulated.set(pack, start, relaxes=relaxes)
        if resets and rig.can_be_reset:
            # A BMS that is not reset would take the jump for charge.
            connection.emulators.restart_counters()
        self._idle(1.0)
        source = rig.soc_starts_from if resets or rig.soc_starts_from == "memory" else None
        if resets and source != "memory":
            self._restart()
        if source is None:
            self._connect(state.mismatch)
            return None
        self._connect(state.wrong_soh, state.wrong_soc, writes_soc=source == "write")
        return state.wrong_start(source)

    def _restart(self) -> None:
        self._connection.steps.perform("forget")
        self._connection.steps.perform("reset")

    def _idle(self, duration_s: float) -> None:
        for _ in range(math.ceil(duration_s / self._rig.tick_s)):
            self._emulated.idle()
            self._on_tick()

    def _connect(
        self,
        mismatch: Callable[[], str | None],
        awaited: Callable[[], str | None] = lambda: None,
        *,
        writes_soc: bool = False,
    ) -> None:
        """Wait until the BMS is ready. A `mismatch` that lasts is a fault, and `awaited` is not."""
        connection, rig, state = self._connection, self._rig, self._state
        self._emulated.idle()
        if connection.bms.latest.get("fault") == 1:
            connection.steps.perform("clear_faults")
        if writes_soc:
            self._write_soc()
        connection.steps.perform("connect")
        self._emulated.idle()
        connection.bms.latest.clear()
        _log.info("start: waiting for the BMS to be ready")
        steady_s, fault, rewrite_ticks = 0.0, None, math.ceil(_REWRITE_S / rig.tick_s)
        for tick in range(1, math.ceil((rig.file.ready_timeout_s + _STEADY_S) / rig.tick_s) + 1):
            self._idle(rig.tick_s)
            if steady_s:
                connection.emulators.presented()
            fault = state.not_ready() or mismatch()
            waiting = fault or awaited() or not state.has_every_estimate
            steady_s = 0.0 if waiting else steady_s + rig.tick_s
            if steady_s >= _STEADY_S + rig.tick_s:
                _log.info("start: the BMS is ready")
                return
            # A BMS that was still starting has missed the first write.
            if writes_soc and not tick % rewrite_ticks and (not state.has("soc_pct") or awaited()):
                self._write_soc()
        # An emulator that is wrong explains a BMS that is.
        for _ in range(math.ceil(rig.file.accuracy.lag_s / rig.tick_s) + 2):
            self._idle(rig.tick_s)
            connection.emulators.presented()
        # Any other estimate that is still missing is left for its own test to fail on.
        if fault := fault or state.not_ready():
            raise RigError(
                f"{rig.file.ready_timeout_s:g} s after its start steps, {fault} in "
                f"{rig.bms_map.path.name}. {state.of_the_firmware()}"
                "The test's load was not applied."
            )

    def _write_soc(self) -> None:
        _log.info("start: writing the SOC")
        self._connection.links.devices["bms"].write("soc_pct", self._state.fair_pct()[0])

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
