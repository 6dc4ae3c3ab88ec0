"""Rested voltages, presented in turn so that a BMS shows the SOC that it makes of each."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hil.battery.matching import JUDGED_PCT, why_table_is_not_judged
from hil.battery.pack import Pack
from hil.battery.steepness import is_flat
from hil.profiles.tick import Tick
from hil.quantities.ocv_readings import AFTER_A_RESET, FROM_ABOVE, FROM_BELOW
from hil.quantities.soc_meaning import SocMeaning
from hil.rig.rig import Rig

_HOLD_S, _SLOW_RESTART_S = 20.0, 120.0
# A short load ends the rest before, and a long one puts the BMS on its discharge branch.
_SHORT_LOAD_PCT, _LONG_LOAD_PCT = 0.5, 6.0
_LEAD_PCT = 6.0


class Visit(NamedTuple):
    """One SOC that the pack jumps to. It gives `load_pct` of its charge there, and then rests."""

    name: str
    soc_pct: float
    load_pct: float
    rest_s: float


@dataclass(frozen=True)
class OcvProbe:
    """What `replay` takes in place of a profile, to find the BMS's OCV table."""

    visits: tuple[Visit, ...]
    name = "ocv-probe"
    notes = ()

    @classmethod
    def of(cls, rig: Rig, soc_pct: list[float], *, by_reset: bool, by_rest: bool) -> OcvProbe:
        """A reset at each SOC, or two rests at each, or both. Unsafe voltages are left out."""
        least_v, greatest_v = np.clip(rig.file.envelope.cell_voltage_v, *rig.protection.safe_v)
        rising = [pct for pct in soc_pct if least_v < rig.cell.ocv_v(pct) < greatest_v]
        visits = [Visit(AFTER_A_RESET, pct, 0.0, _HOLD_S) for pct in rising if by_reset]
        if by_rest and rising:
            # A BMS that is put only partly right shows it by a different SOC from each side.
            rest_s = 1.1 * (rig.meaning("soc_pct", SocMeaning).rest_s or 0.0) + 60
            top_pct = min(rising[-1] + _LEAD_PCT, 100, rig.cell.soc_pct_at(greatest_v - 0.001))
            foot_pct = max(rising[0] - _LEAD_PCT, min(rising[0], 4))
            rests = [
                Visit(name, pct, _SHORT_LOAD_PCT, rest_s)
                for name, each in (
                    ("lead-in", [top_pct]),
                    (FROM_ABOVE, rising[::-1]),
                    ("lead-in", [foot_pct]),
                    (FROM_BELOW, rising),
                )
                for pct in each
            ]
            visits += [Visit("lead-in", 50.0, _LONG_LOAD_PCT, _HOLD_S), *rests]
        return cls(tuple(visits))

    @classmethod
    def for_test(cls, rig: Rig) -> OcvProbe:
        """The quickest probe that judges the table, where the curve is not flat."""
        by_reset = rig.soc_starts_from == "voltage"
        step_pct = 5 if by_reset and rig.restart_time_s < _SLOW_RESTART_S else 10
        grid_pct = np.arange(JUDGED_PCT[0], JUDGED_PCT[1] + 1, step_pct)
        soc_pct = grid_pct[~is_flat(rig.cell, grid_pct)].tolist()
        return cls.of(rig, soc_pct, by_reset=by_reset, by_rest=not by_reset)

    @classmethod
    def obstacle(cls, rig: Rig) -> str | None:
        """Why the table cannot be judged on this rig, if it cannot."""
        reason = why_table_is_not_judged(rig.cell) or cls.why_unreadable(rig)
        return reason or (None if cls.for_test(rig).visits else "the cell's curve is too flat")

    @staticmethod
    def why_unreadable(rig: Rig) -> str | None:
        """Why no probe can show this BMS's table, if none can."""
        if "soc_pct" not in rig.bms_map.signals:
            return f"{rig.bms_map.path.name} has no signals.soc_pct"
        if rig.soc_starts_from == "voltage" or rig.meaning("soc_pct", SocMeaning).rest_s:
            return None
        return (
            f"by {rig.bms_map.path.name} the BMS takes its SOC from no voltage: it has neither "
            "soc_pct.starts_from: voltage with steps.reset, nor soc_pct.rest_s"
        )

    @property
    def has_rests(self) -> bool:
        return any(visit.name != AFTER_A_RESET for visit in self.visits)

    def to_dict(self) -> dict[str, Any]:
        return {"name": self.name, "visits": [list(visit) for visit in self.visits]}


class Prober:
    """Gives a probe's ticks as `Drive` gives a profile's."""

    obeyed_limit = None

    def __init__(self, probe: OcvProbe, rig: Rig, pack: Pack, temperature_c: float) -> None:
        self._probe, self._pack, self._tick_s = probe, pack, rig.tick_s
        self._temperature_c = temperature_c
        rooms_a = rig.rated_capacity_ah, rig.rated_current_a, rig.file.envelope.current_a[1]
        self._load_a = min(*rooms_a, 0.9 * (rig.protection.current_a or (0, math.inf))[1])
        self.soh_pct = 100 * pack.capacity_ah / pack.rated_capacity_ah
        self.start = pack.rested(probe.visits[0].soc_pct, temperature_c)
        self.expected_s = sum(
            self._load_s(visit) + visit.rest_s + rig.restart_time_s * (visit.name == AFTER_A_RESET)
            for visit in probe.visits
        )
        self.progress = 0.0
        self.jump: Callable[..., None] | None = None
        """Takes the rig to a rested state, and `resets` the BMS there or not."""
        self._due: Visit | None = None
        self._ticks = self._play()

    def tick(self, reported: Mapping[str, float]) -> Tick | None:
        return next(self._ticks, None)

    def jump_if_due(self) -> None:
        """Call it before each tick is presented."""
        if (visit := self._due) and self.jump:
            self._due, state = None, self._pack.rested(visit.soc_pct, self._temperature_c)
            self.jump(state, resets=visit.name == AFTER_A_RESET)

    def _load_s(self, visit: Visit) -> float:
        return 36 * visit.load_pct * self._pack.capacity_ah / self._load_a if self._load_a else 0.0

    def _play(self) -> Iterator[Tick]:
        index = -1
        for number, visit in enumerate(self._probe.visits):
            self.progress = number / len(self._probe.visits)
            state = self._pack.rested(visit.soc_pct, self._temperature_c)
            self._due = visit if number else None
            phases = ("load", self._load_a, self._load_s(visit)), (visit.name, 0.0, visit.rest_s)
            for name, current_a, duration_s in phases:
                index += duration_s > 0
                for _ in range(math.ceil(duration_s / self._tick_s)):
                    state = self._pack.step(state, current_a, self._tick_s)
                    yield Tick(state, index, name, False, False, self.soh_pct)
