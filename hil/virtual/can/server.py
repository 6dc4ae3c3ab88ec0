"""What the bench's CAN servers share, whatever their transport."""

from __future__ import annotations

from collections.abc import Callable

from hil.links.can.device_map import CanMap
from hil.links.can.frames import FrameKey
from hil.links.device_map import Counts, DeviceMap
from hil.virtual.can.mirror import CanMirror, Receivers
from hil.virtual.mirror import Mirror, Server


class CanServer(Server):
    """The bench's end of a CAN link, whatever its transport."""

    def __init__(self) -> None:
        self.receivers: Receivers = {}
        self.on_frame: Callable[[FrameKey, bytes], None] | None = None
        """Told every frame that a client sends, before any device is."""

    def deliver(self, key: FrameKey, payload: bytes) -> None:
        """Put a client's frame on the bus."""
        if self.on_frame:
            self.on_frame(key, payload)
        for receive in self.receivers.get(key, ()):
            receive(key, payload)

    def mirror(
        self, device_map: DeviceMap, counts: Counts, on_event: Callable[[str], None]
    ) -> Mirror:
        assert isinstance(device_map, CanMap)
        return CanMirror(device_map, counts, self.receivers, on_event)
