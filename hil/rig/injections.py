"""Puts frame and wire faults on the rig's devices, and takes every injection off again."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterable
from functools import partial

import numpy as np

from hil.errors import RigError, try_each
from hil.links.periodic import FrameFault
from hil.profiles.injection import FrameInjection, Injection, WireInjection
from hil.rig.emulators import Emulators, Presented
from hil.rig.frames import frames_named
from hil.rig.open_links import OpenLinks
from hil.rig.roles import WIRE_FAULT, Role

_log = logging.getLogger(__name__)


def wire_code(role: Role, fault: str) -> float | None:
    """What an emulator is told for `open_wire`, `short` or `whole`, if its map says."""
    code: float | None = getattr(role.meanings.get(WIRE_FAULT), fault, None)
    return code


class Injections:
    """The faults that are on the rig now."""

    def __init__(self, links: OpenLinks, emulators: Emulators) -> None:
        self._links, self._rig, self._emulators = links, links.rig, emulators
        self._truth: Presented | None = None
        self._frames: list[FrameInjection] = []
        # A run that was killed may have left a relay switched.
        self._wires: dict[str, dict[int, str] | None] = {
            name: None for name, role in self._rig.roles.items() if role.sets(WIRE_FAULT)
        }

    def put(self, injections: Iterable[Injection], truth: Presented | None) -> None:
        """Have just these in force. `truth` is what the set-points would be without any."""
        self._truth, injections = truth or self._truth, list(injections)
        self._put_frames([each for each in injections if isinstance(each, FrameInjection)])
        wires = {each.cell: each.TARGET for each in injections if isinstance(each, WireInjection)}
        for name in self._wires:
            self._put_wires(name, wires)

    def note_truth_is_presented(self) -> None:
        self._truth = None

    def free_the_frames(self) -> None:
        """Let every periodic frame go out again. It talks to no device, so it cannot fail."""
        self._put_frames([])

    def remove(self) -> None:
        """Present the pack itself, at zero current. Each part is tried even if another fails."""
        self.free_the_frames()
        actions = [
            (f"the fault relays of {name}", partial(self._put_wires, name, {}))
            for name in self._wires
            if name in self._links.devices
        ]
        if self._truth:
            _log.info("removing the injections")
            at_rest = self._truth._replace(current_a=0.0)
            actions.append(("the true values", partial(self._present, at_rest)))
        if failures := try_each(actions):
            raise RigError("; ".join(failures))

    def _present(self, truth: Presented) -> None:
        self._emulators.present(truth, confirmed=True)
        self._truth = None

    def _put_frames(self, wanted: list[FrameInjection]) -> None:
        if wanted == self._frames:
            return
        faults: dict[str, dict[str, FrameFault]] = {name: {} for name in self._links.devices}
        for each in wanted:
            fault = FrameFault(math.inf if each.stop else each.delay_s or 0.0, each.corrupt)
            for found in frames_named(self._rig.roles, each.name):
                faults[found.device][found.name] = fault
        self._frames = wanted
        for name, device in self._links.devices.items():
            device.disturb(faults[name])

    def _put_wires(self, name: str, by_cell: dict[int, str]) -> None:
        role = self._rig.roles[name]
        cells = range(role.cells.start + 1, role.cells.stop + 1)
        wanted = {cell: fault for cell, fault in by_cell.items() if cell in cells}
        if wanted == self._wires[name]:
            return
        # Unknown, if the write fails part of the way.
        self._wires[name] = None
        codes = [wire_code(role, wanted.get(cell, "whole")) for cell in cells]
        self._links.devices[name].write(WIRE_FAULT, np.array(codes, dtype=float))
        self._wires[name] = wanted
        if read_back := self._emulators.read_backs.get(name):
            read_back.shorted = [n for n, cell in enumerate(cells) if wanted.get(cell) == "short"]
