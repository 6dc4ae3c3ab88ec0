"""Counted charge, as a BMS means its SOC and SOH."""

from __future__ import annotations

import numpy as np

from hil.arrays import Floats
from hil.core.signal import Signal
from hil.quantities.soc_meaning import SocMeaning
from hil.quantities.soh import SohMeaning

_POSSIBLE_HEALTH = (0.2, 1.2)


def present_capacity(soh: Signal | None, meaning: SohMeaning, rated_ah: float) -> tuple[float, str]:
    """The capacity that the reported SOH implies, in Ah and in words."""
    if soh is None:
        return rated_ah, f"{rated_ah:g} Ah"
    soh_pct, base_ah = float(np.median(soh.values)), meaning.base_ah or rated_ah
    end_pct = meaning.end_of_life_pct
    health = (end_pct + soh_pct * (100 - end_pct) / 100) / 100
    if not _POSSIBLE_HEALTH[0] <= health <= _POSSIBLE_HEALTH[1]:
        return rated_ah, f"{rated_ah:g} Ah (the reported SOH of {soh_pct:g} % is not believed)"
    end = f", whose 0 is {end_pct:g} %" if end_pct else ""
    return base_ah * health, (
        f"{base_ah * health:.4g} Ah ({base_ah:g} Ah at the reported SOH, {soh_pct:g} %{end})"
    )


def shown_pct(meaning: SocMeaning, reported_pct: Floats, change_pct: Floats, anchor: int) -> Floats:
    """What a BMS should show through one stretch, which is counted from its sample `anchor`.

    Beyond its window it shows 0 or 100, but only as far as the cell's own ends.
    """
    low_pct, high_pct = meaning.window_pct
    below_pct, above_pct = np.array([low_pct, 100 - high_pct]) * 100 / (high_pct - low_pct)
    start_pct = reported_pct[anchor]
    if not 0 < start_pct < 100:
        # How far beyond the window it started shows only when it comes back into it.
        moved = anchor + np.flatnonzero(reported_pct[anchor:] != start_pct)
        back = moved[0] if len(moved) else len(change_pct) - 1
        hidden_pct = reported_pct[back] - start_pct - change_pct[back]
        start_pct += np.clip(hidden_pct, *((0, above_pct) if start_pct > 0 else (-below_pct, 0)))
    counted_pct = start_pct + change_pct
    past_the_ends_pct = counted_pct - np.clip(counted_pct, -below_pct, 100 + above_pct)
    return np.asarray(np.clip(counted_pct, 0, 100) + past_the_ends_pct)
