"""Errors of the harness. A BMS out of tolerance is an `AssertionError`, never one of these."""

from __future__ import annotations

import difflib
import errno
import os
import sys
from collections.abc import Callable, Iterable
from os import PathLike

_DISK_FAULTS = {errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO}


class HilError(Exception):
    """The base error: something other than the BMS is at fault. Allure shows the test as broken."""

    exit_status = 3

    def __str__(self) -> str:
        # A message quotes files and devices, whose control characters must not reach a terminal.
        return "".join(s if s.isprintable() or s == "\n" else " " for s in super().__str__())


class InputError(HilError):
    """A file or an argument is wrong."""

    exit_status = 2

    @classmethod
    def at(cls, path: str | PathLike[str], cause: str, line: int | None = None) -> InputError:
        place = f"{path}" if line is None else f"{path}, line {line}"
        return cls(f"{place}: {cause}")


class UnknownNameError(InputError, AttributeError):
    """A signal or a limit that is not there. `hasattr` and `getattr` take it as Python's own."""


class RigError(HilError):
    """The rig misbehaved, or cannot do what was asked of it safely."""


class LinkError(RigError):
    """A link is unreachable or silent, or gave a reply that cannot be trusted."""

    cause = ""
    """The message without the link's name and address."""


class FirmwareError(RigError):
    """A user's firmware on the virtual bench has died. A replay records it, and the test fails."""

    def __init__(self, what: str, time_s: float, uptime_s: float | None, last_output: list[str]):
        super().__init__(what, time_s, uptime_s, last_output)
        self.what, self.time_s, self.uptime_s, self.last_output = self.args

    def __str__(self) -> str:
        return str(HilError("\n".join([f"{self.what}.", *self.last_output])))


class InUseError(RigError):
    """Another run holds the rig, or the folder of the results."""


class UnsafeRigError(RigError):
    """The safe state could not be confirmed. The run stops."""


class InconclusiveError(HilError):
    """The run cannot tell a good BMS from a bad one."""


def nearest(word: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest right one, or the first few."""
    names = sorted(choices)
    by_lower = {name.lower(): name for name in names}
    # A name without its unit is the commonest slip.
    close = [name for name in by_lower if name.startswith(f"{word.lower()}_")]
    close += difflib.get_close_matches(word.lower(), by_lower, n=1, cutoff=0.55)
    if close:
        return f"did you mean {by_lower[close[0]]!r}?"
    if not names:
        return "there is none to choose from"
    return "choose from " + ", ".join(names[:20]) + (", ..." if len(names) > 20 else "")


def storage_error(path: str | PathLike[str], error: OSError) -> HilError:
    """The error for a failed write. A full disk is the PC's fault, and the rest is the path's."""
    kind = HilError if error.errno in _DISK_FAULTS else InputError
    return kind(f"{path}: cannot be written: {error.strerror or error}")


def of_the_pc(error: BaseException | None) -> HilError | None:
    """A one-line `HilError` if the error says that the PC ran out of memory or disk, else None."""
    if isinstance(error, MemoryError):
        return HilError(f"this PC ran out of memory{f': {error}' * bool(str(error))}")
    if isinstance(error, OSError) and error.errno in _DISK_FAULTS:
        return HilError(f"{error.filename or 'a file'} cannot be used: {error.strerror}")
    return None


def silence_lost_output() -> None:
    """Discard output that cannot be flushed, or Python would exit with a status of its own."""
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def try_each(actions: Iterable[tuple[str, Callable[[], None]]]) -> list[str]:
    """Do each named action, and return a line for each that failed."""
    failures = []
    for what, action in actions:
        try:
            action()
        except Exception as error:  # Whatever it is, the next action must still be tried.
            failures.append(f"{what}: {error}")
    return failures
