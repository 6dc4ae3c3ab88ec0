"""Whether a rig has what a test needs."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from difflib import SequenceMatcher
from functools import cache
from pathlib import Path

from hil.core.quantity import QUANTITIES
from hil.errors import InputError
from hil.files import nearest
from hil.files.yaml_tree import read_yaml
from hil.links.entries import KNOWN_LISTS
from hil.quantities.extra import ExtraMeaning
from hil.rig.injections import wire_code
from hil.rig.rig import Rig
from hil.rig.roles import WIRE_FAULT

_ROLE, _CHANNELS = "temperature_emulator", "temperature_channels"
_SECTIONS = ("protections", "balancing.flags")
# One changed letter in soc_pct stays under this, since soe_pct is another quantity.
_SLIP_LIKENESS = 0.9


def unmet_need(rig: Rig, needs: Iterable[str], others: Iterable[Rig] = ()) -> str | None:
    """The reason to skip, which names the missing key, or None. `others` are the run's rigs."""
    missing: dict[str, dict[str, None]] = {}
    folders = frozenset(each.bms_map.path.parent for each in (rig, *others))
    for need in needs:
        if lack := _lack(rig, need, folders):
            missing.setdefault(lack[0], {})[lack[1]] = None
    reasons = [f"{file} has no {', '.join(keys)}" for file, keys in missing.items()]
    return f"{rig.name}: {'; '.join(reasons)}" if reasons else None


def _lack(rig: Rig, need: str, folders: frozenset[Path]) -> tuple[str, str] | None:
    """The file and the key that are missing."""
    if need == _ROLE:
        return None if rig.sets_temperature else (rig.path.name, need)
    if need == _CHANNELS:
        has_several = min(rig.temperature_channels, rig.series) > 1
        return None if has_several else (rig.path.name, "two cells with a temperature each")
    if need in _SECTIONS:
        has_it = bool(rig.rules if need == "protections" else rig.balancing)
        return None if has_it else (rig.bms_map.path.name, need)
    name, _, key = str(need).partition(".")
    if name == WIRE_FAULT and key in ("open_wire", "short"):
        has_it = any(wire_code(role, key) is not None for role in rig.roles.values())
        return None if has_it else (rig.roles["cell_emulator"].map.path.name, f"setpoints.{need}")
    if name == "steps" and key:
        if key not in KNOWN_LISTS and any(_is_a_slip_for(key, known) for known in KNOWN_LISTS):
            raise InputError(f"needs({need!r}) is unknown; {nearest(key, KNOWN_LISTS)}")
        return None if rig.has_steps(key) else (rig.bms_map.path.name, need)
    meaning = rig.roles["bms"].meanings.get(name)
    if meaning is None or key:
        _refuse_a_slip(str(need), folders)
    if meaning is not None and (not key or _is_stated(getattr(meaning, key))):
        return None
    section = "signals" if name in QUANTITIES else "extra"
    return rig.bms_map.path.name, f"{section}.{name if meaning is None else need}"


def _is_stated(value: object) -> bool:
    """A promise that is `false` is none."""
    return value is not None and value is not False


def _refuse_a_slip(need: str, folders: frozenset[Path]) -> None:
    """Raise for a misspelt need, which would otherwise skip its test for ever."""
    keys = {name: ExtraMeaning.model_fields for folder in folders for name in _extras_in(folder)}
    keys |= {name: quantity.meaning.model_fields for name, quantity in QUANTITIES.items()}
    known = {
        _ROLE,
        _CHANNELS,
        *_SECTIONS,
        *keys,
        *(f"{name}.{key}" for name in keys for key in keys[name]),
    }
    if need in known:
        return
    if not need.isidentifier() or any(_is_a_slip_for(need.lower(), name.lower()) for name in known):
        raise InputError(f"needs({need!r}) is unknown; {nearest(need, known)}")


def _is_a_slip_for(typed: str, right: str) -> bool:
    """Whether it lacks only its unit, has its letters out of order, or is all but the same."""
    return (
        right.startswith(f"{typed}_")
        or sorted(typed.replace("_", "")) == sorted(right.replace("_", ""))
        or SequenceMatcher(None, typed, right).ratio() >= _SLIP_LIKENESS
    )


@cache
def _extras_in(folder: Path) -> set[str]:
    """The names under `extra` in the maps of a folder."""
    names: set[str] = set()
    for path in (*folder.glob("*.yaml"), *folder.glob("*.yml")):
        # A map that no rig of this run uses may be unfinished.
        with suppress(InputError, AttributeError, TypeError):
            names.update(read_yaml(path).get("extra", ()))
    return names
