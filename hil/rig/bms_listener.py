"""Reads what the BMS reports, and notices when it falls silent."""

from __future__ import annotations

import math
from collections import defaultdict, deque
from collections.abc import Iterable

import numpy as np

from hil.core.switches import TRUE_NAMES
from hil.errors import LinkError
from hil.firmware.protocol import CONTACTORS
from hil.links import Sample
from hil.rig.distortion import Distorter
from hil.rig.firmware_probe import FirmwareProbe
from hil.rig.open_links import OpenLinks

_KEPT_TIMES = 6


class BmsListener:
    """Reads the BMS once a tick, and keeps its latest values."""

    def __init__(self, links: OpenLinks, probe: FirmwareProbe | None = None) -> None:
        self._probe = probe
        self._links, self._rig, self._clock = links, links.rig, links.clock
        self.latest: dict[str, float] = {}
        """The last reported value of each single-valued quantity."""
        self.heard_s: dict[str, deque[float]] = defaultdict(lambda: deque(maxlen=_KEPT_TIMES))
        """When each flag last came."""
        self._flags = {
            name for name, spec in self._rig.bms_map.signals.items() if spec.form.is_flag
        }
        self._flags |= set(TRUE_NAMES.values())
        self.was_asked_to_connect = False
        self.distorter: Distorter | None = None
        """The defect that `--defect` lays over a virtual BMS's values."""

    def read(self) -> list[Sample]:
        """What it reported since the last call. Raises a LinkError after too long a silence."""
        mapped = self._rig.bms_map.signals
        # First, since a firmware's death explains a silence.
        probed = self._probe.read() if self._probe else []
        samples = list(_with_extremes(self._links.devices["bms"].read(), mapped))
        if CONTACTORS in mapped or CONTACTORS in self._rig.true_switches:
            probed = []
        if true_states := probed + self._read_inputs():
            samples = sorted(samples + true_states, key=lambda sample: sample.time_s)
        if distorter := self.distorter:
            samples = [
                Sample(at_s, name, distorter.sent(at_s, float(value)))
                if name == distorter.distortion.quantity
                else Sample(at_s, name, value)
                for at_s, name, value in samples
            ]
        self.latest.update({q: v for _, q, v in samples if not isinstance(v, np.ndarray)})
        for at_s, name, _ in samples if self._rig.rules else ():
            if name in self._flags:
                self.heard_s[name].append(at_s)
        self._check_silence()
        return samples

    def _read_inputs(self) -> list[Sample]:
        """The switches' true states, from the auxiliary devices that sense them."""
        names = {source: name for name, source in self._rig.true_switches.items()}
        return [
            Sample(at_s, names[device, own], value)
            for device in dict.fromkeys(device for device, _ in names)
            for at_s, own, value in self._links.devices[device].read()
            if (device, own) in names
        ]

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
