"""What a firmware is given, when it is called, and what a power cycle keeps."""

import ctypes
import json

import numpy as np
import pytest

from hil import InconclusiveError, assert_follows
from hil.firmware import abi
from hil.firmware.makes import MAKES
from hil.firmware.printed import Printed
from hil.rig.bench import shipped_make
from hil.rig.rig import load_rig


def without_forget(bms_map):
    del bms_map["steps"]["forget"]


@pytest.mark.parametrize(
    ("period_s", "tick_s", "steps"), [(0.01, 1, 1200), (0.3, 1, 40), (3, 0.5, 4), (None, 2, 6)]
)
def test_the_task_keeps_its_own_period_whatever_the_tick(desk, period_s, tick_s, steps):
    firmware = desk.python(f"""
        period_s = {period_s}
        def step(self, dt_s, sensed):
            if sensed.current_a > 10:
                print(dt_s, sensed.time_s)
            return super().step(dt_s, sensed)
    """)
    run = desk.open(firmware, tick_s=tick_s).play([{"current_a": 20, "duration_s": 12}])
    dt_s, time_s = np.loadtxt([line for line in desk.printed(run) if "power" not in line]).T
    assert dt_s.tolist() == [period_s or tick_s] * steps
    assert np.diff(time_s) == pytest.approx(dt_s[1:])


def test_a_library_gets_its_inputs_options_and_commands(desk):
    firmware = desk.library(
        power_on="""setup->period_s = 0.25;
            printf("%g %s %g %u\\n", hil_option_number(setup, "gain", 0),
                hil_option_text(setup, "mode", ""), hil_option_number(setup, "unset", 7),
                setup->cell_count)""",
        step="""if (sensed->commands) printf("commands %u\\n", sensed->commands);
            hil_report(out, "current_a", sensed->current_a);
            hil_report(out, "voltage_v", sensed->link_voltage_v);
            for (uint32_t n = 0; n < sensed->cell_count; n++)
                hil_report_cell(out, n, sensed->cell_voltage_v[n]);
            hil_report(out, "i_max_a", sensed->temperature_c[11]);
            hil_report(out, "i_max_charge_a", 100 * sensed->charge_ah)""",
    )
    rig = desk.open(firmware | {"options": {"gain": 1.5, "mode": "eco"}}, "virtual-foxbms")
    run = rig.play([{"current_a": 36, "duration_s": 10}], temperature_c=12)
    assert desk.printed(run)[0] == "1.5 eco 7 12"
    assert {"commands 1", "commands 2"} == set(desk.printed(run)[1:])
    assert rig.findings(run) == []
    assert run.reported.cell_voltage_v.values == pytest.approx(run.cell_voltage_v[1:], abs=0.003)
    assert run.reported.i_max_a.values == pytest.approx(12, abs=0.25)
    assert run.reported.i_max_charge_a.values == pytest.approx(np.arange(1, 11), abs=0.25)


def test_the_structures_match_the_header_in_c_and_cpp(desk):
    pairs = {"option": abi.HilOption, "setup": abi.HilSetup, "frame": abi.HilFrame}
    pairs |= {"sensed": abi.HilSensed, "outputs": abi.HilOutputs}
    claims = [f"HIL_ABI_VERSION == {abi.VERSION}"]
    claims += [f"HIL_{name.upper()} == {bit}" for name, bit in abi.COMMANDS.items()]
    for name, kind in pairs.items():
        claims.append(f"sizeof(hil_{name}) == {ctypes.sizeof(kind)}")
        claims += [
            f"offsetof(hil_{name}, {field}) == {getattr(kind, field).offset}"
            for field, _ in kind._fields_
        ]
    lines = ["#include <assert.h>", "#include <stddef.h>", '#include "hil_firmware.h"']
    (desk.folder / "abi.c").write_text(
        "\n".join(lines + [f'static_assert({c}, "");' for c in claims])
    )
    for language in ("c", "c++"):
        strict = ("-Wall", "-Wextra", "-Wpedantic", "-Werror", "-fsyntax-only")
        assert desk.run("cc", *strict, "-x", language, "abi.c") == ""


def static_library(desk):
    return desk.library(
        declarations="static int starts, stored;",
        power_on="""stored = setup->memory_size ? setup->memory[0] : 0;
            printf("start %d, memory %d\\n", ++starts, stored)""",
        save="memory[0] = stored + 1; return 1",
    )


