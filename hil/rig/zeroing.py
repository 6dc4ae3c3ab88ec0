"""Brings a current source to zero, and says how far that is known to have worked."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from contextlib import suppress

from hil.errors import LinkError, RigError
from hil.rig.read_back import ReadBack
from hil.rig.rig import Rig

NOT_CONFIRMED = "zero sent, not confirmed"
_WITHIN_S = 2.0
# A driver only queues a frame. Its errors come soon, but a queue takes longer to fill.
_CLEAN_S, _CLEAN_AFTER_ERRORS_S = 0.05, 1.5

Ticks = Callable[[float], Iterable[float]]
"""Yields the time before each tick of a span of that many seconds."""


def unconfirmed_zeros(rig: Rig) -> list[str]:
    """A line for each device that sets a real current and cannot show that it is zero."""
    return [
        f"{rig.name}: {name}: {NOT_CONFIRMED}, since it has no read-back of current_a"
        for name, role in rig.roles.items()
        if role.sets_without_read_back("current_a")
    ]


def zero_until_read_back(
    send: Callable[[], None],
    poll: Callable[[], None],
    read_back: ReadBack,
    ticks: Ticks,
    now_s: Callable[[], float],
) -> None:
    """Send zero until the source reads it back, since a link that has failed may come back."""
    read_back.note_set(now_s(), 0.0)
    sent_s, fault = None, "the current was set to zero, but the source reads back nothing"
    for _ in ticks(_WITHIN_S):
        try:
            if sent_s is not None:
                last = "nothing"
                with suppress(LinkError):
                    poll()
                if (sample := read_back.latest) and sample.time_s > sent_s:
                    if abs(float(sample.value)) <= 2 * read_back.accuracy:
                        return
                    last = f"{sample.value:.2f} A"
                fault = f"the current was set to zero, but the source reads back {last}"
            send()
            sent_s = now_s() if sent_s is None else sent_s
        except LinkError as error:
            fault = str(error)
    raise RigError(fault)


def zero_without_read_back(
    send: Callable[[], None], check_bus: Callable[[], None], had_errors: bool, ticks: Ticks
) -> None:
    """Send zero until the bus stays free of errors, which is the most that can be known."""
    needed_s = _CLEAN_AFTER_ERRORS_S if had_errors else _CLEAN_S
    clean_since_s, fault = None, "its bus did not stay free of errors"
    for now_s in ticks(_WITHIN_S + _CLEAN_AFTER_ERRORS_S):
        try:
            send()
            check_bus()
        except LinkError as error:
            clean_since_s, needed_s, fault = None, _CLEAN_AFTER_ERRORS_S, str(error)
            continue
        clean_since_s = now_s if clean_since_s is None else clean_since_s
        if now_s - clean_since_s >= needed_s:
            return
    raise RigError(f"{NOT_CONFIRMED}: {fault}")


def zero_digital(send: Callable[[], None], ticks: Ticks) -> None:
    """Send zero until it has gone out, which is enough where no real current flows."""
    fault = ""
    for _ in ticks(_WITHIN_S):
        try:
            return send()
        except LinkError as error:
            fault = str(error)
    raise RigError(fault)
