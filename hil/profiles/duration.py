"""About how long a profile takes, from charge alone: no pack is stepped."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from hil.errors import InputError
from hil.profiles.steps import MAX_DAYS, MAX_S, Step
from hil.profiles.stops import Stop, deadline_s, direction, volts
from hil.profiles.table import in_pack_units

if TYPE_CHECKING:
    from hil.battery.pack import Pack
    from hil.profiles.profile import Profile

MAX_TICKS = 50_000_000
_HOLD_S = 1800.0
"""A guess for a step that ends as its current fades."""


def expected_s(steps: tuple[Step, ...], pack: Pack, soc_pct: float) -> float:
    return _sequence(steps, pack, soc_pct, 0.0)[0]


def expected_end_pct(steps: tuple[Step, ...], pack: Pack, soc_pct: float) -> float:
    return min(max(soc_pct - _sequence(steps, pack, soc_pct, 0.0)[1], 0.0), 100.0)


def check_length(profile: Profile, pack: Pack, soc_pct: float, tick_s: float) -> None:
    """Refuse a profile that is too long at once, and not after hours of simulation."""
    if not _sequence(profile.steps, pack, soc_pct, tick_s)[0] / tick_s <= most_ticks(tick_s):
        raise too_long(profile, tick_s)


def most_ticks(tick_s: float) -> float:
    return min(MAX_TICKS, MAX_S / tick_s)


def too_long(profile: Profile, tick_s: float) -> InputError:
    limit = f"{MAX_DAYS} days"
    if most_ticks(tick_s) == MAX_TICKS:
        limit = f"{MAX_TICKS:,} ticks of {tick_s:g} s"
    cause = f"profile {profile.name!r} takes more than the limit of {limit} on this pack"
    return profile.steps[0].error(cause) if profile.steps else InputError(cause)


def _sequence(
    steps: tuple[Step, ...], pack: Pack, home_pct: float, least_s: float
) -> tuple[float, float]:
    """The time that the steps take, each `least_s` or more, and the SOC that they use."""
    total_s, soc_pct = 0.0, home_pct
    for step in steps:
        time_s, pct_per_s = _unstopped(step, pack, soc_pct, least_s)
        if step.until:
            time_s = min(
                time_s, deadline_s(step), _stop_s(step, pack, soc_pct, home_pct, pct_per_s)
            )
        total_s, soc_pct = total_s + max(time_s, least_s), soc_pct - pct_per_s * time_s
    return total_s, home_pct - soc_pct


def _unstopped(step: Step, pack: Pack, soc_pct: float, least_s: float) -> tuple[float, float]:
    """The step's length with no stop condition, and the mean rate at which it uses SOC."""
    time_s = step.longest_s or math.inf
    if step.repeat:
        pass_s, used_pct = _sequence(step.steps, pack, soc_pct, least_s)
        if isinstance(step.repeat, int):
            time_s = min(time_s, step.repeat * pass_s)
        return time_s, used_pct / pass_s if pass_s else 0.0
    if step.table:
        load = step.table.load
        is_power, factor = in_pack_units(load.quantity, pack, per_cell=load.per_cell)
        demand = factor * float(load.integral[-1]) / load.duration_s
    elif step.reported or step.rest_s or step.cell_voltage_v:
        return time_s, 0.0
    else:
        is_power, factor = in_pack_units(step.kind, pack)
        demand = factor * direction(step)
    current_a = demand / (pack.series * pack.cell.nominal_voltage_v) if is_power else demand
    return time_s, current_a / pack.capacity_ah / 36


def _stop_s(step: Step, pack: Pack, soc_pct: float, home_pct: float, pct_per_s: float) -> float:
    assert step.until
    if abs(pct_per_s) < 1e-9:
        return _HOLD_S if step.is_open_ended else math.inf
    stop = Stop(step.until, pack, soc_pct, home_pct, direction(step))
    if pct_per_s > 0:
        ends_pct, limit, nearest = [0.0, stop.low_pct], step.until.cell_below_v, max
    else:
        ends_pct, limit, nearest = [100.0, stop.high_pct], step.until.cell_above_v, min
    if limit is not None:
        ends_pct.append(float(pack.cell.soc_pct_at(volts(limit, pack.cell))))
    return max(0.0, (soc_pct - nearest(ends_pct)) / pct_per_s)
