"""What the rig sees of a link and of the devices on it."""

from __future__ import annotations

import logging
import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from hil.arrays import Floats
from hil.errors import LinkError, RigError
from hil.links.coding import Codings
from hil.links.conversions import Conversions
from hil.links.device_map import Counts, DeviceMap, DeviceStep, Location, in_use
from hil.links.periodic import FrameFault

_MOST_LOST_IN_A_ROW = 2
_RETRY_AFTER_S = 0.1


class LostWriteError(LinkError):
    """A write got no confirmation, as happens on a noisy serial line."""


class WriteMode(Enum):
    """What a link may make of a write that is not confirmed."""

    STRICT = auto()
    """A step, or a write that makes the rig safe: it is a fault."""
    REPEATED = auto()
    """The next tick makes it anew, so a damaged confirmation will do."""
    LOSABLE = auto()
    """As REPEATED, and a missing confirmation is only a LostWriteError."""
    HURRIED = auto()
    """The BMS may be away, so it is not waited for."""


class Sample(NamedTuple):
    """One value that a device gave. NaN is "not ready", and +inf "beyond the horizon"."""

    time_s: float
    quantity: str
    value: float | Floats


class Device(ABC):
    """One device on a link, written to and read by the names in its map."""

    def __init__(self, device_map: DeviceMap, counts: Counts) -> None:
        self.map = device_map
        self._codings = {
            quantity: Codings(place.coding for place in places)
            for quantity, places in in_use(device_map.places(setpoints=True), counts).items()
        }
        self._sent, self._heard = Conversions(device_map.setpoints), Conversions(device_map.signals)
        self._latest: dict[str, float | Floats] = {}

    def write(self, quantity: str, value: float | Floats) -> None:
        """Send a set-point. If any element of it cannot be carried, nothing is sent."""
        if quantity not in self._codings:
            raise RigError(f"{self.map.path} has no set-point {quantity}")
        codings = self._codings[quantity]
        value = self._sent.to_wire({quantity: value})[quantity]
        if codings.is_array and not (codings.each[0].in_array or isinstance(value, np.ndarray)):
            value = np.full(len(codings.each), value)
        try:
            raws = codings.encode(value)
        except ValueError as error:
            raise RigError(f"{self.map.path}: set-point {quantity} {error}") from None
        self._send(quantity, raws)

    @abstractmethod
    def perform(self, step: DeviceStep) -> None:
        """Do a step's write. A wait is left to the caller, who owns the clock."""

    def perform_restart(self, step: DeviceStep) -> None:
        """Do a step's write on which the device may restart before it has answered."""
        self.perform(step)

    def rejoin(self) -> None:  # noqa: B027
        """After its restart, raise a LinkError unless the device answers, if it can be asked."""

    def disturb(self, faults: Mapping[str, FrameFault]) -> None:  # noqa: B027
        """Give these periodic frames of its map their faults, and all others none."""

    def sent_s(self, frame: str) -> list[float]:
        """When each part of a periodic frame last went out; -inf for one that never did."""
        return []

    def read(self) -> list[Sample]:
        """All that came since the last call. A Modbus device is polled now."""
        samples = self._read()
        if not self._heard.quantities:
            return samples
        self._latest |= {quantity: value for _, quantity, value in samples}
        return [
            Sample(time_s, quantity, self._heard.from_wire(quantity, value, self._latest))
            for time_s, quantity, value in samples
        ]

    @abstractmethod
    def _read(self) -> list[Sample]: ...

    @abstractmethod
    def _send(self, quantity: str, raws: Sequence[int]) -> None: ...


