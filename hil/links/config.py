"""A link as a rig file describes it. A virtual rig may leave the addresses out."""

from __future__ import annotations

from typing import Any, Literal, Self

from pydantic import model_validator

from hil.files import FileModel
from hil.links.can.config import CanConfig
from hil.links.modbus.config import ModbusConfig

LinkKind = Literal["can", "modbus", "driver"]


class LinkConfig(FileModel):
    can: CanConfig | None = None
    modbus: ModbusConfig | None = None
    driver: dict[str, Any] | None = None
    """The arguments of the Python class that the device's map names."""

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if sum(part is not None for part in (self.can, self.modbus, self.driver)) != 1:
            raise ValueError(
                "needs exactly one of 'can: {...}', 'modbus: {...}' and 'driver: {...}'"
            )
        return self

    @property
    def kind(self) -> LinkKind:
        return "can" if self.can is not None else "modbus" if self.driver is None else "driver"

    @property
    def address(self) -> str:
        if self.driver is not None:
            return ", ".join(f"{key} {value}" for key, value in sorted(self.driver.items()))
        config = self.can or self.modbus
        assert config is not None
        return config.address
