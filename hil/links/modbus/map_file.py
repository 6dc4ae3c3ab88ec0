"""The file of a Modbus map."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

from pydantic import Field, PositiveFloat

from hil.files import FileModel
from hil.links.device_map import DeviceStep, DeviceSteps
from hil.links.entries import Form, StepSpec, StepsSection
from hil.links.map_file import MapFile
from hil.links.modbus.device_map import LAST_UNIT, ModbusMap, Periodic
from hil.links.modbus.entries import Defaults, ModbusSpec, WriteSpec
from hil.links.modbus.registers import MOST_READ, Register


class ModbusStep(StepSpec):
    """One step of a Modbus map: a write or a wait."""

    write: WriteSpec | None = None

    def build(self, top: Defaults) -> DeviceStep:
        return (
            DeviceStep(wait_s=self.wait_s)
            if self.write is None
            else DeviceStep(self.write.build(top))
        )


class ControlSpec(FileModel):
    """One write under `take_control` in a Modbus map."""

    write: WriteSpec


class ModbusPeriodicSpec(FileModel):
    """One entry under `periodic` in a Modbus map."""

    write: WriteSpec
    period_s: PositiveFloat
    increment: bool = False

    def build(self, top: Defaults) -> Periodic:
        write = self.write.build(top)
        coding = write.register.coding
        if self.increment and (coding.is_float or coding.signed):
            raise self.error("only a coil, a u16 or a u32 can count", "increment")
        return Periodic(write, self.period_s, self.increment)


class ModbusMapFile(Defaults, MapFile[ModbusSpec]):
    """The file of a Modbus map."""

    max_gap: int | None = Field(default=None, ge=0, le=MOST_READ)
    poll_s: PositiveFloat | None = None
    take_control: tuple[ControlSpec, ...] = ()
    steps: StepsSection[ModbusStep] = Field(default_factory=dict)
    periodic: tuple[ModbusPeriodicSpec, ...] = ()

    def build(self, path: Path) -> ModbusMap:
        if self.channels and self.unit + self.channels - 1 > LAST_UNIT:
            raise self.error(f"the channels run past the last unit, {LAST_UNIT}", "channels")
        if self.channels and self.sunspec:
            raise self.error("a SunSpec device is one unit, so it has no 'channels'", "channels")
        if self.address_unit == "byte" and self.sunspec:
            raise self.error("a SunSpec device numbers registers, not bytes", "address_unit")
        signals, setpoints = self.readings, self.setpoints
        steps = DeviceSteps(
            {name: [step.build(self) for step in steps] for name, steps in self.steps.items()}
        )
        # A model has no holes, and a value must come in one reply with its scale factor.
        entries = signals.values()
        usual_gap = MOST_READ if all(entry.point for entry in entries) else 0
        return ModbusMap(
            path=path,
            signals=signals,
            setpoints=setpoints,
            steps=steps,
            signal_registers=self._registers(signals, written=False),
            setpoint_registers=self._registers(setpoints, written=True),
            unit=self.unit,
            take_control=[each.write.build(self) for each in self.take_control],
            periodic=[each.build(self) for each in self.periodic],
            channels=self.channels,
            max_gap=usual_gap if self.max_gap is None else self.max_gap,
            poll_s=self.poll_s,
            sunspec=self.sunspec_model,
            address_step=self.address_step,
        )

    def _registers(
        self, specs: Mapping[str, ModbusSpec], *, written: bool
    ) -> dict[str, list[Register]]:
        found = {name: spec.registers(name, self, written=written) for name, spec in specs.items()}
        owners: dict[object, str] = {}
        for name, registers in found.items():
            for register in filter(None, (r for each in registers for r in (each, each.sink))):
                for address in register.addresses:
                    place = (register.bank, register.in_model, address, register.mask)
                    owner = owners.setdefault(place, name)
                    if owner != name and not _may_share(specs[name].form, specs[owner].form):
                        cause = f"{name} and {owner} both use register {address}"
                        raise specs[name].error(cause, "register")
        return found


def _may_share(one: Form, other: Form) -> bool:
    return (one.is_flag and other.is_flag) or one.is_extra or other.is_extra
