"""A CAN link and its devices."""

from __future__ import annotations

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress

import can

from hil.errors import HilError, LinkError
from hil.links.base import Device, Link, Sample, WriteMode, describe, mute_logger
from hil.links.can import j1939
from hil.links.can.adapters import Adapter, open_adapter
from hil.links.can.bits import Payload, identifier_text
from hil.links.can.config import CanConfig
from hil.links.can.device_map import CanMap
from hil.links.can.frames import Frame, FrameDecoder, FrameEncoder, FrameKey, FrameWrite, Slot
from hil.links.can.pacer import Pacer
from hil.links.can.settings import bus_settings
from hil.links.device_map import Counts, DeviceMap, DeviceStep, Location, in_use
from hil.links.periodic import FrameFault

_WAKE_S, _NAP_S = 0.1, 0.01
_REOPEN_AFTER_S, _CLEAN_S = 0.5, 0.3
_MOST_UNREAD_SAMPLES = 500_000
_MOST_HEARD_KEYS = 10_000
_STAMP_STEP_S = 2e-6


class CanLink(Link):
    """A link over a CAN bus. After a failure the next use opens the adapter anew."""

    # Adapters raise anything from OSError to a bare ValueError, hence each `except Exception`.

    def __init__(self, name: str, config: CanConfig, now_s: Callable[[], float]) -> None:
        super().__init__(name, config.address, now_s)
        mute_logger("can")
        self.writing = threading.Lock()
        """Held while payloads change, so that no half-written frame goes out."""
        self.pacer = Pacer(self._note_late)
        self._config = config
        self._settings = bus_settings(config)
        self._readers: dict[FrameKey, tuple[CanDevice, ...]] = {}
        self._j1939_readers: tuple[CanDevice, ...] = ()
        self._heard: set[FrameKey] = set()
        self._trouble_s = -math.inf
        """The last bus error or failure during the BMS's restart."""
        self._listener: threading.Thread | None = None
        self._closed = threading.Event()
        self._sending = threading.Lock()
        self._receiving = threading.Lock()
        self._opening = threading.Lock()
        self._failure: LinkError | None = None
        self._bus_errors: deque[str] = deque(maxlen=1)
        self._adapter = self._open()

    def receive(self, frames: int, *, stamped: bool = False) -> None:
        if frames and self._listener is not None:
            raise self.fault("cannot count frames while it listens in the background")
        timeout_s = self._config.timeout_s
        deadline_s = time.monotonic() + timeout_s
        adapter, came = self._working_adapter(), 0
        while came < frames:
            # Frames that are waiting still count after this process has been held up.
            left_s = deadline_s - time.monotonic()
            if self._take_frame(adapter, max(left_s, 0), stamped=stamped):
                came += 1
            elif left_s <= 0:
                raise self.fault(f"{came} of {frames} frames came within {timeout_s:g} s")

    def keep_alive(self) -> None:
        if self.pacer.is_running:
            self.check()
        else:
            self.pacer.send_all(self.send, self.now_s())

    def listen(self, *, sending: bool = True) -> None:
        if self._listener is None:
            self._listener = threading.Thread(target=self._listen, name=self.name, daemon=True)
            self._listener.start()
        if sending and not self.pacer.is_running:
            self.pacer.start(f"{self.name} periodic", self._send_in_background)

    def close(self) -> None:
        if self._closed.is_set():
            return
        timeout_s = self._config.timeout_s
        try:
            self.pacer.stop(0 if self._adapter.is_broken else timeout_s)
            with suppress(HilError):
                self.send(self.pacer.changed())
        finally:
            self._closed.set()
            if self._listener is not None:
                self._listener.join(timeout_s)
            self._adapter.close()

    def send(self, frames: Sequence[Frame], *, hurried: bool | None = None) -> None:
        if not frames:
            return
        if self._settings.is_passive:
            raise self.fault(f"is passive, so it cannot send {frames[0].message}")
        # The pacer's thread says for itself; the mode is that of the main thread's write.
        hurried = self._write_mode is WriteMode.HURRIED if hurried is None else hurried
        if hurried and self._adapter.is_broken:
            raise self.fault("is down")
        adapter = self._working_adapter()
        # Counters must reach the wire in the order in which they were given out.
        with self._sending:
            with self.writing:
                messages = [self._message(frame) for frame in frames]
            before = adapter.frames_sent
            try:
                adapter.send(messages, hurried=hurried)
            except Exception as error:
                # Opening it anew also empties a queue of frames that would go out too late.
                adapter.is_broken = True
                self._trouble_s = self.now_s() if hurried else self._trouble_s
                failed = frames[min(adapter.frames_sent - before, len(frames) - 1)]
                sign = "".join(f", after {cause}" for cause in self._bus_errors.copy())
                raise self.fault(f"cannot send {failed.message}: {describe(error)}{sign}") from None
            finally:
                self.frames_sent += adapter.frames_sent - before
        if (on_traffic := self.on_traffic) is not None:
            for message in messages:
                on_traffic(self.now_s(), f"{_text(message)} T")

    def check(self) -> None:
        """Raise, once, what went wrong in the background; and again while the link is down."""
        if self.is_restarting:
            return
        if (failure := self._failure) is not None:
            self._failure = None
            raise failure
        self._working_adapter()

    def recover(self) -> None:
        is_silent = self._trouble_s > (self.last_heard_s or -math.inf)
        is_troubled = is_silent and self._trouble_s > self._opened_s
        open_for_s = self.now_s() - self._opened_s
        # Most drivers do not tell of bus-off, but one that has heard nothing since may be in it.
        if self._adapter.is_bus_off or (is_troubled and open_for_s > _REOPEN_AFTER_S):
            self._adapter.is_broken = True
        self._working_adapter()
        if is_troubled or (is_silent and self.now_s() - self._opened_s < _CLEAN_S):
            raise self.fault("nothing acknowledges its frames after the BMS's restart")

    def near_miss(self, place: Location) -> str:
        assert isinstance(place, Slot)
        return j1939.near_miss(place.message, self._heard.copy())

    def take_bus_error(self) -> str | None:
        # An adapter that has died is told of by the next read or write.
        with suppress(Exception), self._sending:
            if not self._adapter.is_broken:
                self._adapter.poll_bus_state()
        return self._bus_errors.pop() if self._bus_errors else None

    def _attach(self, device_map: DeviceMap, counts: Counts) -> Device:
        assert isinstance(device_map, CanMap)
        device = CanDevice(self, device_map, counts)
        for key in {message.key for message in device.decoder.messages if not message.is_j1939}:
            self._readers[key] = (*self._readers.get(key, ()), device)
        if any(message.is_j1939 for message in device.decoder.messages):
            self._j1939_readers += (device,)
        return device

    def _open(self) -> Adapter:
        try:
            adapter = open_adapter(self._config, self._settings, self.discarded)
        except HilError:
            raise
        except Exception as error:
            raise self.fault(f"cannot be opened: {describe(error)}") from None
        adapter.on_bus_error = self._note_bus_error
        self._opened_s = self.now_s()
        return adapter

    def _note_bus_error(self, cause: str) -> None:
        if self.is_restarting:
            self._trouble_s = self.now_s()
        else:
            self.discarded[cause] += 1
        self._bus_errors.append(cause)

    def _working_adapter(self) -> Adapter:
        if self._closed.is_set():
            raise self.fault("has been closed")
        if self._adapter.is_broken:
            with self._opening:
                if self._adapter.is_broken:
                    # A driver must not be shut down under a thread that is inside it.
                    with self._sending, self._receiving:
                        self._adapter.close()
                    self._adapter = self._open()
                    if self._closed.is_set():
                        self._adapter.close()
        return self._adapter

    def _message(self, frame: Frame) -> can.Message:
        is_fd = frame.message.is_fd or frame.message.is_multi_packet
        return can.Message(
            arbitration_id=frame.message.key[0],
            is_extended_id=frame.message.key[1],
            is_fd=is_fd,
            bitrate_switch=is_fd and self._settings.switches_rate,
            data=frame.sealed().payload if frame.sealer else frame.payload.copy(),
            is_rx=False,
        )

    def _note_late(self, frame: Frame) -> None:
        self.last_late_s[str(frame.message)] = self.now_s()

    def _send_in_background(self, frame: Frame) -> bool:
        if self._adapter.is_broken:
            return False
        hurried = self.is_restarting
        try:
            self.send([frame], hurried=hurried)
        except Exception as error:
            if not hurried:
                self._note(error, f"cannot send {frame.message}")
            return False
        return True

    def _listen(self) -> None:
        worked_s = time.monotonic()
        while not self._closed.is_set():
            adapter = self._adapter
            if adapter.is_broken:
                # In short naps, since another thread may open it first.
                if not self._closed.wait(_NAP_S) and time.monotonic() > worked_s + _REOPEN_AFTER_S:
                    with suppress(HilError):
                        self._working_adapter()
                    worked_s = time.monotonic()
                continue
            try:
                with self._receiving:
                    if not adapter.is_broken:
                        self._take_frame(adapter, _WAKE_S)
            except Exception as error:
                self._note(error, "cannot receive")
            worked_s = time.monotonic()

    def _note(self, error: Exception, what: str) -> None:
        if not isinstance(error, LinkError):
            error = self.fault(f"{what}: {describe(error)}")
        if not self.is_restarting:
            self._failure = self._failure or error

    def _take_frame(self, adapter: Adapter, timeout_s: float, *, stamped: bool = False) -> bool:
        try:
            message = adapter.receive(timeout_s)
            if adapter.is_bus_off:
                raise can.CanOperationError("the adapter is bus-off")
        except Exception as error:
            fault = self.fault(f"cannot receive: {describe(error)}")
            if self._listener is None:
                adapter.is_broken = True
                raise fault from None
            # Noted first, or another thread could reopen the link and see no failure.
            self._note(fault, "cannot receive")
            adapter.is_broken = True
            return False
        # Neither an error frame nor the echo of our own proves that a device is there.
        if message is not None and message.is_error_frame:
            self._note_bus_error(adapter.cause_of(message))
            return False
        if message is None or not message.is_rx:
            return False
        time_s = self.now_s()
        # A stamp has whole microseconds, which the end of a tick need not have.
        if stamped and message.timestamp < time_s - _STAMP_STEP_S:
            time_s = message.timestamp
        self.last_heard_s = time_s
        if (on_traffic := self.on_traffic) is not None:
            on_traffic(time_s, f"{_text(message)} R")
        if not message.is_remote_frame:
            key = (message.arbitration_id, message.is_extended_id)
            if len(self._heard) < _MOST_HEARD_KEYS:
                self._heard.add(key)
            for device in self._readers.get(key, ()):
                device.take(time_s, key, message.data)
            for device in self._j1939_readers if key[1] else ():
                for meant, sent_as, payload in device.receiver.take(key[0], message.data, time_s):
                    device.take(time_s, meant.key, payload, sent_as)
        return True


