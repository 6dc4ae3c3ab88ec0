"""What the bench's CAN servers share, whatever their transport."""

from __future__ import annotations

from collections.abc import Callable

from hil.links.can.device_map import CanMap
from hil.links.device_map import Counts, DeviceMap
from hil.virtual.can.mirror import CanMirror, Receivers
from hil.virtual.mirror import Mirror, Server


class CanServer(Server):
    """The bench's end of a CAN link, whatever its transport."""

    def __init__(self) -> None:
        self.receivers: Receivers = {}

    def mirror(
        self, device_map: DeviceMap, counts: Counts, on_event: Callable[[str], None]
    ) -> Mirror:
        assert isinstance(device_map, CanMap)
        return CanMirror(device_map, counts, self.receivers, on_event)
