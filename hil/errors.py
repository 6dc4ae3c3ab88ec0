"""Errors of the harness. A BMS out of tolerance is an `AssertionError`, never one of these."""

from __future__ import annotations

from os import PathLike


class HilError(Exception):
    """Something other than the BMS is at fault: Allure shows the test as broken."""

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


class RigError(HilError):
    """The rig misbehaved, or cannot do what was asked of it safely."""


class LinkError(RigError):
    """A link is unreachable or silent, or gave a reply that cannot be trusted."""


class UnsafeRigError(RigError):
    """The safe state could not be confirmed. The run stops."""


class InconclusiveError(HilError):
    """The run cannot tell a good BMS from a bad one."""