class Link(ABC):
    """An open connection to the devices on one bus or line."""

    kind = ""
    """Its name in the table of link kinds."""

    def __init__(self, name: str, address: str, now_s: Callable[[], float]) -> None:
        self.name = name
        self.address = address
        self.now_s = now_s
        self.last_heard_s: float | None = None
        self.frames_sent = 0
        self.discarded: Counter[str] = Counter()
        """What was heard and thrown away, by cause, such as "frame 0x1DB: wrong CRC"."""
        self.retries: Counter[str] = Counter()
        """How many reads were sent again, and how many repeated writes were not confirmed."""
        self.last_late_s: dict[str, float] = {}
        """By periodic frame: when the rig last sent it late."""
        self.on_traffic: Callable[[float, str], None] | None = None
        """Told the time and text of all that is sent and heard, from any thread."""
        self.is_restarting = False
        """The BMS on this link may be restarting, and so neither acknowledge nor answer."""
        self._write_mode = WriteMode.STRICT
        self._retry_s = -math.inf
        self._lost_in_a_row: dict[Hashable, int] = {}
        self._maps: list[tuple[DeviceMap, Counts]] = []

    def attach(self, device_map: DeviceMap, counts: Counts | None = None) -> Device:
        counts = counts or {}
        device_map.check_link(self.name, self.kind)
        device_map.check_channels(counts)
        for other, others in self._maps:
            device_map.check_apart(other, self.name, counts, others)
        self._maps.append((device_map, counts))
        return self._attach(device_map, counts)

    @abstractmethod
    def receive(self, frames: int, *, stamped: bool = False) -> None:
        """Block until that many more frames have come. For lockstep.

        `stamped`: their own times are on this link's clock, and may lie inside the tick.
        """

    @abstractmethod
    def keep_alive(self) -> None:
        """Send what is periodic, unless a thread does. Called once a tick, after the set-points."""

    @abstractmethod
    def listen(self, *, sending: bool = True) -> None:
        """Start to receive and stamp frames, and to send periodic ones, in the background."""

    @abstractmethod
    def close(self) -> None:
        """Close the connection. It never raises, and may be called twice."""

    def repeat(self, what: Hashable, write: Callable[[], None], *, may_lose: bool) -> None:
        """Do a write that the next tick makes anew: a set-point or a heartbeat.

        It may fail while the BMS restarts. With `may_lose`, a noisy line may lose it now and then.
        """
        lost = self._lost_in_a_row.pop(what, 0)
        if not self.is_restarting:
            is_losable = may_lose and lost < _MOST_LOST_IN_A_ROW
            self._write_mode = WriteMode.LOSABLE if is_losable else WriteMode.REPEATED
        elif self.now_s() >= self._retry_s:
            self._write_mode = WriteMode.HURRIED
        else:
            # Trying a device that is away at every write would starve the rig's other links.
            return
        try:
            write()
        except LostWriteError as error:
            self._lost_in_a_row[what] = lost + 1
            self.note_retry("writes not confirmed", error.cause)
        except LinkError:
            if not self.is_restarting:
                raise
            self._retry_s = self.now_s() + _RETRY_AFTER_S
        finally:
            self._write_mode = WriteMode.STRICT

    def recover(self) -> None:  # noqa: B027
        """Make the link fit for use after the BMS's restart, or raise a LinkError."""

    def near_miss(self, place: Location) -> str:
        """What came in place of a value that never did, as the end of a sentence."""
        return ""

    def take_bus_error(self) -> str | None:
        """The latest sign since the last call that a write, though accepted, did not arrive."""
        return None

    @abstractmethod
    def _attach(self, device_map: DeviceMap, counts: Counts) -> Device: ...

    def fault(self, cause: str, kind: type[LinkError] = LinkError) -> LinkError:
        error = kind(f"link {self.name!r} ({self.address}): {cause}")
        error.cause = cause
        return error

    def note_retry(self, kind: str, cause: str) -> None:
        self.retries[kind] += 1
        # Without the bytes that came, so that like causes are counted together.
        self.discarded[f"{kind}: {cause.partition(';')[0]}"] += 1


def describe(error: BaseException) -> str:
    """A library's exception in one line."""
    text = error.strerror if isinstance(error, OSError) and error.strerror else str(error)
    return text.partition("Traceback")[0].strip().partition("\n")[0] or type(error).__name__


def mute_logger(library: str) -> None:
    """Turn off a library's log, which repeats a LinkError, unless the user has set its level."""
    logger = logging.getLogger(library)
    if logger.level == logging.NOTSET:
        logger.setLevel(logging.CRITICAL + 1)
