"""Whether a rig has what a test needs."""

from __future__ import annotations

from collections.abc import Iterable

from hil.errors import InputError
from hil.files import nearest
from hil.links.meanings import QUANTITIES
from hil.rig.rig import Rig

_ROLE = "temperature_emulator"
_KNOWN = (
    _ROLE,
    *QUANTITIES,
    *(f"{name}.{key}" for name, quantity in QUANTITIES.items() for key in quantity.meaning),
)


def unmet_need(rig: Rig, needs: Iterable[str]) -> str | None:
    """The reason to skip, which names the missing key, or None."""
    missing: dict[str, dict[str, None]] = {}
    for need in needs:
        if lack := _lack(rig, need):
            missing.setdefault(lack[0], {})[lack[1]] = None
    reasons = [f"{file} has no {', '.join(keys)}" for file, keys in missing.items()]
    return f"{rig.name}: {'; '.join(reasons)}" if reasons else None


def _lack(rig: Rig, need: str) -> tuple[str, str] | None:
    """The file and the key."""
    # A misspelt need would otherwise skip its test for ever.
    if need not in _KNOWN:
        raise InputError(f"needs({need!r}) is unknown; {nearest(need, _KNOWN)}")
    if need == _ROLE:
        return None if rig.sets_temperature else (rig.path.name, need)
    quantity, _, key = need.partition(".")
    spec = rig.bms_map.signals.get(quantity)
    if spec is not None and (not key or getattr(spec, key) is not None):
        return None
    return rig.bms_map.path.name, f"signals.{quantity if spec is None else need}"
