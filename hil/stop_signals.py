"""The signals that ask a program to stop. By default all but Ctrl-C end it with no teardown."""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")


@contextmanager
def on_stop_signals(handler: Callable[[int, Any], object]) -> Iterator[None]:
    """Handle the stop signals within the block. Outside the main thread it does nothing."""
    is_main = threading.current_thread() is threading.main_thread()
    with ExitStack() as restoring:
        for number in (getattr(signal, name) for name in _NAMES if hasattr(signal, name)):
            # nohup asks for that one to be ignored.
            is_ignored = number.name == "SIGHUP" and signal.getsignal(number) is signal.SIG_IGN
            if is_main and not is_ignored:
                restoring.callback(signal.signal, number, signal.signal(number, handler))
        yield
