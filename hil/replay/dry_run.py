"""A recording of a profile on the model alone, with no rig and no BMS."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from itertools import groupby
from pathlib import Path

import numpy as np

from hil.arrays import Floats
from hil.battery.pack import Pack
from hil.core.recording import PlayedStep, Recording, Signals
from hil.core.signal import Signal
from hil.errors import RigError
from hil.profiles import Profile
from hil.profiles.drive import Drive
from hil.profiles.tick import Tick
from hil.replay.header import run_fields, run_info
from hil.replay.request import Request
from hil.rig.opening import RunOptions
from hil.rig.rig import Rig

_TICK_S = 1.0


def dry_run(rig: Rig, request: Request) -> Recording | None:
    """One cell's part of the replay, as far as that does not depend on the BMS, or else None."""
    if not isinstance(request.profile, Profile) or request.conditions.obey_limits:
        return None
    tick_s = rig.tick_s if request.profile.needs else max(rig.tick_s, _TICK_S)
    pack, start, drive = request.staged(rig, 0, tick_s)
    assert isinstance(drive, Drive)
    ticks = [Tick(start, -1, "", False, False, drive.soh_pct)]
    # It ends at a step that draws what the BMS reports.
    with suppress(RigError):
        ticks.extend(iter(lambda: drive.tick({}), None))
    time_s: Floats = tick_s * np.arange(len(ticks), dtype=np.float64)
    # The weakest group stands for the pack, since the references take long on many.
    weakest = int(np.argmin(ticks[-1].state.cell_voltage_v))
    factors = pack.capacity_factor[[weakest]], pack.resistance_factor[[weakest]]
    group = Pack(pack.cell, factors[0], factors[1], 0 * factors[0], pack.soh_pct)
    cell_v = np.array([tick.state.cell_voltage_v[weakest] for tick in ticks])
    soc_pct = np.array([tick.state.group_soc_pct[weakest] for tick in ticks])
    current_a = np.array([tick.state.current_a for tick in ticks])
    error_a = np.array([tick.sensor_error_a for tick in ticks])
    celsius = np.array([tick.state.cell_temperature_c[weakest] for tick in ticks])
    health = np.array([tick.soh_pct for tick in ticks]) / ticks[0].soh_pct
    asked = replace(request.conditions, initial_soc_pct=float(np.clip(soc_pct[0], 0, 100)))
    fields = run_fields(rig, RunOptions())
    info = run_info(fields, rig, Request(request.profile, asked), group, start, tick_s, time_s[-1])

    def signals(**columns: Floats) -> Signals:
        return Signals("a dry run", {name: Signal(name, time_s, columns[name]) for name in columns})

    return Recording(
        path=Path(),
        info=info,
        time_s=time_s,
        cell_voltage_v=cell_v[:, None],
        presented=signals(
            current_a=current_a + error_a,
            temperature_c=celsius,
            voltage_v=np.array([tick.state.voltage_v for tick in ticks]) / pack.series,
        ),
        truth=signals(
            current_a=current_a,
            soc_pct=soc_pct,
            soh_pct=100 * health * group.capacity_ah / group.rated_capacity_ah,
            min_cell_voltage_v=cell_v,
            temperature_c=celsius,
            sensor_error_a=error_a,
        ),
        reported=signals(**dict.fromkeys(info.signals, np.full_like(time_s, math.nan))),
        steps=_steps(ticks, tick_s),
    )


def _steps(ticks: list[Tick], tick_s: float) -> tuple[PlayedStep, ...]:
    steps, end_s = [], 0.0
    for _, each in groupby(ticks[1:], key=lambda tick: tick.step_index):
        own = list(each)
        start_s, end_s = end_s, end_s + tick_s * len(own)
        clipped = any(tick.clipped for tick in own)
        steps.append(PlayedStep(own[0].step_name, start_s, end_s, own[-1].stopped, clipped))
    return tuple(steps)
