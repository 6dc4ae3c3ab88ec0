"""Makes safe a rig whose own process has died. The current goes first, before any other link."""

from __future__ import annotations

import logging
import time
from contextlib import ExitStack, closing, suppress
from dataclasses import replace

from hil.errors import HilError
from hil.links import open_link
from hil.links.can.config import CanConfig
from hil.links.kinds import LinkConfig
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
        return connection.open(listen=True, skipping_faults=True) + connection.safe_state.reach()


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
