"""Makes a rig's connection, with the lock or the virtual bench that goes with it."""

from __future__ import annotations

import logging
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from hil.errors import InputError
from hil.firmware.makes.defects import faults_of
from hil.rig.bench import start_bench
from hil.rig.clock import Clock, LockstepClock, RealTimeClock
from hil.rig.connection import Connection
from hil.rig.distortion import Distorter, distortion_of
from hil.rig.firmware_probe import FirmwareProbe
from hil.rig.lock import holding
from hil.rig.rig import Rig
from hil.virtual.control import BenchControl

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class RunOptions:
    """A run's choices that hold for all its rigs."""

    seed: int = 0
    defect: str | None = None
    real_time: bool = False
    wait_for_rig_s: float = 0.0
    firmware: str | None = None
    state_folder: Path | None = None
    """Where the pack's state is kept between runs, for a BMS that cannot be reset."""
    log_folder: Path | None = None
    """Where each session keeps its log. With None, a temporary file is kept only after a fault."""
    debugs_firmware: bool = False
    """A user's firmware waits for a debugger at each power-on, and has no time-out."""
    has_noise: bool = True
    """Whether the virtual emulators add their own."""

    def __str__(self) -> str:
        return f"seed {self.seed}" + (f"; defect {self.defect}" if self.defect else "")

    @property
    def seeded_defect(self) -> str | None:
        """The defect, if it is one that is built into a shipped make."""
        return None if distortion_of(self.defect) else self.defect

    def check(self, rig: Rig) -> None:
        if self.seed < 0:
            raise InputError(f"--seed is {self.seed}; it takes 0 or more")
        faults_of(self.seeded_defect)
        distortion = distortion_of(self.defect)
        if distortion and distortion.quantity not in rig.bms_map.signals:
            cause = f"has no signals.{distortion.quantity} for --defect to change"
            raise InputError.at(rig.bms_map.path, cause)
        if self.defect and not rig.virtual:
            raise InputError.at(rig.path, "is not virtual, so --defect cannot change its BMS")
        firmware = rig.own_firmware if rig.virtual else None
        if self.seeded_defect and firmware:
            cause = "has a firmware of its own, which --defect cannot change by a defect's name"
            raise InputError.at(rig.path, cause)
        if self.debugs_firmware and not (firmware and self.in_lockstep(rig)):
            cause = "--debug-firmware needs virtual_bms.firmware, and cannot keep real time"
            raise InputError.at(rig.path, cause)

    def in_lockstep(self, rig: Rig) -> bool:
        return rig.virtual and not self.real_time


def prepare(
    stack: ExitStack,
    rig: Rig,
    options: RunOptions,
    on_wait: Callable[[str], None],
    on_bench_wait: Callable[[str], None] = lambda _: None,
) -> tuple[Connection, BenchControl | None]:
    """Take the lock or start the bench, and make a connection that is not yet open.

    `stack` closes it, but does not make it safe.
    """
    bench = None
    clock: Clock = RealTimeClock(rig.tick_s)
    if not rig.virtual:
        stack.enter_context(holding(rig, options.wait_for_rig_s, on_wait))
    else:
        _log.info(
            "starting the virtual bench %s", "in real time" if options.real_time else "in lockstep"
        )
        bench = stack.enter_context(
            start_bench(
                rig,
                options.seed,
                options.seeded_defect,
                options.real_time,
                has_noise=options.has_noise,
                waits_for_debugger=options.debugs_firmware,
                on_wait=on_bench_wait,
            )
        )
        if options.in_lockstep(rig):
            clock = LockstepClock(rig.tick_s, bench)
    probe = FirmwareProbe(bench, clock.now_s) if bench and rig.own_firmware else None
    connection = Connection(rig, bench.links if bench else rig.file.links, clock, probe)
    if distortion := distortion_of(options.defect):
        connection.bms.distorter = Distorter(distortion)
        connection.bms.distorter.restart(clock.now_s())
    stack.callback(connection.links.close)
    return connection, bench
