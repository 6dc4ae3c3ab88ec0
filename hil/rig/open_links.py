"""A rig's open links, and the devices on them."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from hil.links import Device, Link, open_link
from hil.links.kinds import LinkConfig
from hil.rig.clock import Clock
from hil.rig.rig import Rig

_log = logging.getLogger(__name__)


class OpenLinks:
    """Opens each link when a device on it is first asked for, and closes them all."""

    def __init__(self, rig: Rig, configs: dict[str, LinkConfig], clock: Clock) -> None:
        self.rig, self.clock, self._configs = rig, clock, configs
        self.by_name: dict[str, Link] = {}
        self.devices: dict[str, Device] = {}
        self.counted_from_s = 0.0
        """The time of the last `count_from_now`."""

    def open_device(self, name: str) -> Device:
        """Open one device's link, unless it is open."""
        role = self.rig.roles[name]
        if role.link not in self.by_name:
            config = self._configs[role.link]
            _log.info("opening link %r (%s)", role.link, config.address)
            self.by_name[role.link] = open_link(role.link, config, self.clock.now_s)
        if name not in self.devices:
            self.devices[name] = self.by_name[role.link].attach(role.map, role.counts)
        return self.devices[name]

    def of(self, device: str) -> Link:
        """The link that the device is on."""
        return self.by_name[self.rig.roles[device].link]

    def count_from_now(self) -> None:
        """Count ticks, the BMS's silence and bus errors from now."""
        for link in self.by_name.values():
            link.take_bus_error()
        self.counted_from_s = self.clock.now_s()
        self.clock.restart()

    @contextmanager
    def bms_restarting(self) -> Iterator[None]:
        """Allow the BMS neither to acknowledge nor to answer."""
        link = self.of("bms")
        link.is_restarting = True
        try:
            yield
        finally:
            link.is_restarting = False

    @property
    def frames_sent(self) -> dict[str, int]:
        return {name: link.frames_sent for name, link in self.by_name.items()}

    @property
    def retries(self) -> list[str]:
        """A line for each link that had to make up for damaged or missing replies."""
        return [
            f"link {name!r}: " + ", ".join(f"{kind}: {n}" for kind, n in link.retries.items())
            for name, link in self.by_name.items()
            if link.retries
        ]

    def log_counts(self) -> None:
        """Log the traffic that each link has retried or discarded since it was opened."""
        for name, link in self.by_name.items():
            # A copy, since a link's own thread may be counting.
            if counts := link.discarded.copy():
                causes = "".join(f"\n{count} times: {cause}" for cause, count in counts.items())
                _log.info("link %r has retried or discarded, so far:%s", name, causes)

    def close(self) -> None:
        for link in self.by_name.values():
            link.close()
