"""Reads the sections `protections` and `balancing` of a BMS's map."""

from __future__ import annotations

import re
from typing import Any

from pydantic import RootModel

from hil.core.rules import KINDS, Balancing, Rule, kind_named
from hil.errors import InputError
from hil.files import parse_model
from hil.files.yaml_tree import LinedDict

_INHERITED = ("kind", "delay_s", "tolerance", "frame", "at_rest")
_NUMBER = re.compile(r"\{n(?::(0?[1-9]))?\}")
_MOST_FLAGS = 2000


def take_rules(data: LinedDict) -> dict[str, Rule]:
    """The rules and their levels. The section is left with each flag's place on the wire."""
    section = _section(data, "protections")
    entries, flags = section.with_only({}), section.with_only({})
    for name in section:
        entry = _section(section, name, "protections.")
        levels = _section(entry, "levels", f"protections.{name}.")
        if not (kind := entry.get("kind") or kind_named(name)):
            cause = (
                f"protections.{name}: name it after its kind, or give 'kind': {', '.join(KINDS)}"
            )
            raise InputError.at(data.path, cause, section.lines[name])
        own = {key: entry[key] for key in entry if key != "levels"} | {"kind": kind}
        _add(entries, name, entry.with_only(own), section.lines[name])
        for level in levels:
            stated = _section(levels, level, f"protections.{name}.levels.")
            usual = {key: own[key] for key in _INHERITED if key in own}
            usual |= {"level_of": name} | ({} if "opens_within_s" in stated else {"action": "warn"})
            _add(entries, f"{name}_{level}", stated.with_only(usual | stated), levels.lines[level])
    for name, entry in entries.items():
        if isinstance(place := entry.get("flag"), dict):
            # Rules that share a flag share its signal, or each would see a wrong flag.
            entry["flag"] = next((other for other in flags if flags[other] == place), name)
            if entry["flag"] == name:
                _add(flags, name, place, entry.lines["flag"])
    data["protections"] = flags
    data.lines.setdefault("protections", data.line)
    return dict(_parsed(data, "protections", entries, dict[str, Rule]))


def take_balancing(data: LinedDict) -> Balancing | None:
    """The section, if there is one. Each cell's flag is added to those of `protections`."""
    if "balancing" not in data:
        return None
    section = _section(data, "balancing")
    del data["balancing"]
    given, line = section.get("flags"), section.lines.get("flags", section.line)
    entries = given if isinstance(given, list) else [given]
    if not all(isinstance(entry, LinedDict) for entry in entries):
        cause = "balancing: 'flags' needs the place of each cell's flag, or the first and a 'count'"
        raise InputError.at(data.path, cause, line)
    places = [place for entry in entries for place in _counted(entry)]
    names = [f"balancing_{number}" for number in range(1, len(places) + 1)]
    for name, place in zip(names, places, strict=True):
        _add(data["protections"], name, place, line)
    named = section.with_only(section | {"flags": names})
    balancing: Balancing = _parsed(data, "balancing", named, Balancing)
    return balancing


def _counted(entry: Any) -> list[LinedDict]:
    """An entry for each cell. `{n}` counts up, or else the bit, or else the register."""
    if "count" not in entry:
        return [entry]
    rest = {key: entry[key] for key in entry if key not in ("count", "first")}
    count, first = entry["count"], entry.get("first", 1)
    numbered = [key for key in rest if _NUMBER.search(str(rest[key]))]
    keys = numbered or [key for key in ("bit", "register") if type(rest.get(key)) is int]
    if not (keys and type(count) is type(first) is int and 0 < count <= _MOST_FLAGS):
        cause = "balancing.flags: 'count' is a number of cells, for a {n}, a bit or a register"
        raise InputError.at(entry.path, cause, entry.lines["count"])

    def moved(by: int) -> object:
        if numbered:
            return _NUMBER.sub(lambda found: format(first + by, found[1] or ""), rest[keys[0]])
        return rest[keys[0]] + by

    return [entry.with_only(rest | {keys[0]: moved(by)}) for by in range(count)]


def _section(parent: LinedDict, key: str, within: str = "") -> LinedDict:
    found = parent.get(key, parent.with_only({}))
    if not isinstance(found, LinedDict):
        cause = f"{within}{key}: should be 'key: value' pairs"
        raise InputError.at(parent.path, cause, parent.lines[key])
    return found


def _add(section: LinedDict, name: str, entry: Any, line: int) -> None:
    if name in section or not (name.isidentifier() and name.isascii()):
        cause = "is there twice" if name in section else "should be letters, digits and '_'"
        raise InputError.at(section.path, f"protections: the name {name!r} {cause}", line)
    section[name], section.lines[name] = entry, line


def _parsed(data: LinedDict, key: str, part: LinedDict, model: Any) -> Any:
    # Within its key, so that an error gives its whole place.
    whole: Any = RootModel[dict[str, model]]
    return parse_model(data.with_only({key: part}), data.path, whole).root[key]
