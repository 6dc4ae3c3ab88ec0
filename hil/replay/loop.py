"""The clocked loop. It only drives and records; judging comes afterwards."""

from __future__ import annotations

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from hil.battery.hysteresis import hysteresis_of
from hil.core.events import Event, EventKind
from hil.errors import FirmwareError, HilError, UnsafeRigError
from hil.profiles.drive import Drive
from hil.recording.writer import RecordingWriter
from hil.replay.emulated_pack import EmulatedPack
from hil.replay.feed import Feed
from hil.replay.firmware_watch import FirmwareWatch
from hil.replay.header import run_fields, run_info
from hil.replay.load_player import LoadPlayer
from hil.replay.memory import FIRST_SOC_PCT, PackMemory
from hil.replay.ocv_probe import Prober
from hil.replay.protection.prober import ProtectionProber
from hil.replay.request import Request
from hil.replay.start import StartSequence
from hil.replay.start_route import starts_slowly
from hil.rig.connection import Connection
from hil.rig.firmware import build_of
from hil.rig.opening import RunOptions

_SAVE_PERIOD_S = 5.0

_log = logging.getLogger(__name__)


class Loop:
    """Plays profiles on an open rig, and keeps the pack presented between them."""

    def __init__(self, connection: Connection, options: RunOptions) -> None:
        self._connection, self._rig, self._options = connection, connection.rig, options
        self._run_fields = run_fields(self._rig, options)
        self._memory = PackMemory(self._rig, options.state_folder)
        stored_pct = self._memory.load()
        self._saved_s = time.monotonic()
        self._knows_soc = self._rig.can_be_reset or stored_pct is not None
        self._imbalance_pct = 0.0
        self._watch = FirmwareWatch(connection)
        own = self._rig.own_firmware if self._rig.virtual else None
        self._build = build_of(own) if own else None
        soc_pct = FIRST_SOC_PCT if stored_pct is None else stored_pct
        self.emulated = EmulatedPack(connection, self._rig.pack(options.seed), soc_pct)

    def replay(self, request: Request, folder: Path, on_tick: Callable[[float], None]) -> None:
        """Record a replay, and end at zero current. `on_tick` gets the progress, and may raise."""
        rig, connection, options = self._rig, self._connection, self._options
        on_tick = partial(self._after_tick, on_tick)
        connection.steps.on_wait = partial(on_tick, 0.0)
        commands: list[Event] = []
        connection.steps.on_command = lambda at_s, name, device: commands.append(
            Event(at_s, EventKind.COMMAND, name, device)
        )
        start, watch = StartSequence(self.emulated, connection.steps.on_wait), self._watch
        self.emulated.level(self._imbalance_pct)
        self._imbalance_pct = 0.0
        if watch.has_died:
            self._replace_firmware(request)
        # A death is raised again at the next tick, and recorded then.
        stays = False
        with suppress(FirmwareError), watch.explaining():
            if connection.steps.is_bms_asleep:
                connection.steps.perform("wake")
            request, stays = self._meet_the_bms(start, request)
        tick_s = request.tick_s(rig, in_lockstep=options.in_lockstep(rig))
        pack, rested, drive = request.staged(rig, options.seed, tick_s)
        info = run_info(self._run_fields, rig, request, pack, rested, tick_s, drive.expected_s)
        links = list(connection.links.by_name) if rig.file.record_traffic else []
        writer = RecordingWriter(folder, info, pack.series, links, request.channels_to_record(rig))
        early_end = None
        try:
            with watch.recording(writer), self._ending_load(), watch.explaining():
                wrong_start, relaxes = None, isinstance(drive, Drive | ProtectionProber)
                if isinstance(drive, Prober):
                    drive.jump = partial(start.jump_to, pack)
                    start.jump_to(pack, rested, resets=rig.can_be_reset)
                elif (stored_pct := request.conditions.stored_soc_pct) is not None:
                    wrong_start = start.mislead(pack, rested, stored_pct)
                else:
                    wrong_start = start.go_to(pack, rested, relaxes=relaxes, resets=not stays)
                self._imbalance_pct = request.conditions.imbalance_pct
                writer.note(firmware=self._firmware(), start=wrong_start)
                writer.note(soc_misread_pct=start.misread_pct or 0.0)
                if relaxes and (hysteresis := hysteresis_of(self.emulated.state)):
                    drive = request.staged(rig, options.seed, tick_s, hysteresis)[2]
                    writer.note(start_hysteresis=hysteresis)
                # A BMS that cannot be reset stays misled.
                if request.misleads and not rig.can_be_reset:
                    self._knows_soc = False
                    self._memory.forget()
                connection.clock.tick_s, connection.clock.slips = tick_s, request.injects
                player = LoadPlayer(self.emulated, request, drive, writer, commands, on_tick)
                watch.begin_load(writer, player.origin_s)
                early_end = player.play(may_run_ahead=options.in_lockstep(rig))
        except BaseException as error:
            # The first cause matters more than a full disk while noting it.
            with suppress(HilError):
                writer.close(str(error) or type(error).__name__)
            raise
        if failure := writer.info.firmware_failure:
            early_end = failure.what
            writer.note(firmware=self._firmware())
        elif isinstance(request.profile, Feed) and not writer.info.opened:
            early_end = request.profile.info.early_end
            early_end = early_end and f"so was the one that it was fed ({early_end})"
        writer.close(early_end)

    def _replace_firmware(self, request: Request) -> None:
        """Power a fresh one on at this test's start, since the last state may be what killed it."""
        rig = self._rig
        pack, rested, _ = request.staged(rig, self._options.seed, rig.tick_s)
        self.emulated.set(pack, rested, relaxes=False)
        self.emulated.present()
        self._watch.replace()
        self._knows_soc = rig.can_be_reset

    def _meet_the_bms(self, start: StartSequence, request: Request) -> tuple[Request, bool]:
        """Take the BMS's SOC where that is needed. Returns the request, and if it starts there."""
        rig, asked = self._rig, request.conditions
        may_stay = asked.or_above and starts_slowly(rig) and not self._options.in_lockstep(rig)
        is_stored = rig.soc_starts_from == "memory"
        if not self._knows_soc or is_stored or (may_stay and rig.can_be_reset):
            start.adopt_the_bms_soc(rig.pack(self._options.seed))
            self._knows_soc = True
        if not (may_stay and request.may_start_at(self.emulated.state.soc_pct)):
            return request, False
        soc_pct = min(self.emulated.state.soc_pct, 100)
        return replace(request, conditions=replace(asked, initial_soc_pct=soc_pct)), True

    @contextmanager
    def _ending_load(self) -> Iterator[None]:
        try:
            yield
        finally:
            self._connection.clock.tick_s, self._connection.clock.slips = self._rig.tick_s, False
            self._end_load()

    def _end_load(self) -> None:
        first_cause, connection = sys.exception(), self._connection
        try:
            with self._or_unsafe("ZERO CURRENT IS NOT CONFIRMED", first_cause):
                connection.safe_state.zero_current()
            with self._or_unsafe("AN INJECTION MAY STILL BE ON", first_cause):
                connection.injections.remove()
        finally:
            for link in connection.links.by_name.values():
                link.on_traffic = None
            self._save_soc()

    @contextmanager
    def _or_unsafe(self, warning: str, first_cause: BaseException | None) -> Iterator[None]:
        try:
            yield
        except HilError as error:
            if not self._rig.virtual:
                before = f"{first_cause}\n" if isinstance(first_cause, HilError) else ""
                raise UnsafeRigError(f"{before}{warning}: {error}") from None
            # A virtual rig can harm nothing, so the first cause is all that matters.
            if first_cause is None:
                raise

    def _after_tick(self, on_tick: Callable[[float], None], progress: float) -> None:
        # After a kill, the next run must find the pack where the BMS last saw it.
        if time.monotonic() - self._saved_s > _SAVE_PERIOD_S:
            self._save_soc()
        on_tick(progress)

    def _save_soc(self) -> None:
        self._saved_s = time.monotonic()
        if self._knows_soc:
            # A full disk is for the recording to tell, and must not hide another cause.
            with suppress(HilError):
                self._memory.save(self.emulated.state.soc_pct)

    def _firmware(self) -> str | None:
        reported = self._connection.bms.latest.get("firmware_version")
        named = self._options.firmware or self._rig.file.firmware
        return named or self._build or (None if reported is None else f"{reported:g}")
