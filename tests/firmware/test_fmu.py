"""An FMU of FMI 3 with names of its own, and FMUs that do not fit. The manual's test has FMI 2."""

import sys
import zipfile
from pathlib import Path

import pytest

from hil import InputError, Outcome

fmpy = pytest.importorskip("fmpy")
pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="it builds a .so")

DESCRIPTION = """<?xml version="1.0" encoding="UTF-8"?>
<fmiModelDescription fmiVersion="3.0" modelName="counter" instantiationToken="x">
  <CoSimulation modelIdentifier="counter" fixedInternalStepSize="0.5"/>
  <ModelVariables>
    <Float64 name="time" valueReference="0" causality="independent"/>
    <Float64 name="cell_voltage_v" valueReference="1" causality="input" start="0">
      <Dimension start="12"/></Float64>
    <Float32 name="I_pack" valueReference="2" causality="input" start="0"/>
    <Float32 name="capacity_ah" valueReference="3" causality="parameter" variability="fixed"
      start="1"/>
    <Float32 name="SOC" valueReference="4" causality="output"/>
    <Float32 name="debug" valueReference="5" causality="output"/>
    <Binary name="memory" valueReference="6" causality="parameter" variability="fixed">
      <Start value="00"/></Binary>
    <Binary name="saved_memory" valueReference="7" causality="output"/>
  </ModelVariables>
  <ModelStructure/>
</fmiModelDescription>
"""
NAMES = {"current_a": "I_pack", "soc_pct": "SOC"}


@pytest.fixture
def fmu(desk):
    from fmpy.fmi3 import FMU3Slave

    source = Path(__file__).with_name("fmi3_counter.c")
    rest = [n for n in dir(FMU3Slave) if n.startswith("fmi3") and f"{n}(" not in source.read_text()]
    (desk.folder / "rest.c").write_text("".join(f"int {n}(void) {{ return 0; }}\n" for n in rest))
    headers = Path(fmpy.__file__).with_name("c-code")
    desk.run("cc", "-shared", "-fPIC", f"-I{headers}", "-o", "counter.so", source, "rest.c")

    def pack(description=DESCRIPTION, platform=fmpy.platform_tuple, **section):
        with zipfile.ZipFile(desk.folder / "counter.fmu", "w") as zipped:
            zipped.writestr("modelDescription.xml", description)
            zipped.write(desk.folder / "counter.so", f"binaries/{platform}/counter.so")
        options = {"capacity_ah": 10}
        return {
            "firmware": "../firmware/counter.fmu",
            "options": options,
            "variables": NAMES,
        } | section

    return pack


def test_it_counts_keeps_its_memory_and_fails_on_an_error(desk, fmu):
    desk.edit_map(lambda bms_map: bms_map["steps"].pop("forget"))
    rig = desk.open(fmu())
    run = rig.play([{"current_a": 36, "duration_s": 11}], 50)
    assert run.reported.soc_pct.values[0] - run.reported.soc_pct.values[-1] == pytest.approx(
        1, 0.02
    )
    assert desk.printed(run) == ["power-on 1", "power-on 2"]
    ((outcome, message),) = rig.findings(rig.play([{"current_a": 60, "duration_s": 2}], 50))
    assert outcome is Outcome.FAILED
    assert "fmi3DoStep failed with status 3" in message
    assert "At 0.5 s" in message


def test_an_fmu_that_does_not_fit_is_told_why(desk, fmu):
    mistakes = {
        "no input 'I_pack'.* virtual_bms.variables": {"variables": {}},
        "variables.soc_pct: it has no variable 'Soc'; did you mean 'SOC'": {
            "variables": {"soc_pct": "Soc"}
        },
        "no parameter 'capacity'; did you mean 'capacity_ah'": {"options": {"capacity": 9}},
        "has 16 elements, and must have 12": {"description": DESCRIPTION.replace('"12"', '"16"')},
        "not for co-simulation": {
            "description": DESCRIPTION.replace("CoSimulation", "ModelExchange")
        },
        "it is not an FMU": {"description": "<"},
        "no binaries/.*counter.so; its platforms are x86-windows": {"platform": "x86-windows"},
    }
    for told, mistake in mistakes.items():
        with pytest.raises(InputError, match=told):
            desk.open(fmu(**mistake)).play(soc_pct=50)
