"""When a change that the rig makes reaches the BMS: the earliest time, and the latest."""

from __future__ import annotations

import math

import numpy as np

from hil.rig.clock import LockstepClock
from hil.rig.connection import Connection
from hil.rig.frames import NamedFrame, frames_named
from hil.rig.roles import PRESENTED_BY, WIRE_FAULT, Role

_SAME_S = 1e-9


def presenters(roles: dict[str, Role], quantity: str, number: int | None) -> dict[str, Role]:
    """The devices that present a quantity, or one cell or channel of it."""

    def has(role: Role) -> bool:
        if quantity == "current_a" or (number is None and quantity != "temperature_c"):
            return True
        if quantity == "temperature_c":
            return (
                number - 1 in role.temperature_channels
                if number
                else bool(role.temperature_channels)
            )
        return number is not None and role.cells.start < number <= role.cells.stop

    return {name: role for name, role in roles.items() if role.sets(quantity) and has(role)}


def period_s(role: Role, quantity: str) -> float:
    """How often a set-point's frames are repeated, or 0 if they go out as they are written."""
    frames = role.map.periodic_frames().values()
    return max((frame.period_s for frame in frames if quantity in frame.carries), default=0.0)


def frame_stopped_s(connection: Connection, name: str) -> tuple[float, float]:
    """When the BMS last got a periodic frame that has just been given a fault."""
    frames, now_s = frames_named(connection.rig.roles, name), connection.clock.now_s()
    if isinstance(connection.clock, LockstepClock):
        grids_s = [_bench_period_s(connection, each.device, each.frame.period_s) for each in frames]
        times_s = [math.floor(now_s / each + _SAME_S) * each if each else now_s for each in grids_s]
    else:
        times_s = [each for frame in frames for each in _sent_s(connection, frame)] or [now_s]
    return min(times_s), max(times_s)


class Arrival:
    """Follows one change of a set-point, or a frame's return, from before it is written."""

    def __init__(self, connection: Connection, target: str, number: int | None, frame: str = ""):
        self._connection, roles = connection, connection.rig.roles
        self._quantity = WIRE_FAULT if target in ("open_wire", "short") else target
        self._began_s = self._checked_s = connection.clock.now_s()
        self._written_s: float | None = None
        self._first_s: float | None = None
        self._roles = {} if frame else presenters(roles, self._quantity, number)
        self._frames = (
            frames_named(roles, frame)
            if frame
            else [
                NamedFrame(name, own, each)
                for name, role in self._roles.items()
                for own, each in role.map.periodic_frames().items()
                if self._quantity in each.carries
            ]
        )

    def after_a_tick(self) -> tuple[float, float] | None:
        """The two times, once they are known."""
        connection = self._connection
        if isinstance(connection.clock, LockstepClock):
            return self._in_lockstep()
        if self._written_s is None:
            self._began_s, self._written_s = connection.emulators.written_s
        now_s, checked_s = connection.clock.now_s(), max(self._checked_s, self._began_s)
        sent_s = [each for frame in self._frames for each in _sent_s(connection, frame)]
        if self._first_s is None and max(sent_s, default=math.inf) >= self._began_s:
            self._first_s = checked_s
        self._checked_s = now_s
        if self._first_s is None or min(sent_s, default=math.inf) < self._written_s:
            return None
        latest_s = max([self._written_s, *sent_s])
        for name, role in self._roles.items():
            if role.digital or role.kind == "bms":
                continue
            if PRESENTED_BY.get(role.kind) != self._quantity or not role.reads_back(self._quantity):
                latest_s = max(latest_s, self._written_s + connection.rig.file.accuracy.lag_s)
            elif (read_s := self._read_back_s(name)) is None:
                return None
            else:
                latest_s = max(latest_s, read_s)
        return self._first_s, latest_s

    def _read_back_s(self, name: str) -> float | None:
        """When the device showed its new set-point, if it has."""
        read_back = self._connection.emulators.read_backs[name]
        if (sample := read_back.latest) is None or sample.time_s < self._began_s:
            return None
        is_there = np.abs(sample.value - read_back.set_point).max() <= read_back.accuracy
        return sample.time_s if is_there else None

    def _in_lockstep(self) -> tuple[float, float]:
        began_s, connection = self._began_s, self._connection
        if not self._roles:
            # A frame that was held back comes within the first tick.
            return began_s, connection.clock.now_s() if _takes_frames(connection) else began_s
        grids_s = [
            _bench_period_s(connection, each.device, each.frame.period_s) for each in self._frames
        ]
        times_s = [(math.floor(began_s / each + _SAME_S) + 1) * each for each in grids_s if each]
        return min(times_s, default=began_s), max(times_s, default=began_s)


def _sent_s(connection: Connection, frame: NamedFrame) -> list[float]:
    return connection.links.devices[frame.device].sent_s(frame.name)


def _bench_period_s(connection: Connection, device: str, period_s: float) -> float:
    """In lockstep, only a firmware with its own CAN stack gets a frame at that frame's period."""
    roles = connection.rig.roles
    return period_s * (_takes_frames(connection) and roles[device].link == roles["bms"].link)


def _takes_frames(connection: Connection) -> bool:
    return connection.rig.file.virtual_bms.level == "frames"
