"""CAN and Modbus: bytes to named, time-stamped values and back."""

from collections.abc import Callable

from hil.links.base import Device, Link, Sample
from hil.links.config import LinkConfig

__all__ = ["Device", "Link", "Sample", "open_link"]


def open_link(name: str, config: LinkConfig, now_s: Callable[[], float]) -> Link:
    """Connect, or raise a `LinkError` within seconds. `now_s` stamps every sample."""
    # The bus libraries are slow to import, and a rig may use only one.
    if config.can is not None:
        from hil.links.can.link import CanLink

        return CanLink(name, config.can, now_s)
    if config.driver is not None:
        from hil.links.driver.link import DriverLink

        return DriverLink(name, config, now_s)
    from hil.links.modbus.link import ModbusLink

    assert config.modbus is not None
    return ModbusLink(name, config.modbus, now_s)