def static_class(desk):
    return desk.python("""
        starts = 0
        def __init__(self, memory, capacity_ah):
            Own.starts += 1
            self.capacity_ah, self.soc_pct, self.power_ons = capacity_ah, None, int(memory or 0) + 1
            print(f"start {Own.starts}, memory {self.power_ons - 1}")
    """)


@pytest.mark.parametrize("write", [static_library, static_class])
def test_a_reset_clears_static_state_and_keeps_the_memory_until_forget(desk, write):
    firmware = write(desk)
    forgetting = desk.open(firmware)
    assert [desk.printed(forgetting.play())[-1] for _ in range(2)] == ["start 1, memory 0"] * 2
    desk.edit_map(without_forget)
    keeping = desk.open(firmware)
    assert [desk.printed(keeping.play())[-1] for _ in range(2)] == [
        "start 1, memory 1",
        "start 1, memory 2",
    ]


def test_a_shipped_make_is_a_class_like_any_other(desk):
    """Named as a user's firmware it gives the same SOC, but for its own noisy sensors."""
    make = shipped_make(load_rig(desk.lab.folder / "rigs/virtual-ev.yaml"))
    options = json.loads(json.dumps(make.options, default=float))
    named = {"firmware": f"{MAKES['generic'].__module__}:Generic", "options": options}
    own, shipped = (desk.open(section, "virtual-ev").play() for section in (named, None))
    for name in ("soc_pct", "i_max_a"):
        assert own.reported[name].values == pytest.approx(shipped.reported[name].values, abs=0.1)


def test_options_larger_than_a_pipe_s_buffer_arrive_whole(desk):
    firmware = desk.python("""
        def __init__(self, setup, table, **options):
            super().__init__(setup, **options)
            print(len(table))
    """)
    firmware["options"]["table"] = "x" * 500_000
    assert desk.printed(desk.open(firmware).play())[-1] == "500000"


def test_what_a_gauge_leaves_out_is_sent_for_it_and_never_passes(desk):
    rig = desk.open(desk.python("pass"), "virtual-foxbms", ready_timeout_s=3)
    run = rig.play(soc_pct=50)
    assert run.reported.connected.values.all()
    assert set(run.info.stood_in) == set(rig.rig.bms_map.signals) - {"soc_pct"}
    for name in ("current_a", "min_cell_voltage_v"):
        assert run.reported[name].values == pytest.approx(run.presented[name].values[1:], abs=0.1)
        with pytest.raises(InconclusiveError, match=f"firmware does not report {name}"):
            assert_follows(run.reported[name], run.presented[name], 1)


def test_a_value_holds_until_it_is_replaced_and_none_stops_it(desk):
    firmware = desk.python("""
        def step(self, dt_s, sensed):
            if sensed.current_a > 25:
                return {"soc_pct": None}
            return {} if sensed.current_a > 10 else super().step(dt_s, sensed)
    """)
    run = desk.open(firmware).play([{"current_a": a, "duration_s": 3} for a in (20, 30)])
    assert run.reported.soc_pct.time_s.tolist() == [1, 2, 3]
    assert np.ptp(run.reported.soc_pct.values) == 0


def test_contactors_that_open_for_one_step_of_a_tick_are_a_trip(desk):
    firmware = desk.python("""
        period_s, loaded_s = 0.1, 0
        def step(self, dt_s, sensed):
            self.loaded_s += dt_s * (sensed.current_a > 10)
            return super().step(dt_s, sensed) | {"connected": not 3.25 < self.loaded_s < 3.35}
    """)
    run = desk.open(firmware, "virtual-foxbms").play(soc_pct=50)
    assert run.trip.last_connected_s == 3


def test_of_a_flood_of_output_the_start_and_the_end_are_kept():
    printed = Printed()
    with printed.file:
        for tick in range(100):
            printed.file.write(b"".join(b"%d.%d\n" % (tick, line) for line in range(100)))
            printed.collect(tick)
        printed.file.write(b"caf\xe9, unfinished")
        printed.collect(100, is_last=True)
    lines = printed.take()
    assert (len(lines), lines[0], lines[-1]) == (2501, (0, "0.0"), (100, "caf\ufffd, unfinished"))
    assert lines[500][1] == "(7,501 lines are left out)"
    assert printed.take() == []
