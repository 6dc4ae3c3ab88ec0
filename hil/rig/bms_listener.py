"""Reads what the BMS reports, and notices when it falls silent."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from hil.errors import LinkError
from hil.firmware.protocol import CONTACTORS
from hil.links import Sample
from hil.rig.distortion import Distorter
from hil.rig.firmware_probe import FirmwareProbe
from hil.rig.open_links import OpenLinks


class BmsListener:
    """Reads the BMS once a tick, and keeps its latest values."""

    def __init__(self, links: OpenLinks, probe: FirmwareProbe | None = None) -> None:
        self._probe = probe
        self._links, self._rig, self._clock = links, links.rig, links.clock
        self.latest: dict[str, float] = {}
        """The last reported value of each single-valued quantity."""
        self.was_asked_to_connect = False
        self.distorter: Distorter | None = None
        """The defect that `--defect` lays over a virtual BMS's values."""

    def read(self) -> list[Sample]:
        """What it reported since the last call. Raises a LinkError after too long a silence."""
        mapped = self._rig.bms_map.signals
        # First, since a firmware's death explains a silence.
        probed = self._probe.read() if self._probe else []
        samples = list(_with_extremes(self._links.devices["bms"].read(), mapped))
        if probed and CONTACTORS not in mapped:
            samples = sorted(samples + probed, key=lambda sample: sample.time_s)
        if distorter := self.distorter:
            samples = [
                Sample(at_s, name, distorter.sent(at_s, float(value)))
                if name == distorter.distortion.quantity
                else Sample(at_s, name, value)
                for at_s, name, value in samples
            ]
        self.latest.update({q: v for _, q, v in samples if not isinstance(v, np.ndarray)})
        self._check_silence()
        return samples

    def feeds_dc_link(self) -> bool:
        """Whether a contactor or the precharge resistor ties the DC link to the pack."""
        if "precharging" in self._rig.bms_map.signals:
            return 1 in (self.latest.get("precharging"), self.latest.get("connected"))
        wanted = self.was_asked_to_connect or not self._rig.bms_map.steps["connect"]
        return wanted and self.latest.get("fault") != 1

    def _check_silence(self) -> None:
        link, clock = self._links.of("bms"), self._clock
        silent_s = clock.now_s() - max(link.last_heard_s or -math.inf, self._links.counted_from_s)
        if silent_s > max(self._rig.file.silence_timeout_s, 2 * clock.tick_s):
            sign = f". The adapter's last word: {cause}" if (cause := link.take_bus_error()) else ""
            raise LinkError(
                f"nothing was heard on link {link.name!r} for {silent_s:.0f} s: "
                f"check the BMS's power, the wiring and the bit rate{sign}"
            )


def _with_extremes(samples: list[Sample], mapped: Iterable[str]) -> Iterable[Sample]:
    """The samples, and after each array its least and greatest, unless the map has those."""
    for sample in samples:
        yield sample
        time_s, quantity, value = sample
        if isinstance(value, np.ndarray):
            for name, pick in ((f"min_{quantity}", np.min), (f"max_{quantity}", np.max)):
                if name not in mapped:
                    yield Sample(time_s, name, float(pick(value)))
