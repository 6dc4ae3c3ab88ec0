"""Reads a device's map: each entry's meaning here, and its place on the wire in its link's kind."""

from __future__ import annotations

import re
from collections.abc import Collection
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import RootModel

from hil.core.quantity import QUANTITIES, Meaning, Quantity
from hil.core.rules import Balancing, Rule
from hil.errors import InputError
from hil.files import nearest, parse_model
from hil.files.yaml_tree import LinedDict, read_yaml
from hil.links.device_map import DeviceMap
from hil.links.entries import Form, Spec
from hil.links.kinds import LINK_KINDS, kind_of_map
from hil.links.map_file import SECTIONS
from hil.quantities.extra import ALARM, EXTRA
from hil.quantities.protections import take_balancing, take_rules
from hil.registry import SHIPPED

# `needs` and `hil decode` give these names other meanings.
_RESERVED = re.compile(r"temperature_(emulator|channels)|cell_\d+_v")


class LoadedMap(NamedTuple):
    """A device's map, and what it says of the device's behaviour."""

    map: DeviceMap
    meanings: dict[str, Meaning]
    """What the device means by each of its signals, and by its `wire_fault`."""
    rules: dict[str, Rule]
    balancing: Balancing | None


def load_map(path: str | PathLike[str]) -> DeviceMap:
    """A device's map, with everything checked, the DBC included."""
    return load_map_with_meanings(Path(path)).map


def load_map_with_meanings(path: Path) -> LoadedMap:
    data = read_yaml(path)
    kind = kind_of_map(data, path)
    map_file = LINK_KINDS[kind].map_file
    rules, balancing = {}, None
    if isinstance(data, LinedDict):
        rules, balancing = take_rules(data), take_balancing(data)
    meanings: dict[str, Meaning] = {}
    forms: dict[str, Form] = {}
    for section in SECTIONS:
        entries = data.get(section) if isinstance(data, dict) else None
        for name in entries if isinstance(entries, LinedDict) else ():
            quantity = _quantity(data, section, name)
            meaning = _take_meaning(data, section, name, quantity, map_file.entry_keys())
            forms[name] = _form(name, quantity, meaning)
            if section != "setpoints" or name == "wire_fault":
                meanings[name] = meaning
    for name, rule in rules.items():
        if rule.flag and not (rule.flag in forms and forms[rule.flag].is_flag):
            flags = [other for other in forms if forms[other].is_flag]
            cause = f"the map has no flag {rule.flag!r}; {nearest(rule.flag, flags)}"
            place = "A place on the wire is written as under 'signals'"
            raise rule.error(f"protections.{name}.flag: {cause} {place}", "flag")
    for name, meaning in meanings.items():
        if meaning.divisor and meaning.divisor not in meanings:
            cause = f"{name} is given as power, so the map needs {meaning.divisor}"
            raise meaning.error(cause, "given_as")
    loaded = parse_model(data, path, map_file).load(path, kind, forms)
    return LoadedMap(loaded, meanings, rules, balancing)


def _quantity(data: LinedDict, section: str, name: str) -> Quantity:
    """The quantity that an entry names. Under `extra` it is the lab's own."""
    if section == "signals":
        if name in QUANTITIES:
            return QUANTITIES[name]
        cause = f"{nearest(name, QUANTITIES)} A signal of your own goes under 'extra'"
    elif section == "setpoints":
        if name in QUANTITIES and QUANTITIES[name].settable:
            return QUANTITIES[name]
        cause = nearest(name, (other for other in QUANTITIES if QUANTITIES[other].settable))
    elif name in SHIPPED["hil.quantities"] or _is_under(data, "signals", name):
        cause = "it is a quantity that the harness knows, and goes under 'signals'"
    elif section == "protections" and _is_under(data, "extra", name):
        cause = f"'extra' has that name; write 'flag: {name}' to use it"
    elif not name.isidentifier() or name.startswith("_"):
        cause = "a name is letters, digits and '_', and starts with a letter"
    elif _RESERVED.fullmatch(name):
        cause = "the harness uses that name itself"
    else:
        return EXTRA if section == "extra" else ALARM
    cause = f"{section} cannot hold {name!r}; {cause}"
    raise InputError.at(data.path, cause, data[section].lines[name])


def _is_under(data: LinedDict, section: str, name: str) -> bool:
    return isinstance(data.get(section), dict) and name in data[section]


def _take_meaning(
    data: LinedDict, section: str, name: str, quantity: Quantity, wire_keys: Collection[str]
) -> Meaning:
    """Read an entry's keys of meaning, and leave in it only the keys that its link knows."""
    entry, own = data[section][name], quantity.meaning.model_fields
    if not isinstance(entry, LinedDict):
        # The link's own model says what is wrong with it.
        return quantity.meaning.model_construct()
    links_own = {key for key in wire_keys if key not in Spec.KEYS_OF_SOME_QUANTITIES}
    for key in links_own & own.keys():
        cause = f"{name} has a key of meaning {key!r}, which its link has too; rename it"
        raise InputError.at(data.path, cause, entry.line)
    known = {*own, *links_own}
    for key in (key for key in entry if key not in known):
        owners = [other for other in QUANTITIES if key in QUANTITIES[other].meaning.model_fields]
        cause = f"{section}.{name}.{key}: unknown key; {nearest(key, known)}"
        if owners:
            cause = f"{name} takes no {key!r}; it is for {' and '.join(owners)}"
        raise InputError.at(data.path, cause, entry.lines[key])
    # Within its section and name, so that an error gives its whole place.
    part = data.with_only({section: data[section].with_only({name: _keeping(entry, own)})})
    model: Any = RootModel[dict[str, dict[str, quantity.meaning]]]  # type: ignore[name-defined]
    data[section][name] = _keeping(entry, wire_keys)
    meaning: Meaning = parse_model(part, data.path, model).root[section][name]
    return meaning


def _keeping(entry: LinedDict, keys: Collection[str]) -> LinedDict:
    return entry.with_only({key: value for key, value in entry.items() if key in keys})


def _form(name: str, quantity: Quantity, meaning: Meaning) -> Form:
    return Form(
        is_array=quantity.per_cell,
        has_channels=quantity.has_channels,
        is_flag=quantity.is_flag or bool(getattr(meaning, "true_when", ())),
        is_alarm=quantity.is_alarm,
        is_extra=name not in SHIPPED["hil.quantities"],
        divisor=meaning.divisor,
    )
