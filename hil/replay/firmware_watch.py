"""Puts what becomes of a user's firmware into the recording, and replaces one that has died."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress

from hil.core.run_info import FirmwareFailureInfo, SignalInfo
from hil.errors import FirmwareError, HilError, RigError
from hil.firmware.protocol import CONTACTORS
from hil.recording.writer import RecordingWriter
from hil.rig.connection import Connection


class FirmwareWatch:
    """Follows a user's firmware through each replay. With none on the rig, it does nothing."""

    def __init__(self, connection: Connection) -> None:
        self._connection, self._probe = connection, connection.probe
        self.has_died = False
        """A recording has told of its death, so the next replay may have a fresh one."""
        self._origin_s: float | None = None

    def replace(self) -> None:
        assert self._probe
        self._probe.replace_firmware()
        self._connection.bms.latest.clear()
        self.has_died = False

    def begin_load(self, writer: RecordingWriter, origin_s: float) -> None:
        self._origin_s, signals = origin_s, writer.info.signals
        if CONTACTORS in self._connection.bms.latest and CONTACTORS not in signals:
            writer.note(signals={**signals, CONTACTORS: SignalInfo(step=0.0)})

    @contextmanager
    def explaining(self) -> Iterator[None]:
        """Raise the firmware's death in place of a fault that it caused, such as a silence."""
        try:
            yield
        except RigError as error:
            if self._probe and not isinstance(error, FirmwareError):
                self._probe.read()
            raise

    @contextmanager
    def recording(self, writer: RecordingWriter) -> Iterator[None]:
        """Note its output and its death. A death ends the block, and is no error of the rig's."""
        self._origin_s, probe = None, self._probe
        if probe is None:
            yield
            return
        try:
            yield
            probe.read()
        except FirmwareError as error:
            self.has_died = True
            writer.note(firmware_failure=self._failure(error))
        finally:
            # The bench may be gone, and its own fault says more.
            with suppress(HilError):
                printed, now_s = probe.take_printed(), self._connection.clock.now_s()
                origin_s = now_s if self._origin_s is None else self._origin_s
                writer.add_printed((at_s - origin_s, text) for at_s, text in printed)
                writer.note(stood_in=probe.without_a_number()[0])

    def _failure(self, error: FirmwareError) -> FirmwareFailureInfo:
        time_s = None if self._origin_s is None else round(error.time_s - self._origin_s, 6)
        return FirmwareFailureInfo(
            what=error.what, time_s=time_s, uptime_s=error.uptime_s, last_output=error.last_output
        )
