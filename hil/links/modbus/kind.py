"""Modbus, as an entry in the table of link kinds."""

from hil.links.kinds import LinkKind
from hil.links.modbus.config import ModbusConfig
from hil.links.modbus.map_file import ModbusMapFile

MODBUS = LinkKind(
    settings=ModbusConfig,
    map_file=ModbusMapFile,
    link="hil.links.modbus.link:ModbusLink",
    virtual_server="hil.virtual.modbus:serve_modbus",
    claims=lambda _: True,
)
