"""Reads a device's map: each entry's meaning here, and its place on the wire in its link's kind."""

from __future__ import annotations

import re
from collections.abc import Collection
from os import PathLike
from pathlib import Path
from typing import Any

from pydantic import RootModel

from hil.core.quantity import QUANTITIES, Meaning, Quantity
from hil.errors import InputError
from hil.files import nearest, parse_model
from hil.files.yaml_tree import LinedDict, read_yaml
from hil.links.device_map import DeviceMap
from hil.links.entries import Form, Spec
from hil.links.kinds import LINK_KINDS, kind_of_map
from hil.links.map_file import SECTIONS
from hil.quantities.extra import EXTRA
from hil.registry import SHIPPED

# `needs` and `hil decode` give these names other meanings.
_RESERVED = re.compile(r"temperature_(emulator|channels)|cell_\d+_v")


def load_map(path: str | PathLike[str]) -> DeviceMap:
    """A device's map, with everything checked, the DBC included."""
    return load_map_with_meanings(Path(path))[0]


def load_map_with_meanings(path: Path) -> tuple[DeviceMap, dict[str, Meaning]]:
    """A device's map, and what the device means by each of its signals."""
    data = read_yaml(path)
    kind = kind_of_map(data, path)
    map_file = LINK_KINDS[kind].map_file
    meanings: dict[str, Meaning] = {}
    forms: dict[str, Form] = {}
    for section in SECTIONS:
        entries = data.get(section) if isinstance(data, dict) else None
        for name in entries if isinstance(entries, LinedDict) else ():
            quantity = _quantity(data, section, name)
            meaning = _take_meaning(data, section, name, quantity, map_file.entry_keys())
            forms[name] = _form(name, quantity, meaning)
            if section != "setpoints":
                meanings[name] = meaning
    for name, meaning in meanings.items():
        if meaning.divisor and meaning.divisor not in meanings:
            cause = f"{name} is given as power, so the map needs {meaning.divisor}"
            raise meaning.error(cause, "given_as")
    return parse_model(data, path, map_file).load(path, kind, forms), meanings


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
    elif name in SHIPPED["hil.quantities"] or _is_under_signals(data, name):
        cause = "it is a quantity that the harness knows, and goes under 'signals'"
    elif not name.isidentifier() or name.startswith("_"):
        cause = "a name is letters, digits and '_', and starts with a letter"
    elif _RESERVED.fullmatch(name):
        cause = "the harness uses that name itself"
    else:
        return EXTRA
    cause = f"{section} cannot hold {name!r}; {cause}"
    raise InputError.at(data.path, cause, data[section].lines[name])


def _is_under_signals(data: LinedDict, name: str) -> bool:
    return isinstance(data.get("signals"), dict) and name in data["signals"]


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
    part = _with_only(data, {section: _with_only(data[section], {name: _keeping(entry, own)})})
    model: Any = RootModel[dict[str, dict[str, quantity.meaning]]]  # type: ignore[name-defined]
    data[section][name] = _keeping(entry, wire_keys)
    meaning: Meaning = parse_model(part, data.path, model).root[section][name]
    return meaning


def _keeping(entry: LinedDict, keys: Collection[str]) -> LinedDict:
    return _with_only(entry, {key: value for key, value in entry.items() if key in keys})


def _with_only(original: LinedDict, items: dict[str, Any]) -> LinedDict:
    """These items, at the original's place in its file."""
    copy = LinedDict(items)
    vars(copy).update(vars(original))
    return copy


def _form(name: str, quantity: Quantity, meaning: Meaning) -> Form:
    return Form(
        is_array=quantity.per_cell,
        has_channels=quantity.has_channels,
        is_flag=quantity.is_flag or bool(getattr(meaning, "true_when", ())),
        is_alarm=quantity.is_alarm,
        is_extra=name not in SHIPPED["hil.quantities"],
        divisor=meaning.divisor,
    )
