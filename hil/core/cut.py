"""Why a recording holds less than its whole profile."""

from __future__ import annotations

from typing import NamedTuple


class Cut(NamedTuple):
    """Why a recording holds less than its whole profile. Every verdict on it repeats this."""

    text: str
    allows_verdicts: bool
    """True if the BMS ended it, by opening. Whatever else ends one may have wronged the BMS."""


def gravest(*cuts: Cut | None) -> Cut | None:
    """Of several signals' cuts, the one that a verdict on all of them must heed."""
    return min(filter(None, cuts), key=lambda cut: cut.allows_verdicts, default=None)
