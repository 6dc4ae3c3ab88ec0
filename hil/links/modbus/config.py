"""A Modbus link as a rig file describes it."""

from __future__ import annotations

from typing import Literal, Self

from pydantic import Field, PositiveInt, model_validator

from hil.links.kinds import LinkSettings


class ModbusConfig(LinkSettings):
    """A Modbus link's keys."""

    host: str | None = None
    port: int = Field(default=502, ge=0, le=65535)
    framing: Literal["tcp", "rtu"] | None = None
    serial: str | None = None
    baudrate: PositiveInt = 19200
    parity: Literal["N", "E", "O"] = "N"
    stopbits: Literal[1, 2] = 1
    pause_s: float = Field(default=0, ge=0, le=60)
    """From each reply to the next request."""
    timeout_s: float = Field(default=2.5, gt=0, le=600)
    retries: int = Field(default=2, ge=0, le=10)
    """How often a read is sent again. A write never is."""

    @model_validator(mode="after")
    def _one_line(self) -> Self:
        if self.serial is not None and self.host is not None:
            raise ValueError("takes 'host' or 'serial', not both")
        if self.serial is not None and self.framing == "tcp":
            raise ValueError("a serial port carries RTU frames, so 'framing' cannot be tcp")
        return self

    @property
    def address(self) -> str:
        if self.serial is not None:
            return f"Modbus RTU on {self.serial} at {self.baudrate} 8{self.parity}{self.stopbits}"
        protocol = "RTU over TCP" if self.framing == "rtu" else "TCP"
        return f"Modbus {protocol} at {self.host}:{self.port}"
