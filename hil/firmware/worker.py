"""The process in which a user's firmware lives from one power-on to the next.

Only a new process clears all static state, and only another process survives a crash.
"""

from __future__ import annotations

import ctypes
import faulthandler
import mmap
import os
import pickle
import socket
import sys
import threading
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from hil.errors import InputError
from hil.firmware.adapter import FirmwareAdapter
from hil.firmware.channel import HOST, WorkerChannel
from hil.firmware.source import Source
from hil.firmware.tasks import TaskRunner

_PR_SET_PTRACER, _ANY_PROCESS = 0x59616D61, -1


def main() -> None:
    parent = os.fdopen(os.dup(0), "rb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    source, scratch, port, token = pickle.load(parent)
    threading.Thread(target=_end_with, args=(parent.fileno(),), daemon=True).start()
    connection = socket.create_connection((HOST, port))
    connection.sendall(token)
    channel = WorkerChannel(connection)
    with (scratch / "progress").open("r+b") as file:
        progress_ns = memoryview(mmap.mmap(file.fileno(), 0)).cast("q")
    runners: list[TaskRunner] = []

    def load() -> int:
        runners.append(
            TaskRunner(_adapter(source, scratch), source.period_s, progress_ns, source.rig_tick_s)
        )
        return os.getpid()

    channel.send(_attempt(load))
    while runners:
        try:
            method, arguments = channel.receive()
        except ConnectionError:
            # An orderly exit, so that gcov writes its counts.
            return
        if method == "power_on" and source.waits_for_debugger:
            _await_debugger()
        channel.send(_attempt(partial(getattr(runners[0], method), *arguments)))


def _adapter(source: Source, scratch: Path) -> FirmwareAdapter:
    """Each kind imports only what it needs, since every power-on pays for it."""
    if source.kind == "library":
        from hil.firmware.library import LibraryAdapter

        return LibraryAdapter(source)
    if source.kind == "fmu":
        from hil.firmware.fmu import FmuAdapter

        return FmuAdapter(source, scratch / "fmu")
    from hil.firmware.python_class import load_class

    # It prints the line at which the class crashed or hung.
    faulthandler.enable(all_threads=False)
    return load_class(source)


def _attempt(action: Callable[[], Any]) -> tuple[str, Any]:
    try:
        return "done", action()
    except InputError as error:
        return "bad input", str(error)
    except Exception as error:  # It is the user's own code.
        import traceback

        own = str(Path(__file__).parent)
        frames = traceback.extract_tb(error.__traceback__)
        lines = traceback.format_list([f for f in frames if not f.filename.startswith(own)])
        sys.stderr.write("".join([*lines, *traceback.format_exception_only(error)]))
        return "raised", f"{type(error).__name__}: {error}".partition("\n")[0][:200]


def _end_with(parent: int) -> None:
    """End once the bench is gone, even from inside an endless loop."""
    os.read(parent, 1)
    os._exit(1)


def _await_debugger() -> None:
    if sys.platform == "win32":
        while not ctypes.windll.kernel32.IsDebuggerPresent():
            time.sleep(0.05)
    else:
        # Many distributions let only a parent attach.
        ctypes.CDLL(None).prctl(_PR_SET_PTRACER, ctypes.c_long(_ANY_PROCESS), 0, 0, 0)
        while "TracerPid:\t0\n" in Path("/proc/self/status").read_text():
            time.sleep(0.05)


if __name__ == "__main__":
    main()
