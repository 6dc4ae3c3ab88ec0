"""CAN, as an entry in the table of link kinds."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from hil.links.can.config import CanConfig
from hil.links.can.device_map import CanMap
from hil.links.can.map_file import CanMapFile
from hil.links.kinds import LinkKind
from hil.links.map_file import SECTIONS


def _claims(data: Mapping[str, Any]) -> bool:
    """Whether it has a `dbc`. A map that forgot or misspelt that key is known by its entries."""
    sections = (data.get(section) for section in SECTIONS)
    entries = [entry for part in sections if isinstance(part, dict) for entry in part.values()]
    keys = {key for entry in entries if isinstance(entry, dict) for key in entry}
    return "dbc" in data or ("signal" in keys and "register" not in keys)


def _check_map(config: CanConfig, device_map: CanMap, **use: bool) -> Iterable[str]:
    # It imports python-can, which is slow.
    from hil.links.can.suitability import check_link

    return check_link(config, device_map, **use)


CAN = LinkKind(
    settings=CanConfig,
    map_file=CanMapFile,
    link="hil.links.can.link:CanLink",
    virtual_server="hil.virtual.can:serve_can",
    check_map=_check_map,
    claims=_claims,
)
