"""Link kinds whose devices are reached through a Python `Driver`."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

from pydantic import ConfigDict

from hil.links.driver import Driver
from hil.links.driver.map_file import DriverMap, DriverMapFile, NamedDriverMapFile
from hil.links.kinds import LinkKind, LinkSettings

_LINK = "hil.links.driver.link:DriverLink"


class DriverArguments(LinkSettings):
    """Any keys: the arguments of the class that the device's map names."""

    model_config = ConfigDict(extra="allow")


DRIVER = LinkKind(
    settings=DriverArguments,
    map_file=NamedDriverMapFile,
    link=_LINK,
    claims=lambda data: "driver" in data,
)


def driver_link_kind(driver: Callable[..., Driver], settings: type[LinkSettings]) -> LinkKind:
    """A link kind that reaches each device through this class, made with the keys of `settings`."""

    class ItsMapFile(DriverMapFile):
        """The file of a map whose driver is this class."""

        def build(self, path: Path) -> DriverMap:
            return self.with_driver(path, driver)

    return LinkKind(settings=settings, map_file=ItsMapFile, link=_LINK)
