"""Whether a CAN link, as its keys set it up, can carry a map's frames."""

from __future__ import annotations

from hil.links.can.bits import FD_LENGTHS
from hil.links.can.config import CanConfig
from hil.links.can.device_map import CanMap
from hil.links.can.settings import bus_settings


def check_link(
    config: CanConfig, device_map: CanMap, *, is_virtual: bool, sends: bool
) -> list[str]:
    """Check that the link can carry the map, or raise an InputError. Returns the warnings."""
    settings, name = bus_settings(config), device_map.path.name
    is_fd = is_virtual or settings.is_fd
    lacks_fd = settings.lacks_fd and not is_virtual
    sent = sorted(device_map.messages(sent=True), key=str) if sends else []
    for message in sent:
        what = f"{name} sends {message.name}"
        if settings.is_passive:
            raise config.error(f"{what}, but this link is passive, and so can only listen")
        if message.is_multi_packet and (not is_fd or message.length > FD_LENGTHS[-1]):
            raise config.error(f"{what}, a multi-packet J1939 message; the rig can only read those")
        if lacks_fd and message.length > 8:
            raise config.error(f"{what}, a CAN FD frame, so this link needs 'fd: true'")
    long = sorted(m.name for m in device_map.messages(sent=False) if m.is_fd and m.length > 8)
    if lacks_fd and long:
        cause = f"{name} reads {long[0]}, a CAN FD frame, which this link hears with 'fd: true'"
        return [*settings.warnings, str(config.error(cause))]
    return settings.warnings
