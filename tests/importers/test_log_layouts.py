"""One made-up test, written as each maker's layouts are described, must read the same."""

import re

import pytest

from tests.importers.made_up_log import (
    BASE,
    CURRENT_A,
    IN_AH,
    OUT_AH,
    STEP,
    STEP_S,
    TIME_S,
    TIMED,
    VOLTAGE_V,
    assert_is_the_test,
    clock,
    states,
    text,
    wall,
)


def nested(time_header, times, more_header="", more=("",) * 24):
    lines = [
        "Cycle ID,Cap_Chg(mAh),Cap_DChg(mAh)",
        ",Step ID,Step Name,Step Time(h:min:s.ms),Start Vol(mV)",
        f",,Record ID,{time_header},Vol(mV),Cur(mA){more_header}",
        "1,25,41",
    ]
    for n, step in enumerate(STEP):
        if n % 6 == 0:
            lines.append(f",{step},{states('Rest', 'CC_Chg', 'CC_DChg')[n]},0:01:00.000,3700")
        lines.append(
            f",,{n},\t{times[n]},{1000 * VOLTAGE_V[n]},{abs(1000 * CURRENT_A[n])}{more[n]}"
        )
    return "\n".join(lines) + "\n"


LAYOUTS = {
    "maccor unsigned": "Today's Date\t03/28/2022\n\n"
    + text(
        {
            "Rec#": STEP,
            "Cyc#": STEP,
            "Step": STEP,
            "TestTime": clock(TIME_S, "  1d {h}:{m:02}:{s:02}.5"),
            "StepTime": clock(STEP_S, "0d {h}:{m:02}:{s:02}"),
            "mAmps": abs(1000 * CURRENT_A),
            "Volts": VOLTAGE_V,
            "State": [*states("R", "C", "D")[:-1], "O"],
        },
        "\t",
    ),
    "maccor minutes": text(
        {
            "Test (Min)": TIME_S / 60,
            "Step (Min)": STEP_S / 60,
            "Amps": abs(CURRENT_A),
            "Volts": VOLTAGE_V,
            "MD": states("R", "C", "D"),
        }
    ),
    "maccor no units": text(
        {
            "Rec": STEP,
            "Cycle C": STEP,
            "Step": STEP,
            "Test Time (sec)": TIME_S,
            "Current": -CURRENT_A,
            "Voltage": VOLTAGE_V,
            "DPT Time": wall("%d-%b-%y %I:%M:%S %p"),
        }
    ),
    "neware nested": nested("Time(H:M:S:ms)", clock(STEP_S, "{h}:{m:02}:{s:02}:000")),
    "neware nested, dated": nested("Time(h:min:s.ms)", clock(STEP_S), ",Realtime", wall(",%F %T")),
    "neware detail": text(
        {
            "Status": states("Rest", "CCCV_Chg", "CC DChg"),
            "Cur(µA)": -1e6 * CURRENT_A,
            "Voltage(V)": VOLTAGE_V,
            "Relative Time(h:min:s.ms)": clock(STEP_S),
            "Absolute Time": wall("%F %T"),
        }
    ),
    "arbin units": text(
        {"Step_Time(s)": STEP_S, "Test_Time(s)": TIME_S, **BASE, "dV/dt(V/s)": STEP}
    ),
    "biologic": "EC-Lab ASCII FILE\nNb header lines : 4\n\n"
    + text(
        {
            "mode": STEP,
            "time/s": TIME_S,
            "control/mA": STEP,
            "Ewe/V": VOLTAGE_V,
            "<I>/mA": -1000 * CURRENT_A,
        },
        "\t",
    ).replace(".", ","),
    "biologic dated": text(
        {
            "time/s": wall("%m/%d/%Y %T.000"),
            "step time/s": STEP_S,
            "Ewe/V": STEP,
            "Ecell/V": VOLTAGE_V,
            "I/mA": -1000 * CURRENT_A,
        },
        "\t",
    ),
    "basytec spaces": "~Resultfile, with time and current\n"
    + text(
        {
            "~Time[h]": TIME_S / 3600,
            "t-Step[h]": STEP_S / 3600,
            "U[V]": VOLTAGE_V,
            "I[A]": -CURRENT_A,
        },
        " ",
    ),
    "bitrode": text(
        {'"Total Time, S"': TIME_S, '"Current, A"': -CURRENT_A, '"Voltage, V"': VOLTAGE_V}
    ),
    "bitrode old": text(
        {
            "Total Time": clock(TIME_S, '="{h}:{m:02}:{s:02}.0"'),
            "Loop Counter #1": STEP,
            "Current": -CURRENT_A,
            "Voltage": VOLTAGE_V,
        }
    ),
    "digatron": text(
        {
            "Step Duration#s": STEP_S,
            "Program Duration#s": TIME_S,
            "Current#A": -CURRENT_A,
            "Voltage#V": VOLTAGE_V,
        }
    ),
    "bdf": text(
        {"Test Time / ms": 1000 * TIME_S, "Current / A": -CURRENT_A, "Voltage / V": VOLTAGE_V}
    ),
    "units row": text(
        {"t": ["min", *TIME_S / 60], "I": ["mA", *1000 * CURRENT_A], "U": ["mV", *1000 * VOLTAGE_V]}
    ),
    "counters": text(
        {
            **TIMED,
            **BASE,
            "Current (A)": abs(CURRENT_A),
            "Charge Capacity (Ah)": IN_AH,
            "Discharge Capacity (Ah)": OUT_AH,
        }
    ),
    "physics": text(
        {
            "Time": TIME_S / 60,
            "Date Time": wall("%F %T"),
            "Current": 1000 * CURRENT_A,
            "Voltage": 1000 * VOLTAGE_V,
            "Power (W)": CURRENT_A * VOLTAGE_V,
        }
    ),
    "korean": text(
        {
            "시간(초)": TIME_S,
            "전류(A)": abs(CURRENT_A),
            "전압(V)": VOLTAGE_V,
            "상태": states("휴지", "충전", "방전"),
        }
    ).encode("cp949"),
    "grouped": text(
        {
            **TIMED,
            "Current (mA)": [f'"{1000 * i:,.0f}"' for i in CURRENT_A],
            "Voltage (V)": VOLTAGE_V,
        }
    ),
    "units in cells": text({**TIMED, **BASE, "Voltage (V)": [f"{v} V" for v in VOLTAGE_V]}),
    "date beside time": text({"Date": wall("%d.%m.%Y"), "Time": wall("%T"), **BASE}),
    "time of day": text({"Time": wall("%T"), **BASE}),
    "unix": text({"timestamp": 1.7e9 + TIME_S, **BASE}),
    "excel days": text({"Date": 45000 + TIME_S / 86400, **BASE}),
    "maccor days": text({"Test Time": clock(TIME_S, ":1:{h:02}:{m:02}:{s:02}"), **BASE}),
    "neware padded": re.sub(r"\t?([^,\n]+)", r'"\t\1"', nested("Time", clock(STEP_S))),
    "neware padded, bare": re.sub(r"\t?([^,\n]+)", r"\t\1", nested("Time", clock(STEP_S))),
    "neware chinese": nested("时间", clock(STEP_S))
    .replace("Step ID,Step Name,Step Time", "工步号,工步类型,工步时间")
    .replace("Vol(mV),Cur(mA)", "电压(mV),电流(mA)")
    .encode("gbk"),
    "micro through cp1252": text(
        {**TIMED, "Current (ÂµA)": 1e6 * CURRENT_A, "Voltage (V)": VOLTAGE_V}
    ),
    "digatron seconds": text(
        {"Prog Time": ["[ss.xxx]", *TIME_S], "Amps": ["", *CURRENT_A], "Volts": ["", *VOLTAGE_V]}
    ),
    "digatron clock": text({"Prog Time [hh:mm:ss.xxx]": clock(TIME_S), **BASE}),
    "bitrode seconds": text(
        {
            "Total Time": TIME_S,
            "Loop Counter #1": STEP,
            "Instantaneous Amps": abs(CURRENT_A),
            "Instantaneous Volts": VOLTAGE_V,
            "Mode": states("REST", "LCHR", "LRDCH"),
        }
    ),
    "arbin database": text(
        {"Data_Point": STEP, "Test_Time": TIME_S, "Step_ID": STEP, "Cycle_ID": STEP, **BASE}
    ),
    "basytec spaces, dated": text(
        {
            "~Time[s]": TIME_S,
            "DateTime": wall("%d.%m.%Y %T"),
            "Line": STEP,
            "U[V]": VOLTAGE_V,
            "I[A]": -CURRENT_A,
        },
        " ",
    ).replace("\n", " \n"),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_each_layout_gives_the_same_test(read, name):
    assert_is_the_test(read(LAYOUTS[name]))
