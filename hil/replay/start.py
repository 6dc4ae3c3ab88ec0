"""Brings the BMS to a test's start state. The model can jump there, and a BMS cannot."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial

from hil.battery.hysteresis import hysteresis_of, with_hysteresis
from hil.battery.pack import Pack, PackState
from hil.core.run_info import StartInfo
from hil.errors import RigError
from hil.profiles.drive import Drive
from hil.quantities.soc_meaning import SocMeaning
from hil.replay import start_route as route
from hil.replay.emulated_pack import EmulatedPack
from hil.replay.readiness import await_readiness
from hil.replay.start_state import StartState
from hil.rig.clock import hurried

_SLOW_WAIT_S = 120.0

_log = logging.getLogger(__name__)


class StartSequence:
    """Resets the BMS or moves the pack, and waits until they agree. `on_tick` may raise to stop."""

    def __init__(self, emulated: EmulatedPack, on_tick: Callable[[], None]) -> None:
        self._emulated, self._on_tick = emulated, on_tick
        self._connection, self._rig = emulated.connection, emulated.rig
        self._state = StartState(emulated)
        self._has_moved = False
        self.misread_pct: float | None = None
        """How much too high the BMS's SOC was when it first had to agree with the pack."""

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
        rig, state = self._rig, self._state
        self._connection.links.count_from_now()
        source = rig.soc_starts_from if resets or rig.soc_starts_from == "memory" else None
        if not rig.can_be_reset:
            if source == "full":
                self._connect(state.wrong_soh)
                self._charge_to_full()
                self._move_to(start.soc_pct)
            elif abs(start.soc_pct - self._emulated.state.soc_pct) > route.NEAR_PCT:
                self._connect(state.mismatch)
                self._move_to(start.soc_pct)
            self._arrive(pack, start, relaxes=relaxes)
            if resets and source is None:
                self._restart()
            return self._settle(source)
        reset_pct = route.reset_at_pct(rig, start.soc_pct) if resets else start.soc_pct
        if abs(reset_pct - start.soc_pct) <= route.NEAR_PCT:
            self._jump(pack, start, relaxes=relaxes, resets=resets)
            return self._settle(source)
        self._jump(pack, pack.rested(reset_pct, start.temperature_c), resets=True)
        misread = self._settle(source)
        self._move_to(start.soc_pct)
        self._arrive(pack, start, relaxes=relaxes)
        return self._settle("memory") if misread is None else misread

    def mislead(self, pack: Pack, start: PackState, shown_pct: float) -> StartInfo | None:
        """As `go_to`, but the BMS is left with that SOC. It is written, or the pack is changed."""
        rig = self._rig
        if rig.soc_starts_from == "write":
            wrong_start = self.go_to(pack, start, relaxes=True, resets=True)
            self._connection.steps.perform("disconnect")
            self._idle(1.0)
            refusal = partial(self._state.unwritten, shown_pct)
            self._connect(refusal, refusal, writes_soc=True, written_pct=shown_pct)
            return wrong_start
        stored_pct = rig.meaning("soc_pct", SocMeaning).true_pct(
            rig.cell, shown_pct, pack.soh_pct / 100
        )
        stored = pack.rested(stored_pct, start.temperature_c)
        wrong_start = self.go_to(pack, stored, relaxes=True, resets=True)
        self.jump_to(pack, start, resets=False)
        return wrong_start

    def jump_to(self, pack: Pack, state: PackState, *, resets: bool) -> None:
        """Present another rested pack, and take whatever SOC the BMS makes of it."""
        self._connection.links.count_from_now()
        self._jump(pack, state, resets=resets)
        is_unwritten = self._rig.soc_starts_from == "write" and not self._state.has("soc_pct")
        self._connect(lambda: None, writes_soc=is_unwritten)

    def _jump(self, pack: Pack, state: PackState, *, resets: bool, relaxes: bool = True) -> None:
        self._connection.steps.perform("disconnect")
        self._idle(1.0)
        if resets:
            # A BMS that is not reset would take the jump for charge.
            self._connection.emulators.restart_counters()
        self._present(pack, state, relaxes=relaxes)
        if resets:
            self._restart()

    def _arrive(self, pack: Pack, rested: PackState, *, relaxes: bool = True) -> None:
        """Present the rested pack on the branch of its OCV that the load has left it on."""
        hysteresis = hysteresis_of(self._emulated.state) if relaxes else 0.0
        self._present(pack, with_hysteresis(pack, rested, hysteresis), relaxes=relaxes)

    def _present(self, pack: Pack, state: PackState, *, relaxes: bool = True) -> None:
        _log.info("start: presenting the pack at %.1f %% SOC", state.soc_pct)
        self._emulated.set(pack, state, relaxes=relaxes)
        self._idle(1.0)

    def _settle(self, source: str | None) -> StartInfo | None:
        """Wait for the BMS to agree with the pack. With no `source`, it has to."""
        state = self._state
        if source is None:
            self._connect(state.mismatch)
        else:
            self._connect(state.wrong_soh, state.wrong_soc, writes_soc=source == "write")
        if self.misread_pct is None:
            self.misread_pct = state.soc_error_pct()
        return state.wrong_start(source) if source else None

    def _restart(self) -> None:
        for name in ("forget", "reset"):
            is_slow = self._rig.waits_s(name) > _SLOW_WAIT_S
            with hurried(self._connection.clock) if is_slow else nullcontext():
                self._connection.steps.perform(name)

    def _idle(self, duration_s: float) -> None:
        for _ in range(math.ceil(duration_s / self._connection.clock.tick_s)):
            self._emulated.idle()
            self._on_tick()

    def _connect(
        self,
        mismatch: Callable[[], str | None],
        awaited: Callable[[], str | None] = lambda: None,
        *,
        writes_soc: bool = False,
        written_pct: float | None = None,
    ) -> None:
        await_readiness(
            self._emulated,
            lambda: self._idle(self._rig.tick_s),
            after="its start steps",
            mismatch=mismatch,
            awaited=awaited,
            write_soc=partial(self._write_soc, written_pct) if writes_soc else None,
            may_lack_soc=self._has_moved,
            ending="The test's load was not applied.",
        )

    def _write_soc(self, shown_pct: float | None) -> None:
        _log.info("start: writing the SOC")
        shown_pct = self._state.fair_pct()[0] if shown_pct is None else shown_pct
        self._connection.links.devices["bms"].write("soc_pct", shown_pct)

    def _charge_to_full(self) -> None:
        emulated, rig = self._emulated, self._rig
        if emulated.state.soc_pct < route.NEARLY_FULL_PCT:
            self._play_to(route.NEARLY_FULL_PCT)
        # A real pack is balanced at the top. Otherwise one cell would end the charge early.
        now = emulated.state
        self._arrive(emulated.pack, emulated.pack.rested(now.soc_pct, now.temperature_c))
        _log.info("start: charging the pack to full")
        self._play(partial(route.drive_to_full, rig, emulated.pack, emulated.state))

    def _move_to(self, soc_pct: float) -> None:
        """Charge or discharge there and rest, as one would a real pack."""
        self._play_to(soc_pct)
        rest_s = route.rest_after_move_s(self._rig)
        _log.info("start: resting for %g s", rest_s)
        with hurried(self._connection.clock):
            self._idle(rest_s)
        self._has_moved = True

    def _play_to(self, soc_pct: float) -> None:
        emulated, rig = self._emulated, self._rig
        _log.info(
            "start: taking the pack from %.1f to %.1f %% SOC", emulated.state.soc_pct, soc_pct
        )
        self._play(partial(route.drive_to, rig, emulated.pack, emulated.state, soc_pct))

    def _play(self, drive_at: Callable[[float], Drive]) -> None:
        """Play the load that `drive_at` makes for a tick."""
        with hurried(clock := self._connection.clock):
            self._play_out(drive_at(clock.tick_s))

    def _play_out(self, drive: Drive) -> None:
        emulated = self._emulated
        while tick := drive.tick():
            emulated.play(tick.state, tick.state.current_a, clip=True)
            self._connection.emulators.presented()
            self._on_tick()
            if not emulated.is_connected:
                cells_v = tick.state.cell_voltage_v
                raise RigError(
                    "the BMS opened while the rig took the pack to the test's start, at "
                    f"{tick.state.current_a:.4g} A and {cells_v.min():.3f} to {cells_v.max():.3f} V"
                    " a cell. Check its protection and soc_pct.full_v in its map"
                )
