"""An open rig: its parts, and the tick that they share."""

from __future__ import annotations

import logging
from contextlib import suppress

from hil.errors import LinkError
from hil.links import Sample
from hil.links.kinds import LinkConfig
from hil.rig.bms_listener import BmsListener
from hil.rig.clock import Clock
from hil.rig.emulators import Emulators, Presented
from hil.rig.firmware_probe import FirmwareProbe
from hil.rig.injections import Injections
from hil.rig.open_links import OpenLinks
from hil.rig.rig import Rig
from hil.rig.safe_state import SafeState
from hil.rig.step_runner import StepRunner

_log = logging.getLogger(__name__)


class Connection:
    """Opens a rig, switches it on and lets its ticks pass. Each other job has its own part."""

    def __init__(
        self,
        rig: Rig,
        configs: dict[str, LinkConfig],
        clock: Clock,
        probe: FirmwareProbe | None = None,
    ) -> None:
        self.rig, self.clock, self.probe = rig, clock, probe
        self.links = OpenLinks(rig, configs, clock)
        self.bms = BmsListener(self.links, probe)
        self.emulators = Emulators(self.links, self.bms.feeds_dc_link)
        self.steps = StepRunner(self.links, self.emulators, self.bms)
        self.injections = Injections(self.links, self.emulators)
        self.safe_state = SafeState(self.links, self.emulators, self.injections, self.steps)
        self.ticked_s = 0.0
        """When the last tick ended, before anything was polled."""

    def open(self, *, listen: bool, skipping_faults: bool = False) -> list[str]:
        """Open every link. `skipping_faults` opens what it can, and returns what it cannot."""
        faults = []
        for name in self.rig.roles:
            try:
                self.links.open_device(name)
            except LinkError as error:
                if not skipping_faults:
                    raise
                faults.append(f"reaching {name}: {error}")
                _log.info("going on without %s: %s", name, error)
        if listen:
            for link in self.links.by_name.values():
                link.listen()
        self.links.count_from_now()
        return faults

    def start(self, first: Presented) -> None:
        """Switch the outputs on. The set-points go first, so that no old value is given out."""
        *others, bms = self.rig.roles
        # The BMS may have no power until then. If it stays away, the first test says so.
        with self.links.bms_restarting():
            self.emulators.present(first, confirmed=True)
            self.injections.remove()
            for name in (*reversed(others), bms):
                self.steps.perform_on(name, "start")
            with suppress(LinkError):
                self.links.of("bms").recover()
        self.links.count_from_now()

    def tick(self) -> list[Sample]:
        """Let one tick pass, and return what the BMS reported in it."""
        self.clock.finish_tick(self.links.by_name)
        self.ticked_s = self.clock.now_s()
        self.emulators.poll_all()
        return self.bms.read()
