"""A log's current with discharge positive, from all that the file says of its sign."""

from __future__ import annotations

import numpy as np

from hil.arrays import Floats
from hil.core.load_columns import Discharge
from hil.errors import InputError
from hil.importers.logs.columns import STATE, option
from hil.importers.logs.counters import separate_counters
from hil.importers.logs.direction import (
    agreement,
    completed,
    is_one_signed,
    lacks_sign,
    loaded,
    state_direction,
)
from hil.importers.logs.grid import Grid
from hil.importers.logs.sign import SignEvidence, discharge_sign, goes_both_ways

_SETTLE = (
    "set 'discharge' to positive or negative (--discharge in a command; in a profile, beside "
    "the table's 'file')"
)


class UnknownSignError(InputError):
    """The log is sound, but does not show which sign of current is discharge."""

    has_sign = True


class LostSignError(UnknownSignError):
    """Charge and discharge seem to have the same sign, so neither reading would be right."""

    has_sign = False


def signed_current(
    grid: Grid, time_s: Floats, current_a: Floats, voltage_v: Floats | None, given: Discharge | None
) -> tuple[Floats, str]:
    """The current, and a note on how its sign was settled."""
    if not current_a.any():
        return current_a, "no current flows, so it has no sign"
    direction, source, is_state = _directions(grid)
    if lacks_sign(current_a, direction):
        return _with_directions(grid, time_s, current_a, voltage_v, direction, source, is_state)

    evidence: list[SignEvidence] = []
    if sign := agreement(current_a, direction):
        evidence.append(SignEvidence("positive" if sign > 0 else "negative", source))
    if voltage_v is not None and (found := discharge_sign(time_s, current_a, voltage_v)):
        evidence.append(found)
    claims = [f"{one.source} says {one.discharge}" for one in evidence if one.discharge != given]
    is_unsigned = (
        voltage_v is not None
        and is_one_signed(current_a)
        and goes_both_ways(time_s, current_a, voltage_v)
    )
    if given:
        claims += ["the voltage both rises and falls under it"] * is_unsigned
        discharge, why = given, ", although ".join(["as given", *claims[:1]])
    elif is_unsigned:
        raise LostSignError(
            f"{grid.path}: the current has one sign, but the voltage shows both charge and "
            f"discharge; name the column that tells them apart with {option(STATE)}, or if the "
            f"sign is right, {_SETTLE}"
        )
    elif len({one.discharge for one in evidence}) == 1:
        discharge, why = evidence[0].discharge, "by " + " and ".join(e.source for e in evidence)
    # Maccor may give no sign, and the names of these two differ from one test to the next.
    elif not evidence and grid.maker not in (None, "Maccor", "Bitrode"):
        discharge, why = "negative", f"as {grid.maker} has it"
    else:
        cause = "it has no voltage column" if voltage_v is None else "its voltage does not show it"
        raise UnknownSignError(
            f"{grid.path}: cannot tell which sign of current is discharge, "
            f"since {' but '.join(claims) or cause}; {_SETTLE}"
        )
    signed_a = 0.0 - current_a if discharge == "negative" else current_a
    return signed_a, f"discharge is {discharge} in the file, {why}"


def _directions(grid: Grid) -> tuple[Floats, str, bool]:
    """Each row's direction, where it comes from, and whether that is a state column."""
    for column in grid.columns[STATE]:
        if any(any(map(state_direction, set(block))) for block in grid.blocks(column)):
            direction = np.fromiter(map(state_direction, grid.cells(column)), float)
            return direction, f"the states in {column.header!r}", True
    if pair := separate_counters(grid):
        # In the row where a step changes, or a resistance is measured, both may move.
        direction = np.sign(pair[0])
        same = direction[1:] == direction[:-1]
        lasting = np.append(same, False) | np.append(False, same)
        return direction * lasting, "the counters of charge and discharge", False
    return np.zeros(len(grid.lines)), "", False


def _with_directions(
    grid: Grid,
    time_s: Floats,
    current_a: Floats,
    voltage_v: Floats | None,
    direction: Floats,
    source: str,
    is_state: bool,
) -> tuple[Floats, str]:
    unknown = loaded(current_a) & (direction == 0)
    # A step's last row may be marked as its end, and a coarse counter stands still for a while.
    lasting = unknown[1:] & unknown[:-1]
    if lasting.any() and (is_state or unknown.sum() > 0.5 * loaded(current_a).sum()):
        cause = f"the current has no sign, and {source} do not say which way it flows here"
        raise grid.error(f"{cause}; export the log with a signed current", int(np.argmax(lasting)))
    signed_a = np.abs(current_a) * completed(current_a, direction) + 0.0
    found = None if voltage_v is None else discharge_sign(time_s, signed_a, voltage_v)
    if found and found.discharge == "negative":
        cause = f"the current has no sign, and {source} contradict {found.source}"
        raise InputError.at(grid.path, f"{cause}; are charge and discharge swapped?")
    return signed_a, f"the current has no sign in the file; each row's is taken from {source}"
