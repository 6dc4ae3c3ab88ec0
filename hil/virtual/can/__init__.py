"""The bench's CAN links."""

import sys

from hil.links.can.config import CanConfig
from hil.virtual.can.slcan import SlcanServer
from hil.virtual.can.socketcand import SocketcandServer
from hil.virtual.mirror import Server
from hil.virtual.network import Network
from hil.virtual.spec import HOST


def serve_can(network: Network, config: CanConfig, *, real_time: bool, own_port: bool) -> Server:
    """Serve a CAN link. `own_port` takes the port that it names on 127.0.0.1, not a free one."""
    if real_time and config.interface == "slcan" and sys.platform != "win32":
        return SlcanServer(network, config)
    port = 0
    if own_port and config.options.get("host") in (HOST, "localhost"):
        port = config.options.get("port", 0)
        if not isinstance(port, int) or not 0 <= port <= 65535:
            raise config.error(f"{port!r} is not a port", "port")
    return SocketcandServer(network, config, real_time=real_time, port=port)
