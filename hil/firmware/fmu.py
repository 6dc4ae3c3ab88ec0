"""A firmware that is a co-simulation FMU of FMI 2 or 3, run through FMPy."""

from __future__ import annotations

import pickle
import zipfile
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import pairwise
from pathlib import Path
from statistics import fmean
from typing import Any

from hil.errors import InputError, nearest
from hil.firmware.abi import COMMANDS
from hil.firmware.adapter import FLAGS, FirmwareAdapter
from hil.firmware.architecture import check_architecture
from hil.firmware.fmu_variables import Variable, variables_of
from hil.firmware.protocol import CELLS, CanFrame, Sensed
from hil.firmware.source import Source

_SAVED = "saved_"
_REPORTED = "reported_"


def _was_heard(command: str, sensed: Sensed) -> float:
    return float(command in sensed.heard)


def _in_parts(cells_c: Sequence[float], parts: int) -> list[float]:
    """The mean of each part of the pack, for an input that has another size than it."""
    firsts = [part * len(cells_c) // parts for part in range(parts + 1)]
    return [fmean(cells_c[first : max(end, first + 1)]) for first, end in pairwise(firsts)]


_INPUTS: dict[str, Callable[[Sensed], Any]] = {
    "current_a": lambda sensed: sensed.current_a,
    CELLS: lambda sensed: sensed.cell_voltage_v,
    "temperature_c": lambda sensed: sensed.temperature_c,
    "min_temperature_c": lambda sensed: min(sensed.temperature_c),
    "max_temperature_c": lambda sensed: max(sensed.temperature_c),
    "voltage_v": lambda sensed: sum(sensed.cell_voltage_v),
    "min_cell_voltage_v": lambda sensed: min(sensed.cell_voltage_v),
    "mean_cell_voltage_v": lambda sensed: fmean(sensed.cell_voltage_v),
    "max_cell_voltage_v": lambda sensed: max(sensed.cell_voltage_v),
    "link_voltage_v": lambda sensed: sensed.link_voltage_v,
    "charge_ah": lambda sensed: sensed.charge_ah,
    "energy_wh": lambda sensed: sensed.energy_wh,
    "written_soc_pct": lambda sensed: sensed.written_soc_pct,
    **{name: partial(_was_heard, name) for name in COMMANDS},
}
_FOR_ONE_STEP = {"written_soc_pct": float("nan"), **dict.fromkeys(COMMANDS, 0.0)}


class FmuAdapter(FirmwareAdapter):
    """Sets an FMU's inputs, steps it and reads its outputs, all by their names."""

    def __init__(self, source: Source, folder: Path) -> None:
        """Load the FMU. It is unpacked into `folder`, unless an earlier power-on has done that."""
        self._source = source
        self._description, self._instance = _load(source, folder)
        self._variables = variables_of(self._description)
        self._inputs: dict[str, Variable] = {}
        self._outputs: dict[str, Variable] = {}
        self._saved: dict[str, Variable] = {}
        self._bind()
        self._to_clear: list[tuple[Variable, float]] = []
        self._time_s = 0.0

    def power_on(self, memory: bytes) -> float | None:
        instance = self._instance
        instance.instantiate()
        for name, value in self._source.options.items():
            parameter, values = self._parameter(name), value if isinstance(value, list) else [value]
            are_numbers = all(isinstance(each, int | float) for each in values)
            if len(values) != parameter.size or (parameter.is_number and not are_numbers):
                wanted = f"{parameter.size} of type {parameter.type}"
                raise InputError(f"the option {name} is {value!r}, but its parameter is {wanted}")
            parameter.set(instance, values)
        for name, values in (pickle.loads(memory) if memory else {}).items():
            self._parameter(name).set(instance, values)
        if self._description.fmiVersion == "2.0":
            instance.setupExperiment(startTime=0.0)
        instance.enterInitializationMode()
        instance.exitInitializationMode()
        experiment = self._description.defaultExperiment
        step_s = self._description.coSimulation.fixedInternalStepSize or (
            experiment and experiment.stepSize
        )
        return float(step_s) if step_s else None

    def present(self, sensed: Sensed) -> None:
        for name, variable in self._inputs.items():
            value = _INPUTS[name](sensed)
            if name == "temperature_c":
                value = _in_parts(value, variable.size)
            is_array = name in (CELLS, "temperature_c")
            variable.set(self._instance, value if is_array else [value] * variable.size)
            if name in _FOR_ONE_STEP:
                self._to_clear.append((variable, _FOR_ONE_STEP[name]))

    def step(self, time_s: float, dt_s: float, frames: Sequence[CanFrame]) -> Sequence[CanFrame]:
        ended = self._instance.doStep(self._time_s, dt_s)
        # FMI 3 asks for the end in a flag, and FMI 2 in a status that FMPy raises.
        if isinstance(ended, tuple) and ended[1]:
            raise RuntimeError("fmi3DoStep asks to terminate the simulation")
        self._time_s = time_s
        while self._to_clear:
            variable, value = self._to_clear.pop()
            variable.set(self._instance, [value] * variable.size)
        return ()

    def flags(self) -> Mapping[str, float | None]:
        return {name: self._value(name) for name in FLAGS if name in self._outputs}

    def values(self) -> dict[str, Any]:
        return {name: self._value(name) for name in self._outputs}

    def save(self) -> bytes:
        saved = {name: variable.get(self._instance) for name, variable in self._saved.items()}
        self._instance.terminate()
        return pickle.dumps(saved)

    def _value(self, name: str) -> Any:
        values = self._outputs[name].get(self._instance)
        return values if name == CELLS else float(values[0])

    def _bind(self) -> None:
        """Give each input and output its part. `variables` renames, and lets others lie unused."""
        renamed, cells = self._source.variables, self._source.cell_count
        by_name = {n: v for n, v in self._variables.items() if v.causality in ("input", "output")}
        for name, own in renamed.items():
            if own not in self._variables:
                hint = nearest(own, by_name)
                raise InputError(f"variables.{name}: it has no variable {own!r}; {hint}")
        named = {n: v for n, v in by_name.items() if n not in renamed.values()}
        for name, variable in (named | {n: self._variables[renamed[n]] for n in renamed}).items():
            if variable.causality == "input" and name in _INPUTS:
                sizes = {CELLS: cells, "temperature_c": None}
                self._inputs[name] = variable.require("input", sizes.get(name, 1))
            elif variable.causality == "input" and (name in renamed or not renamed):
                raise InputError(
                    f"the bench has no input {name!r}; {nearest(name, _INPUTS)} "
                    "virtual_bms.variables can give the FMU's own names"
                )
            elif variable.causality != "input" and name.startswith(_SAVED):
                self._parameter(name.removeprefix(_SAVED))
                self._saved[name.removeprefix(_SAVED)] = variable
            elif variable.causality != "input":
                quantity = name.removeprefix(_REPORTED)
                if name in renamed or not renamed or quantity in self._source.quantities:
                    size = cells if quantity == CELLS else 1
                    self._outputs[quantity] = variable.require(variable.causality, size)
        if not self._inputs:
            raise InputError(f"it has none of the bench's inputs: {', '.join(_INPUTS)}")

    def _parameter(self, name: str) -> Variable:
        parameters = {n: v for n, v in self._variables.items() if v.causality == "parameter"}
        if name not in parameters:
            raise InputError(f"it has no parameter {name!r}; {nearest(name, parameters)}")
        return parameters[name]


def _load(source: Source, folder: Path) -> tuple[Any, Any]:
    """The model description, and the library with no instance yet."""
    try:
        import fmpy
        from fmpy.fmi2 import FMU2Slave
        from fmpy.fmi3 import FMU3Slave
    except ImportError:
        raise InputError("an FMU needs FMPy: install bms-hil with its extra, [fmu]") from None
    assert source.path
    try:
        if not folder.exists():
            with zipfile.ZipFile(source.path) as zipped:
                zipped.extractall(folder)
        description = fmpy.read_model_description(folder, validate=False)
    except Exception as error:  # FMPy raises bare exceptions.
        raise InputError(f"it is not an FMU: {error}".replace(f"{folder}/", "")) from None
    is_fmi2 = description.fmiVersion == "2.0"
    if description.fmiVersion.startswith("1") or description.coSimulation is None:
        raise InputError("it is not for co-simulation in FMI 2 or 3; export it as that")
    identifier = description.coSimulation.modelIdentifier
    platform = fmpy.platform if is_fmi2 else fmpy.platform_tuple
    binary = folder / "binaries" / platform / f"{identifier}{fmpy.sharedLibraryExtension}"
    if not binary.is_file():
        others = ", ".join(sorted(each.name for each in folder.glob("binaries/*"))) or "none"
        raise InputError(f"it has no binaries/{platform}/{binary.name}; its platforms are {others}")
    check_architecture(binary)
    try:
        instance = (FMU2Slave if is_fmi2 else FMU3Slave)(
            guid=description.guid,
            modelIdentifier=identifier,
            unzipDirectory=str(folder),
        )
    except Exception as error:
        raise InputError(f"it cannot be loaded: {error}".replace(f"{folder}/", "")) from None
    return description, instance
