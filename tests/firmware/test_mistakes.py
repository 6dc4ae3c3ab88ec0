"""A firmware that does not fit the protocol gets a message that names the mistake."""

import re

import numpy as np
import pytest

from hil import InputError, Outcome, RigError
from hil.rig.opening import RunOptions
from hil.rig.rig import load_rig


def refused(desk, firmware, told, **changes):
    with pytest.raises(InputError, match=told):
        desk.open(firmware, **changes).play()


@pytest.mark.parametrize(
    ("parts", "told"),
    [
        ({"declarations": "#define hil_save hil_store"}, "has no symbol hil_save"),
        ({"text": "void hil_step(void) {}"}, "no symbol hil_abi_version; build it with hil_firm"),
        ({"text": "unsigned hil_abi_version = 2;"}, "ABI version 2 .* has version 1"),
        ({"declarations": "void OS_Tick(void);", "step": "OS_Tick()"}, "undefined symbol: OS_Tick"),
        ({"power_on": 'return "no such cell"'}, "hil_power_on refuses: no such cell"),
        ({"power_on": "setup->period_s = 100"}, "period_s is 100.0; give 1e-05 to 60 seconds"),
        ({"step": 'hil_report(out, "soh", 1)'}, "reports 'soh', .* did you mean 'soh_pct'"),
        ({"step": "hil_report_cell(out, 3, 1)"}, "4 values of cell_voltage_v, and the pack has 12"),
        ({"step": "hil_frame f = {0}; hil_send(out, &f)"}, "needs level: frames"),
        ({"step": "hil_frame f = {0, 0x800}; hil_send(out, &f)"}, "0x800, .* set is_extended"),
        ({"step": "hil_frame f = {.size = 200}; hil_send(out, &f)"}, "with 200 bytes"),
    ],
)
def test_a_library(desk, parts, told):
    refused(desk, desk.library(**parts), rf"the firmware \S+own0.so: .*{told}")


def test_a_librarys_options(desk):
    firmware = desk.library(power_on='hil_option_number(setup, "gain", 1)')
    refused(desk, firmware | {"options": {"gian": 2}}, "does not ask for the option gian")
    refused(desk, firmware | {"options": {"gain": "2,5"}}, "gain as a number, not '2,5'")


@pytest.mark.parametrize(
    ("head", "told"),
    [
        (b"\x7fELF\1\1" + bytes(12) + b"\x28\0", r"built for ARM \(32-bit ELF\), and this Python"),
        (b"MZ" + bytes(58) + b"\x40\0\0\0PE\0\0\x4c\x01", r"built for x86 \(Windows\)"),
        (b"", "cannot be loaded"),
    ],
)
def test_a_library_for_another_machine(desk, head, told):
    (desk.folder / "other.so").write_bytes(head.ljust(200, b"\0"))
    refused(desk, {"firmware": "../firmware/other.so"}, told)


@pytest.mark.parametrize(
    ("body", "told"),
    [
        ("def step(:", r"cannot be imported.*SyntaxError.*line 6"),
        ("import no_such_module", "imported, at line 6: ModuleNotFoundError"),
        ("save = None", r"needs a method save\(self\)"),
        ("def step(self, sensed): ...", r"needs a method step\(self, dt_s, sensed\)"),
        ("def __init__(self, memory): ...", "unexpected keyword argument 'capacity_ah'"),
        ("def step(self, *_): return 71.5", "step returns 71.5; return a dict"),
        ("def step(self, *_): return {'soc_pct': '71'}", "soc_pct as '71', which is not a number"),
        ("def step(self, *_): return {'frames': [1]}", "sends 1, which is not a hil.CanFrame"),
    ],
)
def test_a_class(desk, body, told):
    refused(desk, desk.python(body), told)


def test_a_nan_is_named_whether_it_comes_at_the_start_or_later(desk):
    firmware = desk.library(step='if (sensed->current_a > 10) hil_report(out, "soc_pct", NAN)')
    assert np.isnan(desk.open(firmware).play().reported.soc_pct.values[:10]).all()
    with pytest.raises(RigError, match=r"no valid SOC.*The firmware reports NaN for soc_pct\."):
        desk.open(desk.library(step='hil_report(out, "soc_pct", NAN)')).play()
    desk.edit_map(lambda bms_map: bms_map["signals"]["soc_pct"].pop("invalid"))
    rig = desk.open(firmware)
    ((outcome, message),) = rig.findings(rig.play())
    assert outcome is Outcome.FAILED
    assert "reported NaN for soc_pct, for which example-counter.yaml has no 'invalid'" in message


@pytest.mark.parametrize(
    ("section", "told"),
    [
        ({"firmware": "gauge.py"}, "name the class too, as in gauge.py:Gauge"),
        ({"firmware": "gauge.c"}, "is not FILE.py:Class, module:Class, a .so"),
        ({"firmware": "gauge.so"}, "there is no file .*gauge.so; has it been built?"),
        ({"firmware": "a.so", "make": "foxbms"}, "make: is for a shipped make"),
        ({"options": {"a": 1}}, "options: is for a firmware of your own"),
        ({"firmware": "a.so", "variables": {"a": "b"}}, "variables: is for an FMU"),
        ({"firmware": "a.fmu", "level": "frames"}, "an FMU has signals only"),
    ],
)
def test_the_rig_file_with_its_line(desk, section, told):
    path = desk.rig_file(section)
    with pytest.raises(InputError, match=rf"{re.escape(path.name)}, line \d+: .*{told}"):
        RunOptions().check(load_rig(path))


def test_what_does_not_go_with_a_firmware_of_ones_own(desk):
    firmware = desk.python("pass")
    with pytest.raises(InputError, match="--defect cannot change"):
        RunOptions(defect="soc-bias").check(load_rig(desk.rig_file(firmware)))
    with pytest.raises(InputError, match="frames are CAN frames, and the BMS is on modbus"):
        desk.open(firmware | {"level": "frames"}, "virtual-ess")
    refused(
        desk, firmware | {"firmware": "../firmware/counter.py:counter"}, "did you mean 'Counter'"
    )


def test_a_hardware_rig_runs_without_the_build_that_it_names(desk):
    rig = load_rig(desk.rig_file({"firmware": "missing.so"}, virtual=None))
    RunOptions().check(rig)
    assert rig.file.virtual_bms.firmware == "missing.so"
