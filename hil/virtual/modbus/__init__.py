"""The bench's Modbus links."""

import sys
from typing import Any

from hil.links.modbus.config import ModbusConfig
from hil.virtual.mirror import Server
from hil.virtual.modbus.peers import RtuPeer, TcpPeer
from hil.virtual.modbus.server import ModbusServer
from hil.virtual.network import Network, Pty
from hil.virtual.spec import HOST


def serve_modbus(
    network: Network, config: ModbusConfig, *, real_time: bool, own_port: bool
) -> Server:
    """Serve a Modbus link. `own_port` takes the port that it names on 127.0.0.1, not a free one."""
    server = ModbusServer()
    link: dict[str, Any] = {"timeout_s": config.timeout_s}
    if real_time:
        link["pause_s"] = config.pause_s
    if real_time and config.serial is not None and sys.platform != "win32":
        line = Pty()
        RtuPeer(network, line, server)
        # A pseudo-terminal has no parity.
        link |= {"serial": line.path, "baudrate": config.baudrate}
    else:
        rtu = real_time and (config.framing == "rtu" or config.serial is not None)
        peer = RtuPeer if rtu else TcpPeer
        named = own_port and config.host in (HOST, "localhost")
        wanted = config.port if named and "port" in config.model_fields_set else 0
        port = network.listen(lambda connection: peer(network, connection, server), wanted)
        link |= {"host": HOST, "port": port} | ({"framing": "rtu"} if rtu else {})
    server.reached_by = {"modbus": link}
    return server
