"""Derive tables.h from the measured Samsung INR21700-30T logs.

Usage: python make_tables.py FOLDER_OF_LOGS

The cell model is an open-circuit voltage (OCV), a series resistance and two RC pairs. The time
constants are fixed, which makes the resistances a linear least-squares fit.
"""

import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import nnls
from scipy.signal import lfilter

Array = NDArray[np.float64]

OCV_STEP_PERCENT = 2
SOC_POINTS_PERCENT = [0, 3, 6, 10, 15, 20, 30, 45, 60, 80, 100]
PREFIX_BY_TEMPERATURE_C = {
    -20: "cold/n20c",
    -10: "cold/n10c",
    0: "0c",
    10: "10c",
    25: "25c",
    40: "40c",
}
TEMPERATURE_POINTS_C = list(PREFIX_BY_TEMPERATURE_C)
FAST_TAU_S = 10
SLOW_TAU_S = 120
PULSE_S = 10
# Ties neighbouring SOC points together, which also fills those that no log reaches.
SMOOTHING_A = 4.0


class Log(NamedTuple):
    time_s: Array
    current_a: Array  # discharge is positive, unlike in the files
    voltage_v: Array
    temperature_c: Array
    discharged_ah: Array


def read_log(path: Path) -> Log:
    if not path.is_file():
        sys.exit(f"make_tables.py: missing log {path}")
    time_s, current_a, voltage_v, temperature_c, ah = np.loadtxt(path, delimiter=",", skiprows=1).T
    return Log(time_s, -current_a, voltage_v, temperature_c, -ah)


def derive_ocv_v(log: Log) -> Array:
    """Average the two C/20 branches, so that their resistive drops cancel."""
    soc = np.arange(0, 101, OCV_STEP_PERCENT) / 100
    branches_v = []
    for branch in (log.current_a > 0.1, log.current_a < -0.1):
        ah = log.discharged_ah[branch]
        branch_soc = (ah.max() - ah) / np.ptp(ah)  # the branches count different totals
        order = np.argsort(branch_soc, kind="stable")
        branches_v.append(np.interp(soc, branch_soc[order], log.voltage_v[branch][order]))
    return np.mean(branches_v, axis=0)


def average_by_second(log: Log) -> tuple[Log, NDArray[np.bool_]]:
    """Return one-second means, as the gauge takes them, and which seconds hold a sample."""
    resets = np.flatnonzero(np.abs(np.diff(log.discharged_ah)) > 1)  # a recharge follows
    seconds = int(log.time_s[resets[0] if resets.size else -1])
    rows = np.searchsorted(log.time_s, (np.arange(seconds * 10) + 0.5) / 10)
    means = Log(*(column[rows].reshape(seconds, 10).mean(axis=1) for column in log))
    return means, np.isin(np.arange(seconds), log.time_s.astype(int))


def interpolation_weights(values: Array, points: list[int]) -> Array:
    return np.column_stack([np.interp(values, points, unit) for unit in np.eye(len(points))])


def settled_fraction(time_s: float, tau_s: float) -> float:
    return float(1 - np.exp(-time_s / tau_s))


def build_equations(logs: list[Log], ocv_v: Array, capacity_ah: float) -> Array:
    """Return the weighted equations of one set point: resistance terms, then the voltage drop."""
    blocks, offset_blocks = [], []
    for raw_log in logs:
        log, is_sampled = average_by_second(raw_log)
        currents_a = [log.current_a]
        for tau_s in (FAST_TAU_S, SLOW_TAU_S):
            step = settled_fraction(1, tau_s)
            currents_a.append(lfilter([step], [1, step - 1], log.current_a))
        branch_a = np.column_stack(currents_a)[is_sampled]
        soc_percent = 100 * (1 - log.discharged_ah[is_sampled] / capacity_ah)
        by_soc = interpolation_weights(soc_percent, SOC_POINTS_PERCENT)
        by_temperature = interpolation_weights(log.temperature_c[is_sampled], TEMPERATURE_POINTS_C)
        terms = np.einsum("nt,ns,nb->ntsb", by_temperature, by_soc, branch_a)
        rested_v = np.interp(soc_percent, np.arange(0, 101, OCV_STEP_PERCENT), ocv_v)
        drop_v = rested_v - log.voltage_v[is_sampled]
        # Without this the few 36 A pulses would decide the whole fit.
        weight = 1 / np.sqrt(1 + np.abs(branch_a[:, :1]) / 3)
        blocks.append(weight * np.column_stack([terms.reshape(len(drop_v), -1), drop_v]))
        offset_blocks.append(weight * by_soc)
    # Hysteresis and ageing shift the OCV between set points. That must not pass for resistance.
    equations, offsets = np.vstack(blocks), np.vstack(offset_blocks)
    return equations - offsets @ np.linalg.lstsq(offsets, equations, rcond=1e-6)[0]


