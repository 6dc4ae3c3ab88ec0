"""The devices of a rig, each with its map and its part of the pack."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations

from hil.files import nearest
from hil.links.can.device_map import CanMap
from hil.links.maps import DeviceMap, load_map
from hil.rig.file import RigFile, RoleSection

PRESENTED_BY = {
    "current_source": "current_a",
    "cell_emulator": "cell_voltage_v",
    "temperature_emulator": "temperature_c",
}
"""What each kind of device must set, in the order of the safe state: current first."""
_CELLS = "cell_voltage_v"


@dataclass(frozen=True, eq=False)
class Role:
    kind: str
    link: str
    map: DeviceMap
    cells: slice
    """The cells in series that it presents or sees."""
    digital: bool = False

    @property
    def counts(self) -> dict[str, int]:
        return {_CELLS: self.cells.stop - self.cells.start}

    def reads_back(self, quantity: str) -> bool:
        """Whether the rig holds this device to what it reports of that quantity."""
        return PRESENTED_BY.get(self.kind) == quantity and quantity in self.map.signals

    def sets(self, quantity: str) -> bool:
        return quantity in self.map.setpoints

    def sets_unseen(self, quantity: str) -> bool:
        """Whether it sets that quantity, and the rig cannot know what it really gives out."""
        return self.sets(quantity) and not (self.digital or self.reads_back(quantity))


def load_roles(file: RigFile) -> dict[str, Role]:
    """By name: "bms", "cell_emulator", "cell_emulator 2" and so on."""
    roles: dict[str, Role] = {}
    series, wired = file.pack.series, 0
    for kind in (*PRESENTED_BY, "auxiliary", "bms"):
        sections = [file.bms] if kind == "bms" else getattr(file, kind)
        for number, section in enumerate(sections, 1):
            device_map, cells = _load_map(file, kind, section), slice(0, series)
            if kind == "cell_emulator":
                if wired == series:
                    raise section.error(
                        f"{kind} {number} is left over: the pack has {series} cells"
                    )
                channels = section.cells or len(device_map.places(setpoints=True)[_CELLS])
                is_last = number == len(sections)
                cells = slice(wired, series if is_last else min(wired + channels, series))
                wired = cells.stop
            role = Role(kind, section.link, device_map, cells, section.digital)
            device_map.check_channels(role.counts)
            roles[kind if number == 1 else f"{kind} {number}"] = role
    for first, second in combinations(roles.values(), 2):
        if first.link == second.link:
            second.map.check_apart(first.map, first.link, second.counts, first.counts)
    return roles


def check_links(file: RigFile, roles: dict[str, Role], *, sends: bool) -> tuple[str, ...]:
    """Raises an InputError for a link whose keys are wrong, and returns the warnings."""
    warnings = []
    for role in roles.values():
        if (config := file.links[role.link].can) and isinstance(role.map, CanMap):
            # It imports python-can, which is slow.
            from hil.links.can.suitability import check_link

            warnings += check_link(config, role.map, is_virtual=file.virtual, sends=sends)
    return tuple(dict.fromkeys(warnings))


def _load_map(file: RigFile, kind: str, section: RoleSection) -> DeviceMap:
    if section.link not in file.links:
        cause = f"{kind}.link: there is no link {section.link!r}"
        raise section.error(f"{cause}; {nearest(section.link, file.links)}", "link")
    device_map = load_map(section.map)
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
    return device_map.shifted(section.address_offset) if section.address_offset else device_map
