"""The computations, each beside another library's, after checking that both agree."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from pathlib import Path

import cantools
import numpy as np
import thevenin

from benchmarks.timing import WORKSPACE, Row, best_s, faster, measured
from hil.battery import model
from hil.battery.cell import load_cell
from hil.battery.grading import grade_cells
from hil.battery.pack import Pack
from hil.estimators import EMULATED, Measurements, track
from hil.importers.captures import decode_capture, read_capture
from hil.quantities.maps import load_map
from hil.replay.population import measure_population
from hil.rig.rig import load_rig
from validation.grading import scikit_fuzzy_scores
from validation.peers import filterpy_states, linear_cell, thevenin_of

LEAF = {
    "current_a": ("x1DB", "LB_Current"),
    "voltage_v": ("x1DB", "LB_Total_Voltage"),
    "soc_pct": ("x55B", "LB_SOC"),
}


def pack_step() -> Row:
    cell, loads = linear_cell(), np.repeat([0.5, 1.2, 0.0, -0.5], 100).tolist()
    peer = thevenin_of(cell)

    def theirs() -> float:
        state = thevenin.TransientState(soc=0.6, T_cell=298.15, hyst=0.0, eta_j=np.zeros(2))
        for c_rate in loads:
            state = peer.take_step(state, c_rate * cell.capacity_ah, 1.0)
        return state.voltage

    def ours(pack: Pack) -> float:
        state, one_c_a = pack.rested(60, 25), pack.rated_capacity_ah
        for c_rate in loads:
            state = pack.step(state, c_rate * one_c_a, 1.0)
        return state.cell_voltage_v[0]

    assert abs(ours(Pack.build(cell, 200, 3)) - theirs()) < 1e-4
    # Timed on the rig's own cell, which has more to it than the one that both can model.
    rack = load_rig(WORKSPACE / "rigs/virtual-ess.yaml").pack(0)
    ours_s, theirs_s = best_s(lambda: ours(rack)) / len(loads), best_s(theirs) / len(loads)
    return faster("One step of the 200S3P pack", ours_s, "`thevenin`, one cell", theirs_s, 10)


def aekf() -> Row:
    cell, current_a = linear_cell(), np.r_[0, np.tile(np.repeat([15.0, 0, -10, 2], 50), 40)]
    time_s, temperature_c = np.arange(len(current_a), dtype=float), np.full(len(current_a), 25.0)
    signals = time_s, current_a, temperature_c
    voltage_v = model.simulate(cell.params, model.rested(90.0), *signals, 0.9, 1.2)[0]
    log = Measurements(time_s, current_a, voltage_v[:, None], temperature_c)
    soc_pct = track(cell, log, tuning=EMULATED).cell_soc_pct[:, 0]
    assert np.abs(soc_pct - filterpy_states(log, EMULATED)[:, 0]).max() < 1e-4
    ours_s = best_s(lambda: track(cell, log, tuning=EMULATED), 20) / len(time_s)
    theirs_s = best_s(lambda: filterpy_states(log, EMULATED), 3) / len(time_s)
    return faster("AEKF, per sample", ours_s, "`filterpy`", theirs_s, 50)


def decoding() -> Row:
    dbc = measured("devices/dbc/leaf-EV-can_AZE0.dbc")
    frames = read_capture(measured("devices/captures/leaf-24kwh-powerup.log.gz"))
    with tempfile.TemporaryDirectory() as folder:
        signals = ", ".join(f"{q}: {{signal: {'.'.join(name)}}}" for q, name in LEAF.items())
        Path(folder, "leaf.yaml").write_text(f"dbc: '{dbc}'\nsignals: {{{signals}}}", "utf-8")
        leaf = load_map(Path(folder, "leaf.yaml"))
    database = cantools.database.load_file(dbc)
    messages = {m.frame_id: m for m in database.messages if m.name in ("x1DB", "x55B")}
    raw = list(zip(frames.identifier.tolist(), map(bytes, frames.data[:, :8]), strict=True))

    def theirs() -> list[dict[str, float]]:
        return [messages[n].decode(data, decode_choices=False) for n, data in raw if n in messages]

    ours, decoded = decode_capture(frames, leaf).signals, theirs()
    for quantity, (_, name) in LEAF.items():
        assert np.allclose(ours[quantity].values, [each[name] for each in decoded if name in each])
    work = f"Decoding {len(decoded):,} mapped frames of {len(raw):,}"
    return faster(
        work, best_s(lambda: decode_capture(frames, leaf)), "`cantools`", best_s(theirs), 20
    )


def grading() -> Row:
    cells = measure_population(load_cell(WORKSPACE / "rigs/cells/samsung-inr21700-30t.yaml"), 1516)
    inputs = cells.capacity_ah, cells.ocv_v
    scores = scikit_fuzzy_scores(*inputs, high_is_good=True)
    assert np.abs(grade_cells(*inputs).score - scores).max() < 0.01 * np.ptp(scores)
    theirs_s = best_s(lambda: scikit_fuzzy_scores(*inputs, high_is_good=True), 3)
    return faster(
        "Grading 1,516 cells", best_s(lambda: grade_cells(*inputs)), "`scikit-fuzzy`", theirs_s, 20
    )


def rows() -> Iterator[Row]:
    for benchmark in (pack_step, aekf, decoding, grading):
        yield benchmark()
