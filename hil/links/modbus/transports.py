"""What carries a request to a device and its reply back. Modbus TCP is pymodbus's own client."""

from __future__ import annotations

import socket
import time
from collections.abc import Callable
from typing import Protocol

from pymodbus.client import ModbusTcpClient
from pymodbus.exceptions import ConnectionException, ModbusException
from pymodbus.pdu import ModbusPDU

from hil.links.base import describe
from hil.links.modbus.config import ModbusConfig
from hil.links.modbus.messages import BadReplyError

Trace = Callable[[bool, bytes], None]
"""Told of all bytes, and whether they were sent."""

_MOST_UNASKED_BYTES = 4096


class Transport(Protocol):
    def open(self) -> None:
        """Or raise an OSError."""

    def exchange(self, request: ModbusPDU) -> ModbusPDU:
        """Open if need be, and never send a write twice. Raises BadReplyError or OSError."""

    def distrust(self, request: ModbusPDU) -> None:
        """The exchange failed. Its true reply, if it comes, must not be taken for a later one's."""

    def close(self) -> None: ...


class Pause:
    """Keeps the line quiet between one exchange and the next."""

    def __init__(self, pause_s: float) -> None:
        self._pause_s = pause_s
        self._free_s = 0.0

    def __enter__(self) -> None:
        if (left_s := self._free_s - time.perf_counter()) > 0:
            time.sleep(left_s)

    def __exit__(self, *exception: object) -> None:
        self._free_s = time.perf_counter() + self._pause_s


def connect(config: ModbusConfig) -> socket.socket:
    connection = socket.create_connection((config.host, config.port), config.timeout_s)
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return connection


class TcpTransport:
    def __init__(self, config: ModbusConfig, trace: Trace) -> None:
        assert config.host is not None
        self._config = config
        self._trace = trace
        self._pause = Pause(config.pause_s)
        self._silent = f"no valid reply within {config.timeout_s:g} s"
        self._deadline_s = 0.0
        self._client = ModbusTcpClient(
            config.host,
            port=config.port,
            timeout=config.timeout_s,
            retries=0,
            trace_packet=self._on_packet,
        )

    def open(self) -> None:
        if self._client.socket is None:
            # The client's own connect() only logs why it failed.
            self._client.socket = connect(self._config)

    def exchange(self, request: ModbusPDU) -> ModbusPDU:
        with self._pause:
            self.open()
            try:
                reply: ModbusPDU = self._client.execute(False, request)
            except ConnectionException:
                raise BadReplyError("the device closed the connection") from None
            except ModbusException as error:
                cause = describe(error)
                raise BadReplyError(self._silent if "No response" in cause else cause) from None
        return reply

    def distrust(self, request: ModbusPDU) -> None:
        self.close()

    def close(self) -> None:
        self._client.close()  # type: ignore[no-untyped-call]

    def _on_packet(self, sending: bool, data: bytes) -> bytes:
        self._trace(sending, data)
        if sending:
            self._deadline_s = time.monotonic() + self._config.timeout_s
        # pymodbus waits for as long as any bytes keep coming.
        elif time.monotonic() > self._deadline_s + self._config.timeout_s:
            raise BadReplyError(self._silent)
        elif len(data) > _MOST_UNASKED_BYTES:
            raise BadReplyError("the device floods the link with bytes that are no reply")
        return data
