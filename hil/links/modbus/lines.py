"""The byte streams that carry RTU frames: a serial port, or a socket to a serial server."""

from __future__ import annotations

import os
import select
import time
from typing import Protocol

import serial  # type: ignore[import-untyped]

from hil.links.modbus.config import ModbusConfig
from hil.links.modbus.transports import connect

_SERIAL_POLL_S = 0.02


class Line(Protocol):
    """A byte stream that carries RTU frames. Every failure is an OSError."""

    def write(self, data: bytes) -> None: ...

    def read(self, wait_s: float) -> bytes:
        """What has come, as soon as there is any; nothing once the time is up."""

    def close(self) -> None: ...


class SerialLine:
    """A `Line` over a serial port."""

    def __init__(self, config: ModbusConfig) -> None:
        try:
            self._port = serial.Serial(
                config.serial,
                config.baudrate,
                parity=config.parity,
                stopbits=config.stopbits,
                # Changing it later would set the whole port up again.
                timeout=_SERIAL_POLL_S,
                write_timeout=config.timeout_s,
                exclusive=True,
            )
        except serial.SerialException as error:
            if "lock" in str(error):
                raise OSError("another program has the port") from None
            raise OSError(os.strerror(error.errno) if error.errno else str(error)) from None
        except Exception as error:  # ValueError, or termios.error where there is such a thing.
            raise OSError(f"the port refuses these settings: {error}") from None

    def write(self, data: bytes) -> None:
        self._port.write(data)

    def read(self, wait_s: float) -> bytes:
        deadline_s = time.monotonic() + wait_s
        data: bytes = self._port.read(self._port.in_waiting)
        while not data and time.monotonic() < deadline_s:
            data = self._port.read(1)
        return data

    def close(self) -> None:
        self._port.close()


class SocketLine:
    """A `Line` over a TCP connection to a serial server."""

    def __init__(self, config: ModbusConfig, timeout_s: float) -> None:
        self._socket = connect(config, timeout_s)

    def write(self, data: bytes) -> None:
        self._socket.sendall(data)

    def read(self, wait_s: float) -> bytes:
        if not select.select([self._socket], [], [], wait_s)[0]:
            return b""
        if not (data := self._socket.recv(4096)):
            raise ConnectionError("the device closed the connection")
        return data

    def close(self) -> None:
        self._socket.close()
