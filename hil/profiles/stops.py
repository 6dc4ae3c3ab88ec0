"""A step's stop condition, in numbers for one pack, while that step runs."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from hil.profiles.steps import DEFAULT_WITHIN_S, Step, Until

if TYPE_CHECKING:
    from hil.battery.cell import Cell
    from hil.battery.pack import Pack, PackState

# A solver that holds a cell at a voltage may end a hair short of it.
_SAME_V = 1e-5
_SAME_PCT = 1e-9


def volts(value: float | str, cell: Cell) -> float:
    if isinstance(value, str):
        return cell.min_voltage_v if value == "cell_min" else cell.max_voltage_v
    return value


def deadline_s(step: Step) -> float:
    """The time by which its stop condition must be met."""
    if step.until and step.until.within_s:
        return step.until.within_s
    return DEFAULT_WITHIN_S if step.is_open_ended else math.inf


def direction(step: Step) -> float:
    """Above 0 if the step only discharges, below if it only charges, else 0."""
    if step.reported:
        return 1.0 if step.reported == "i_max_a" else -1.0
    return step.current_a or step.c_rate or step.power_w or step.e_rate or 0.0


class Stop:
    """A running step's stop condition, in numbers for one pack.

    `home_pct` is the SOC that `back_to_start_soc` means; `heading` is the step's direction.
    """

    def __init__(
        self,
        until: Until,
        pack: Pack,
        soc_pct: float,
        home_pct: float,
        heading: float,
        within_v: tuple[float, float] = (0.0, math.inf),
    ) -> None:
        """Work out the bounds. A voltage beyond `within_v` is unreachable, so its edge is used."""
        self._low_v, self._high_v = None, None
        if until.cell_below_v is not None:
            self._low_v = (
                max(volts(until.cell_below_v, pack.cell) + until.margin_v, within_v[0]) + _SAME_V
            )
        if until.cell_above_v is not None:
            self._high_v = (
                min(volts(until.cell_above_v, pack.cell) - until.margin_v, within_v[1]) - _SAME_V
            )
        self._least_a = max(
            until.current_below_a or 0.0,
            (until.current_below_c_rate or 0.0) * pack.rated_capacity_ah,
        )
        self.low_pct = -math.inf if until.soc_below_pct is None else until.soc_below_pct
        self.high_pct = math.inf if until.soc_above_pct is None else until.soc_above_pct
        self._home_pct = home_pct if until.back_to_start_soc else None
        self._aim_home(soc_pct, heading)

    def _aim_home(self, soc_pct: float, heading: float) -> None:
        """Make the start SOC a bound. A load that goes both ways must first leave it."""
        if self._home_pct is None:
            return
        side = heading or soc_pct - self._home_pct
        if side > _SAME_PCT:
            self.low_pct, self._home_pct = max(self.low_pct, self._home_pct), None
        elif side < -_SAME_PCT:
            self.high_pct, self._home_pct = min(self.high_pct, self._home_pct), None

    def share_before(self, from_pct: float, to_pct: float) -> float:
        """How much of this move of SOC can be made without passing a bound."""
        if to_pct < self.low_pct and to_pct < from_pct:
            return max(0.0, (from_pct - self.low_pct) / (from_pct - to_pct))
        if to_pct > self.high_pct and to_pct > from_pct:
            return max(0.0, (self.high_pct - from_pct) / (to_pct - from_pct))
        return 1.0

    def is_met(self, state: PackState, is_ramping: bool = False) -> bool:
        """A current that is still ramping up has not fallen below anything."""
        self._aim_home(state.soc_pct, 0.0)
        return bool(
            not self.low_pct + _SAME_PCT < state.soc_pct < self.high_pct - _SAME_PCT
            or (abs(state.current_a) < self._least_a and not is_ramping)
            or (self._low_v is not None and state.cell_voltage_v.min() <= self._low_v)
            or (self._high_v is not None and state.cell_voltage_v.max() >= self._high_v)
        )
