"""What carries a request to a device and its reply back. Modbus TCP is pymodbus's own client."""

from __future__ import annotations

import select
import socket
import time
from collections.abc import Callable
from typing import Protocol

from pymodbus.client import ModbusTcpClient
from pymodbus.exceptions import ConnectionException, ModbusException
from pymodbus.pdu import ModbusPDU

from hil.links.base import describe
from hil.links.modbus.config import ModbusConfig
from hil.links.modbus.messages import BadReplyError, DroppedError, SilenceError

Trace = Callable[[bool, bytes], None]
"""Told of all bytes, and whether they were sent."""

_MOST_UNASKED_BYTES = 4096


class Transport(Protocol):
    """Carries a Modbus request to a device, and its reply back."""

    def open(self) -> None:
        """Connect, or raise an OSError."""

    def exchange(self, request: ModbusPDU, timeout_s: float, *, is_patient: bool) -> ModbusPDU:
        """Open if need be, and send the request once. Raises BadReplyError or OSError.

        Unless `is_patient`, it may give up sooner on a reply that is much later than usual.
        """

    def distrust(self) -> None:
        """Note a failed exchange, so that its late reply is not taken for a later one's."""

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


def connect(config: ModbusConfig, timeout_s: float) -> socket.socket:
    connection = socket.create_connection((config.host, config.port), timeout_s)
    connection.settimeout(config.timeout_s)
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return connection


class TcpTransport:
    """A `Transport` for Modbus TCP, over pymodbus's client."""

    def __init__(self, config: ModbusConfig, trace: Trace) -> None:
        assert config.host is not None
        self._config = config
        self._trace = trace
        self._pause = Pause(config.pause_s)
        self._timeout_s = config.timeout_s
        self._deadline_s = 0.0
        self._client = ModbusTcpClient(
            config.host,
            port=config.port,
            timeout=config.timeout_s,
            retries=0,
            trace_packet=self._on_packet,
        )

    def open(self) -> None:
        # Nothing comes unasked but the end of a connection that the device has dropped.
        if self._client.socket is not None and select.select([self._client.socket], [], [], 0)[0]:
            self.close()
        if self._client.socket is None:
            # The client's own connect() only logs why it failed.
            self._client.socket = connect(self._config, self._timeout_s)

    def exchange(self, request: ModbusPDU, timeout_s: float, *, is_patient: bool) -> ModbusPDU:
        self._timeout_s = timeout_s
        self._client.comm_params.timeout_connect = timeout_s
        with self._pause:
            self.open()
            try:
                reply: ModbusPDU = self._client.execute(False, request)
            except (ConnectionException, ConnectionError):
                raise DroppedError("the device closed the connection") from None
            except ModbusException as error:
                cause = describe(error)
                raise self._silence() if "No response" in cause else BadReplyError(cause) from None
        return reply

    def distrust(self) -> None:
        self.close()

    def close(self) -> None:
        self._client.close()  # type: ignore[no-untyped-call]

    def _silence(self) -> SilenceError:
        return SilenceError(f"no valid reply within {self._timeout_s:.3g} s")

    def _on_packet(self, sending: bool, data: bytes) -> bytes:
        self._trace(sending, data)
        if sending:
            self._deadline_s = time.monotonic() + self._timeout_s
        # pymodbus waits for as long as any bytes keep coming.
        elif time.monotonic() > self._deadline_s + self._timeout_s:
            raise self._silence()
        elif len(data) > _MOST_UNASKED_BYTES:
            raise BadReplyError("the device floods the link with bytes that are no reply")
        return data