def _text(message: can.Message) -> str:
    """The frame as candump logs it."""
    name = identifier_text((message.arbitration_id, message.is_extended_id))
    flags = f"#{int(message.bitrate_switch)}" if message.is_fd else ""
    return f"{name}#{flags}{'R' if message.is_remote_frame else message.data.hex().upper()}"


class CanDevice(Device):
    """A device on a CAN link: it decodes the signals and encodes the set-points of its map."""

    def __init__(self, link: CanLink, device_map: CanMap, counts: Counts) -> None:
        super().__init__(device_map, counts)
        self._link = link
        self._counts = counts
        self.decoder = FrameDecoder(in_use(device_map.signal_slots, counts), link.discarded)
        self.receiver = j1939.Receiver(
            (m for m in self.decoder.messages if m.is_j1939), link.discarded
        )
        self.samples: deque[Sample] = deque(maxlen=_MOST_UNREAD_SAMPLES)
        writes = [*device_map.steps.writes, *device_map.periodic_writes]
        self._encoder = FrameEncoder(in_use(device_map.setpoint_slots, counts), writes)
        for frame in [f for w in device_map.periodic_writes for f in self._encoder.put_write(w)]:
            link.pacer.add(frame, is_changed=False)

    def perform(self, step: DeviceStep) -> None:
        if isinstance(step.write, FrameWrite) and step.write.is_used(self._counts):
            with self._link.writing:
                frames = self._encoder.put_write(step.write)
            self._dispatch(frames)

    def disturb(self, faults: Mapping[str, FrameFault]) -> None:
        for frame in self._encoder.periodic_frames:
            fault = faults.get(frame.message.name, FrameFault())
            if timer := self._link.pacer.timer_of(frame):
                timer.delay_s = fault.delay_s
            if frame.sealer:
                frame.sealer.corrupt = fault.corrupt

    def sent_s(self, frame: str) -> list[float]:
        own = (each for each in self._encoder.periodic_frames if each.message.name == frame)
        return [timer.sent_s for timer in map(self._link.pacer.timer_of, own) if timer]

    def take(
        self, time_s: float, key: FrameKey, payload: Payload, sent_as: int | None = None
    ) -> None:
        for quantity, value in self.decoder.decode(key, payload, sent_as):
            if len(self.samples) == _MOST_UNREAD_SAMPLES:
                self._link.discarded["sample never read"] += 1
            self.samples.append(Sample(time_s, quantity, value))

    def _read(self) -> list[Sample]:
        self._link.check()
        if self.receiver.ambiguity:
            raise self._link.fault(f"{self.receiver.ambiguity}, {self.map.path.name}")
        return [self.samples.popleft() for _ in range(len(self.samples))]

    def _send(self, quantity: str, raws: Sequence[int]) -> None:
        with self._link.writing:
            frames = self._encoder.put(quantity, raws)
        self._dispatch(frames)

    def _dispatch(self, frames: Sequence[Frame]) -> None:
        for frame in frames:
            if frame.period_s is not None:
                self._link.pacer.add(frame, is_changed=True)
        # Sent before an old failure is raised: this may be the write that makes the rig safe.
        self._link.send([frame for frame in frames if frame.period_s is None])
        self._link.check()
