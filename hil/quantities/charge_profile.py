"""SOH from the charge profile, for a recording of `nasa-cccv` cycles.

A model only knows the cell that it was trained on, so one is trained for each recording, on
simulated ageing runs of its nominal cell. They fade at random, and owe nothing to the recording.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Literal

import numpy as np

from hil.arrays import Floats
from hil.battery.cell import Cell
from hil.battery.pack import Pack
from hil.core.recording import Recording
from hil.errors import InputError
from hil.estimators import soh
from hil.profiles import Profile, load_profile
from hil.profiles.drive import simulate

_KINDS: tuple[Literal["charge", "discharge"], ...] = ("charge", "discharge")
_RUNS, _CYCLES, _TICK_S = 3, 12, 20.0
_MEAN_FADE_PCT, _GREATEST_FADE_PCT = 1.5, 5.0
# Below any cell, so that the whole of each discharge counts.
_WHOLE_DISCHARGE_V = 0.1


def soh_after_each_discharge(
    run: Recording, cell: Cell, temperature_c: Floats
) -> tuple[Floats, Floats]:
    """At each tick, the SOH predicted for the latest discharge, and its uncertainty.

    `cell` is one nominal series group. The first discharge is taken as 100 %.
    """
    steps = _cycle_steps(
        [(span.name, run.index_at(span.start_s), run.index_at(span.end_s)) for span in run.steps],
        run.time_s,
        run.presented.current_a.values,
        run.cell_voltage_v,
        temperature_c,
    )
    discharges = [step for step in steps if step.kind == "discharge"]
    if len(discharges) < 2:
        raise InputError("SOH from the charge profile needs two or more cycles of nasa-cccv")
    model, fade_share = _trained(cell, float(np.median(temperature_c)))
    found = soh.predict(model, steps)
    first_ah = soh.counted_capacity_ah(discharges[0], _WHOLE_DISCHARGE_V)
    soh_pct = 100 - fade_share * 100 * (1 - found.capacity_ah / first_ah)
    latest = np.searchsorted(found.step_index, np.arange(len(run.time_s)), side="right")
    uncertainty_pct = 100 * found.uncertainty_ah / first_ah
    return np.r_[np.nan, soh_pct][latest], np.r_[np.nan, uncertainty_pct][latest]


def _trained(cell: Cell, temperature_c: float) -> tuple[soh.SohModel, float]:
    """The model, and the share of a discharge's loss that is capacity. The rest is resistance."""
    random, cycle = np.random.default_rng(0), load_profile("nasa-cccv").steps
    pack, runs, shares = Pack.build(cell, 1, 1), [], []
    for _ in range(_RUNS):
        fades_pct = np.minimum(random.exponential(_MEAN_FADE_PCT, _CYCLES), _GREATEST_FADE_PCT)
        cycles = [{"repeat": 1, "fade_pct": fade, "steps": cycle} for fade in fades_pct]
        played = simulate(
            pack,
            pack.rested(50, temperature_c),
            Profile.from_steps("ageing", cycles),
            rated_current_a=2 * cell.capacity_ah,
            tick_s=_TICK_S,
        )
        ends = np.flatnonzero(np.diff(played.step_index, append=-1)).tolist()
        spans = zip(played.step_names, [0, *ends[:-1]], ends, strict=True)
        signals = played.time_s, played.current_a, played.cell_voltage_v
        runs.append(_cycle_steps(spans, *signals, np.full(len(played.time_s), temperature_c)))
        first_ah, last_ah = (soh.counted_capacity_ah(runs[-1][n], 0.0) for n in (1, -1))
        shares.append(fades_pct[1:].sum() / (100 - fades_pct[0]) / (1 - last_ah / first_ah))
    return soh.train(runs, cut_off_v=_WHOLE_DISCHARGE_V), float(np.mean(shares))


def _cycle_steps(
    spans: Iterable[tuple[str, int, int]],
    time_s: Floats,
    current_a: Floats,
    cell_voltage_v: Floats,
    temperature_c: Floats,
) -> list[soh.CycleStep]:
    """Each is numbered by its first row, and has the voltage of the cell that ends it."""
    voltage_v = {"charge": cell_voltage_v.max(axis=1), "discharge": cell_voltage_v.min(axis=1)}
    return [
        soh.CycleStep(
            before + 1,
            kind,
            *(
                c[before + 1 : last + 1]
                for c in (time_s, current_a, voltage_v[kind], temperature_c)
            ),
        )
        for name, before, last in spans
        for kind in _KINDS
        if name == kind
    ]