def fit_resistances_ohm(equations: Array) -> Array:
    """Return resistances indexed by temperature, SOC and branch (series, fast, slow)."""
    shape = (len(TEMPERATURE_POINTS_C), len(SOC_POINTS_PERCENT), 3)
    unknowns = np.eye(np.prod(shape)).reshape(*shape, -1)
    smoothing = SMOOTHING_A * np.diff(unknowns, axis=1).reshape(-1, unknowns.shape[-1])
    system = np.vstack([equations, np.pad(smoothing, ((0, 0), (0, 1)))])
    triangle = np.linalg.qr(system, mode="r")  # the same problem in far fewer rows
    resistances_ohm = nnls(triangle[:, :-1], triangle[:, -1])[0].reshape(shape)
    # Below the last pulses the fit is a guess. Near empty, resistance only ever rises.
    knee = SOC_POINTS_PERCENT.index(15)
    resistances_ohm[:, knee::-1] = np.maximum.accumulate(resistances_ohm[:, knee::-1], axis=1)
    # Nor does it fall in the cold.
    return np.maximum.accumulate(resistances_ohm[::-1], axis=0)[::-1]


def join_integers(values: Array | list[int]) -> str:
    return ", ".join(str(round(value)) for value in values)


def format_header(capacity_ah: float, ocv_v: Array, resistances_ohm: Array) -> str:
    lines = [
        "/* Written by `python make_tables.py FOLDER_OF_LOGS`. Do not edit.",
        ' * Derived from P. Kollmeyer and M. Skells, "Samsung INR21700 30T 3Ah Li-ion Battery',
        ' * Data", Mendeley Data, doi:10.17632/9xyvy2njj3.2, CC BY 4.0. */',
        "#ifndef TABLES_H\n#define TABLES_H\n\n#include <stdint.h>\n",
        f"#define NEW_CAPACITY_MAH {round(capacity_ah * 1000)}",
        f"#define OCV_STEP_PPM {OCV_STEP_PERCENT * 10_000}",
        f"#define OCV_POINTS {len(ocv_v)}",
        f"#define SOC_POINTS {len(SOC_POINTS_PERCENT)}",
        f"#define TEMPERATURE_POINTS {len(TEMPERATURE_POINTS_C)}",
        f"#define PULSE_S {PULSE_S}",
        "\n/* Each RC pair's time constant, and how far it settles in a second and in a pulse. */",
    ]
    for name, tau_s in (("FAST", FAST_TAU_S), ("SLOW", SLOW_TAU_S)):
        lines.append(f"#define {name}_TAU_MS {tau_s * 1000}")
        for span, span_s in (("SECOND", 1), ("PULSE", PULSE_S)):
            settled_ppm = round(1e6 * settled_fraction(span_s, tau_s))
            lines.append(f"#define {name}_{span}_PPM {settled_ppm}")
    lines.append("\nstatic const int32_t OCV_UV[OCV_POINTS] = {")
    rounded_uv = np.round(ocv_v * 1e6, -2)
    lines += [f"    {join_integers(rounded_uv[i : i + 10])}," for i in range(0, len(ocv_v), 10)]
    lines += [
        "};\n\nstatic const int32_t SOC_POINTS_PPM[SOC_POINTS] = {",
        f"    {join_integers([percent * 10_000 for percent in SOC_POINTS_PERCENT])},",
        "};\n\nstatic const int32_t TEMPERATURE_POINTS_MC[TEMPERATURE_POINTS] = {",
        f"    {join_integers([celsius * 1000 for celsius in TEMPERATURE_POINTS_C])},",
        "};",
    ]
    for branch, name in enumerate(("SERIES", "FAST", "SLOW")):
        lines.append(f"\nstatic const int32_t {name}_UOHM[TEMPERATURE_POINTS][SOC_POINTS] = {{")
        table_uohm = np.round(resistances_ohm[:, :, branch] * 1e6, -2)
        lines += [f"    {{{join_integers(row)}}}," for row in table_uohm]
        lines.append("};")
    return "\n".join([*lines, "\n#endif\n"])


def main() -> None:
    if len(sys.argv) != 2:
        sys.exit("usage: python make_tables.py FOLDER_OF_LOGS")
    folder = Path(sys.argv[1])
    slow_log = read_log(folder / "25c_ocv_c20.csv.gz")
    capacity_ah = float(slow_log.discharged_ah.max())
    ocv_v = derive_ocv_v(slow_log)
    equations = []
    for prefix in PREFIX_BY_TEMPERATURE_C.values():
        # Pulses show the fast response; only a sustained load shows the slow one.
        logs = [read_log(folder / f"{prefix}_{test}.csv.gz") for test in ("hppc", "cc_1c")]
        equations.append(build_equations(logs, ocv_v, capacity_ah))
    header = format_header(capacity_ah, ocv_v, fit_resistances_ohm(np.vstack(equations)))
    Path(__file__).with_name("tables.h").write_text(header, encoding="utf-8")


if __name__ == "__main__":
    main()
