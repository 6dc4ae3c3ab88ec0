"""Makes safe a rig whose own process has died. The current goes first, before any other link."""

from __future__ import annotations

import logging
import time
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from functools import partial

import numpy as np

from hil.errors import HilError, try_each
from hil.links import open_link
from hil.links.can.config import CanConfig
from hil.links.kinds import LinkConfig
from hil.replay.memory import FIRST_SOC_PCT, PackMemory
from hil.rig.connection import Connection
from hil.rig.opening import RunOptions, prepare
from hil.rig.rig import Rig
from hil.rig.roles import Role

# A driver drops the frames that are still in its queue when it is closed.
_DRAIN_S = 0.05

_log = logging.getLogger(__name__)


def rescue(rig: Rig, options: RunOptions) -> list[str]:
    """Open the rig anew and make it safe. Returns what could not be done."""
    _log.info("the rig's process is gone: taking over")
    with ExitStack() as stack:
        try:
            connection, _ = prepare(
                stack, rig, replace(options, wait_for_rig_s=0.0), lambda _: None
            )
        except HilError as error:
            _log.error("it cannot take over: %s", error)
            return [f"taking over from its process: {error}"]
        sources = {n: role for n, role in rig.roles.items() if role.sets("current_a")}
        for role in sources.values():
            _zero_without_waiting(role, rig.file.links[role.link])
        for name in sources:
            # Whatever fails here is tried again below, and told.
            with suppress(Exception):
                connection.links.open_device(name).write("current_a", 0.0)
                connection.links.of(name).keep_alive()
                _log.info("%s: a first zero is sent", name)
        faults = connection.open(listen=True, skipping_faults=True)
        faults += try_each(
            [("presenting a rested pack", partial(_present_rested, connection, options))]
        )
        return faults + connection.safe_state.reach()


def _present_rested(connection: Connection, options: RunOptions) -> None:
    """An emulator with no shutdown steps would keep whatever was last injected."""
    rig = connection.rig
    soc_pct = PackMemory(rig, options.state_folder).load() or FIRST_SOC_PCT
    rested = {"cell_voltage_v": float(rig.cell.ocv_v(soc_pct)), "temperature_c": rig.temperature_c}
    for name, device in connection.links.devices.items():
        role = rig.roles[name]
        if role.kind in ("bms", "current_source") or role.digital or role.map.steps["shutdown"]:
            continue
        sizes = {
            "cell_voltage_v": role.counts["cell_voltage_v"],
            "temperature_c": len(role.temperature_channels),
        }
        for quantity in (each for each in rested if role.sets(each) and sizes[each]):
            value = np.clip(rested[quantity], *getattr(rig.file.envelope, quantity))
            device.write(quantity, np.full(sizes[quantity], value))


def _zero_without_waiting(role: Role, config: LinkConfig) -> None:
    """Send zero on slcan without python-can's 2 s wait, which only a rebooting adapter needs."""
    can = config.settings
    is_slcan = isinstance(can, CanConfig) and can.interface == "slcan"
    if not is_slcan or getattr(can, "sleep_after_open", None) == 0:
        return
    hurried = config.model_copy(update={"settings": can.model_copy(update={"sleep_after_open": 0})})
    with suppress(Exception), closing(open_link(role.link, hurried, time.perf_counter)) as link:
        link.attach(role.map, role.counts).write("current_a", 0.0)
        link.keep_alive()
        time.sleep(_DRAIN_S)
