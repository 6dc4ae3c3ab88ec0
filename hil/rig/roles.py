"""The devices of a rig, each with its map and its part of the pack."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations

from hil.core.quantity import Meaning
from hil.core.rules import Balancing, Rule
from hil.files import nearest
from hil.links.device_map import DeviceMap
from hil.links.entries import KNOWN_LISTS
from hil.links.kinds import LINK_KINDS
from hil.quantities.maps import LoadedMap, load_map_with_meanings
from hil.rig.file import RigFile, RoleSection

PRESENTED_BY = {
    "current_source": "current_a",
    "cell_emulator": "cell_voltage_v",
    "temperature_emulator": "temperature_c",
}
"""What each kind of device must set, in the order of the safe state: current first."""
SOC, WIRE_FAULT = "soc_pct", "wire_fault"
"""The two set-points that are not presented at every tick."""
_CELLS = "cell_voltage_v"


@dataclass(frozen=True, eq=False)
class Role:
    """One device of a rig."""

    kind: str
    link: str
    map: DeviceMap
    cells: slice
    """The cells in series that it presents or sees."""
    digital: bool = False
    meanings: Mapping[str, Meaning] = field(default_factory=dict)
    """What its map says of each signal, without the defaults that depend on the pack."""
    temperature_channels: range = range(0)
    """Those of the pack's that it presents."""
    rules: Mapping[str, Rule] = field(default_factory=dict)
    balancing: Balancing | None = None

    @property
    def extras(self) -> list[str]:
        """The signals of its map that are a lab's own."""
        forms = {name: spec.form for name, spec in self.map.signals.items()}
        return [name for name, form in forms.items() if form.is_extra and not form.is_alarm]

    @property
    def counts(self) -> dict[str, int]:
        return dict.fromkeys((_CELLS, WIRE_FAULT), self.cells.stop - self.cells.start)

    @cached_property
    def presents(self) -> list[str]:
        """The set-points that it gets at every tick."""
        return [name for name in self.map.setpoints if name not in (SOC, WIRE_FAULT)]

    @cached_property
    def temperatures_read_back(self) -> int:
        """On how many channels it reports the temperature that it presents."""
        return len(self.map.places(setpoints=False).get("temperature_c", ()))

    def reads_back(self, quantity: str) -> bool:
        """Whether the rig holds this device to what it reports of that quantity."""
        return PRESENTED_BY.get(self.kind) == quantity and quantity in self.map.signals

    def sets(self, quantity: str) -> bool:
        return quantity in self.map.setpoints

    def sets_without_read_back(self, quantity: str) -> bool:
        """Whether it sets that quantity, and the rig cannot know what it really gives out."""
        return self.sets(quantity) and not (self.digital or self.reads_back(quantity))


def load_roles(file: RigFile) -> dict[str, Role]:
    """The devices by name: "bms", "cell_emulator", "cell_emulator 2" and so on."""
    roles: dict[str, Role] = {}
    series, wired, sensors = file.pack.series, 0, 0
    for kind in (*PRESENTED_BY, "auxiliary", "bms"):
        sections = [file.bms] if kind == "bms" else getattr(file, kind)
        for number, section in enumerate(sections, 1):
            loaded = _load_map(file, kind, section)
            device_map, meanings = loaded.map, loaded.meanings
            cells = slice(0, series)
            if kind == "cell_emulator":
                if wired == series:
                    raise section.error(
                        f"{kind} {number} is left over: the pack has {series} cells"
                    )
                channels = section.cells or len(device_map.places(setpoints=True)[_CELLS])
                is_last = number == len(sections)
                cells = slice(wired, series if is_last else min(wired + channels, series))
                wired = cells.stop
            own = range(0)
            if kind in ("cell_emulator", "temperature_emulator"):
                places = device_map.places(setpoints=True).get("temperature_c", ())
                own, sensors = range(sensors, sensors + len(places)), sensors + len(places)
            role = Role(
                kind,
                section.link,
                device_map,
                cells,
                section.digital,
                meanings,
                own,
                loaded.rules,
                loaded.balancing,
            )
            device_map.check_channels(role.counts)
            roles[kind if number == 1 else f"{kind} {number}"] = role
    for first, second in combinations(roles.values(), 2):
        if first.link == second.link:
            second.map.check_apart(first.map, first.link, second.counts, first.counts)
    return roles


def check_links(file: RigFile, roles: dict[str, Role], *, sends: bool) -> tuple[str, ...]:
    """Check that each link can carry its maps. Returns the warnings."""
    warnings: list[str] = []
    for role in roles.values():
        link = file.links[role.link]
        check_map = LINK_KINDS[link.kind].check_map
        warnings += check_map(link.settings, role.map, is_virtual=file.virtual, sends=sends)
        if role.kind != "bms" and role.extras:
            warnings.append(f"{role.map.path}: 'extra' is recorded for the BMS only")
        own = sorted(role.map.steps.keys() - {*KNOWN_LISTS})
        if own and role.kind in PRESENTED_BY and not role.map.steps["shutdown"]:
            warnings.append(
                f"{role.map.path}: only a profile's `do` performs steps.{own[0]}, and the map "
                "has no steps.shutdown to switch the device off"
            )
    return tuple(dict.fromkeys(warnings))


def _check_soc_start(kind: str, device_map: DeviceMap, meanings: Mapping[str, Meaning]) -> None:
    """`starts_from: write` and the set-point that it is written to go together."""
    meaning, setpoint = meanings.get(SOC), device_map.setpoints.get(SOC)
    is_written = kind == "bms" and getattr(meaning, "starts_from", None) == "write"
    if meaning and is_written and not setpoint:
        raise meaning.error(f"starts_from: write needs setpoints.{SOC}", "starts_from")
    if setpoint and not is_written:
        raise setpoint.error(f"setpoints.{SOC} is for a BMS whose {SOC} has starts_from: write")
    if setpoint and getattr(setpoint, "period_s", None):
        raise setpoint.error(f"{SOC} is written at a test's start, so it takes no period_s")


def _load_map(file: RigFile, kind: str, section: RoleSection) -> LoadedMap:
    if section.link not in file.links:
        cause = f"{kind}.link: there is no link {section.link!r}"
        raise section.error(f"{cause}; {nearest(section.link, file.links)}", "link")
    loaded = load_map_with_meanings(section.map)
    device_map = loaded.map
    link_kind = file.links[section.link].kind
    if device_map.kind != link_kind:
        raise section.error(
            f"{kind}: {section.map.name} is a {device_map.kind} map, "
            f"but {section.link!r} is a {link_kind} link",
            "link",
        )
    if kind in PRESENTED_BY and PRESENTED_BY[kind] not in device_map.setpoints:
        cause = f"{kind}.map: {section.map.name} has no setpoints.{PRESENTED_BY[kind]}"
        raise section.error(cause, "map")
    if kind != "bms" and (promise := next(iter(loaded.rules.values()), loaded.balancing)):
        raise promise.error(f"'protections' and 'balancing' are for a BMS's map, not a {kind}'s")
    _check_soc_start(kind, device_map, loaded.meanings)
    offset = section.address_offset
    return loaded._replace(map=device_map.shifted(offset)) if offset else loaded
