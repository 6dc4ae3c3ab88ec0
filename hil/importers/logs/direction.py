"""Whether each row is a charge or a discharge, by a state column or by separate counters."""

from __future__ import annotations

import re
from functools import lru_cache

import numpy as np

from hil.arrays import Flags, Floats
from hil.importers.logs.columns import words

_MODE = "(cc|cv|cp|cr|cccv|cpcv)?"
_DISCHARGE = re.compile(
    f"{_MODE}(l?r?dch|dchg|dchrg|dis|dsg|dsch|disch.*|ela|entladen|.*방전|.*放电){_MODE}"
)
_CHARGE = re.compile(f"{_MODE}(cha|lr?chr|chg|chrg|charge|charging|lad|laden|.*충전|.*充电){_MODE}")
_LOAD_SHARE = 0.02
_LEAST_AGREEMENT = 0.9


@lru_cache(maxsize=1024)
def state_direction(state: str) -> float:
    """A state's direction: 1 for discharge, -1 for charge, 0 for a rest or an unclear word."""
    parts = words(state)
    if len(parts) < 3 and parts[:1] in (["d"], ["c"]) and parts[1:] in ([], ["cc"], ["cv"]):
        return 1.0 if parts[0] == "d" else -1.0
    return float(any(map(_DISCHARGE.fullmatch, parts)) - any(map(_CHARGE.fullmatch, parts)))


def rises(counter: Floats) -> Floats:
    """What a counter of one direction gains up to each row. After a reset that is its value."""
    size = np.abs(counter)
    gain = np.diff(size, prepend=size[0])
    return np.where(size < -gain, size, np.maximum(gain, 0))


def loaded(current_a: Floats) -> Flags:
    return np.asarray(np.abs(current_a) > _LOAD_SHARE * np.abs(current_a).max())


def is_one_signed(current_a: Floats) -> bool:
    under_load = current_a[loaded(current_a)]
    return bool((under_load > 0).all() or (under_load < 0).all())


def agreement(current_a: Floats, direction: Floats) -> float | None:
    """The sign of discharge by the rows' directions: 1, -1, or None if they do not tell."""
    votes = current_a * direction
    if abs(votes.sum()) <= _LEAST_AGREEMENT * np.abs(votes).sum():
        return None
    # A few labelled rows do not speak for a log that is mostly something else.
    return float(np.sign(votes.sum())) if direction[loaded(current_a)].any() else None


def lacks_sign(current_a: Floats, direction: Floats) -> bool:
    """Whether charge and discharge both flow, and with the same sign."""
    # A lone row is a label that changed a row before the current did.
    flows = (np.abs(current_a) > 1e-3 * np.abs(current_a).max()) & (direction != 0)
    lasting = np.append(flows[1:] & flows[:-1] & (np.diff(direction) == 0), False)
    rows = lasting if len(set(direction[lasting])) == 2 else flows
    if len(set(direction[rows])) < 2:
        return False
    signs = np.sign(current_a[rows])
    return bool((signs == signs[0]).all()) and is_one_signed(current_a)


def completed(current_a: Floats, direction: Floats) -> Floats:
    """Every row's direction.

    A row that names none takes that of the neighbour whose current is more like its own.
    """
    known = np.flatnonzero(direction)
    at = np.searchsorted(known, np.arange(len(direction)))
    before, after = known[np.maximum(at - 1, 0)], known[np.minimum(at, len(known) - 1)]
    is_before = np.abs(current_a[before] - current_a) < np.abs(current_a[after] - current_a)
    return np.asarray(direction[np.where(is_before, before, after)])
