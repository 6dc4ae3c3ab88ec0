"""Reads BLF and MF4 captures, through python-can."""

from __future__ import annotations

import gc
import importlib.util
import io
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from hil.errors import InputError
from hil.importers.captures.frames import ERROR_FRAME, REMOTE_FRAME, Collector
from hil.links.base import describe

if TYPE_CHECKING:
    from can import Message

BLF_MARK = b"LOGG"
MF4_MARKS = (b"MDF     ", b"UnFinMF ")


def read_blf(path: Path, content: bytes, into: Collector) -> None:
    from can.io.blf import BLFReader

    try:
        reader = BLFReader(io.BytesIO(content))
        # A logger writes the size when it closes the file.
        if reader.file_size != len(content):
            into.notes.append("the file was not closed or is cut short; its end may be missing")
        # python-can counts channels from 0, and Vector's tools from 1.
        _collect(reader, into, first_channel=1)
    except Exception as error:  # struct, zlib and python-can each have their own.
        _damaged(path, "BLF", describe(error), into)


def read_mf4(path: Path, content: bytes, into: Collector) -> None:
    if importlib.util.find_spec("asammdf") is None:
        raise InputError.at(path, "is an MF4 file; to read it, pip install 'bms-hil[mf4]'")
    from can.io.mf4 import MF4Reader

    # asammdf prints a traceback as it disposes of a file that it could not open.
    usual_hook, sys.unraisablehook = sys.unraisablehook, lambda _: None
    cause = None
    try:
        with MF4Reader(io.BytesIO(content)) as reader:
            _collect(reader, into, first_channel=0)
    except Exception as error:  # asammdf lets any error out of a damaged file.
        cause = describe(error)
    finally:
        gc.collect()
        sys.unraisablehook = usual_hook
    if cause is not None:
        _damaged(path, "MF4", cause, into)


def _collect(messages: Iterable[Message], into: Collector, first_channel: int) -> None:
    for each in messages:
        if each.is_error_frame or each.is_remote_frame:
            into.left_out[ERROR_FRAME if each.is_error_frame else REMOTE_FRAME] += 1
            continue
        channel = each.channel + first_channel if isinstance(each.channel, int) else 1
        # python-can takes a frame for 29-bit if the file does not say.
        extended = each.is_extended_id or each.arbitration_id > 0x7FF
        into.add(each.timestamp, str(channel), each.arbitration_id, extended, bytes(each.data))


def _damaged(path: Path, format_name: str, cause: str, into: Collector) -> None:
    if not len(into):
        raise InputError.at(path, f"is a damaged {format_name} file: {cause}") from None
    into.notes.append(f"damaged after frame {len(into)} ({cause}); the rest is not read")
