"""A CAN link as a rig file describes it."""

from __future__ import annotations

from typing import Any

from pydantic import ConfigDict, Field, field_validator

from hil.files import nearest
from hil.links.kinds import LinkSettings


class CanConfig(LinkSettings):
    """A CAN link's keys. The others are the interface's own, which `bus_settings` checks."""

    model_config = ConfigDict(extra="allow")

    interface: str | None = None
    channel: int | str | None = None
    timeout_s: float = Field(default=2.5, gt=0, le=600)

    @field_validator("interface")
    @classmethod
    def _known_to_python_can(cls, interface: str | None) -> str | None:
        from can import VALID_INTERFACES

        if interface is not None and interface not in VALID_INTERFACES:
            hint = nearest(interface, VALID_INTERFACES)
            raise ValueError(f"python-can has no interface {interface!r}; {hint}")
        return interface

    @property
    def options(self) -> dict[str, Any]:
        return dict(self.model_extra or {})

    @property
    def address(self) -> str:
        options = self.options
        server = f" at {options['host']}:{options.get('port')}" if "host" in options else ""
        channel = "" if self.channel is None else f" {self.channel}"
        return f"{self.interface}{channel}{server}"
