"""What one pytest knows about requirements: which tests are for them, and how those ended."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from pydantic import TypeAdapter, ValidationError

from hil.errors import InputError
from hil.files import replacing
from hil.files.text import MB, read_bytes

NOT_REACHED, DESELECTED, NOT_FINISHED = "not reached", "deselected", "not finished"
"""The outcomes of a test that did not run to its end."""


@dataclass(frozen=True)
class TracedVerdict:
    """The part of a verdict that bears on requirements."""

    outcome: str
    headline: str
    requirements: tuple[str, ...] = ()
    """Those that its limit names."""
    is_precondition: bool = False
    """Whether it is one of the checks of sensing and trips that every replay gets."""


@dataclass
class TracedTest:
    """One collected test on one rig."""

    name: str
    rig: str
    """Its label; empty for a test that uses no rig."""
    marked: tuple[str, ...] = ()
    """The requirements that its markers name."""
    may_judge: tuple[str, ...] = ()
    """The requirements of the limits that it may use."""
    outcome: str = NOT_REACHED
    message: str = ""
    verdicts: list[TracedVerdict] = field(default_factory=list)
    was_retried: bool = False


@dataclass
class TracedRig:
    """A rig, and the entries of its limits file that name each requirement."""

    is_hardware: bool
    limits: dict[str, list[str]] = field(default_factory=dict)


@dataclass
class TraceRecord:
    """Everything from one pytest that the matrix is made from."""

    listed: dict[str, str] | None = None
    """The lab's list, if one was given: each requirement's text by its ID."""
    rigs: dict[str, TracedRig] = field(default_factory=dict)
    tests: list[TracedTest] = field(default_factory=list)
    uncollected: list[str] = field(default_factory=list)
    """Why there may be other tests than these."""
    format_version: Literal[1] = 1


def save_record(record: TraceRecord, path: Path) -> None:
    with replacing(path) as scratch:
        scratch.write_bytes(TypeAdapter(TraceRecord).dump_json(record))


def load_record(path: Path) -> TraceRecord:
    try:
        return TypeAdapter(TraceRecord).validate_json(read_bytes(path, 500 * MB))
    except ValidationError:
        raise InputError.at(path, "is damaged, or was written by a newer bms-hil") from None
