"""Faults that no proxy can make, inside the rig's process. Each lasts while its file exists."""

import os
import sys
import time
from pathlib import Path

if "hil.replay.host" in sys.orig_argv:
    _flags, _wall_s = os.environ["HIL_TEST_FLAGS"], time.time

    def _is_on(name):
        return Path(_flags, name).exists()

    # Before any library takes its own reference to it.
    time.time = lambda: _wall_s() - 3600 * _is_on("wall-clock-jumps")

    import can
    from can.interfaces.socketcand import SocketCanDaemonBus

    _send = SocketCanDaemonBus.send

    def _send_unless_full(bus, message, timeout=None):
        if _is_on("buffer-is-full"):
            raise can.CanOperationError("Transmit buffer full")
        _send(bus, message, timeout)

    SocketCanDaemonBus.send = _send_unless_full
