"""Draws defects at random. Each takes its quantity beyond the limit, somewhere in its region.

It knows the rig, the limits and the cell model, and nothing of the test cases.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Literal

import numpy as np

from hil import estimators
from hil.arrays import Floats
from hil.battery import model
from hil.errors import InputError
from hil.estimators import CellStates
from hil.judge.limits import Limit, Limits
from hil.rig.distortion import QUANTITIES, Distortion
from hil.rig.rig import Rig

Region = dict[str, tuple[float, float]]

_EFFECTS = ("bias", "gain", "freeze", "clamp", "lag", "jump")
_SIZES = (1.5, 3.0)
"""Of a defect, in widths of the wider side of its quantity's limit."""
_SOC_WIDTHS_PCT, _WIDTHS_K, _CURRENT_FACTORS = (15, 30), (10, 20), (3, 10)
_TEMPERATURES_C, _LEAST_C_RATE, _UPTIMES_H = (-10, 45), 1 / 60, (0.5, 24)
_SOHS_PCT, _LAGS_S = (70, 100), (120, 600)
# A defect must show at this share of so many operating points in its region.
_POINTS, _LEAST_SHARE, _MOST_TRIES = 48, 0.25, 200
_PRELOAD_S, _LONGEST_STAY_S = 20.0, 1800.0


def draw_defects(rig: Rig, limits: Limits, seed: int) -> Iterator[Distortion]:
    """An endless row of defects, the same for the same seed."""
    quantities = [name for name in QUANTITIES if _has_a_reference(rig, name)]
    if not quantities:
        raise InputError.at(rig.bms_map.path, "has no estimate that a reference can judge")
    random = np.random.default_rng([0xDEF, seed])
    while True:
        quantity, effect = (str(random.choice(words)) for words in (quantities, _EFFECTS))
        drawer = _Drawer(rig, quantity, limits[quantity.replace("_charge", "")], random)
        # The region is drawn again, so that the hard kinds are as frequent as the easy ones.
        tries = (drawer.attempt(effect) for _ in range(_MOST_TRIES))
        if found := next(filter(None, tries), None):
            yield found


def _has_a_reference(rig: Rig, name: str) -> bool:
    """A derating table has none: any value between its floor and its cap is right."""
    is_limit = name.startswith("i_max")
    return name in rig.bms_map.signals and (not is_limit or rig.meaning(name).horizon_s is not None)


class _Drawer:
    def __init__(self, rig: Rig, quantity: str, limit: Limit, random: np.random.Generator) -> None:
        self._rig, self._quantity, self._limit, self._random = rig, quantity, limit, random
        self._group = rig.cell.scaled(rig.rated_capacity_ah)
        self._meaning = rig.meaning(quantity)
        self._coldest_c, self._warmest_c = map(rig.nearest_temperature_c, _TEMPERATURES_C)
        if not rig.sets_temperature:
            self._coldest_c = self._warmest_c = rig.temperature_c

    def attempt(self, effect: str) -> Distortion | None:
        """A defect with that effect, unless the one that was drawn would not show."""
        random, region = self._random, self._region()
        before, values, stays_s = self._true_values(region)
        finite = values[np.isfinite(values)]
        if not len(finite):
            return None
        typical, widths = float(random.choice(finite)), random.uniform(*_SIZES)
        size = float(random.choice([-1, 1]) * widths * self._width(np.array(typical)))
        if effect == "gain":
            size = 1 + size / max(typical, 1e-9)
            if not 0.3 < size < 3:
                return None
        elif effect == "clamp":
            effect, size = "floor" if size > 0 else "ceiling", typical + size
            if not finite.min() < size < finite.max():
                return None
        elif effect in ("lag", "freeze"):
            size = random.uniform(*_LAGS_S) * (effect == "lag")
        made = Distortion(self._quantity, effect, float(f"{size:.3g}"), region)
        if effect in ("freeze", "lag"):
            with np.errstate(invalid="ignore"):
                kept = 1.0 if effect == "freeze" else size / stays_s * -np.expm1(-stays_s / size)
                shown = np.where(before == values, values, values + kept * (before - values))
        else:
            shown = np.array([made.changed(value) for value in values])
        top = getattr(self._meaning, "horizon_s", None) if self._quantity[-2:] == "_s" else None
        shown, values = (np.minimum(each, top or math.inf) for each in (shown, values))
        is_beyond = np.abs(shown - values) >= 0.999 * _SIZES[0] * self._width(values)
        return made if is_beyond.mean() >= _LEAST_SHARE else None

    def _width(self, values: Floats) -> Floats:
        return np.maximum(self._limit.upper.at(values), self._limit.lower.at(values))

    def _region(self) -> Region:
        random = self._random
        axes = ["soc_pct", "c_rate", "uptime_h"]
        axes += ["temperature_c"] * (self._warmest_c - self._coldest_c >= _WIDTHS_K[1])
        axis = str(random.choice(axes))
        if axis == "soc_pct":
            return {axis: self._part_of(0, 100, random.uniform(*_SOC_WIDTHS_PCT), 0)}
        if axis == "temperature_c":
            ends_c = self._coldest_c, self._warmest_c
            return {axis: self._part_of(*ends_c, random.uniform(*_WIDTHS_K), 0)}
        if axis == "uptime_h":
            return {axis: (round(math.exp(random.uniform(*np.log(_UPTIMES_H))), 1), math.inf)}
        sign = int(random.choice([-1, 1]))
        whole = math.log(_LEAST_C_RATE), math.log(self._greatest_c_rate(sign))
        logs = self._part_of(*whole, random.uniform(*np.log(_CURRENT_FACTORS)), 9)
        low, high = sorted(sign * float(f"{math.exp(log):.2g}") for log in logs)
        return {axis: (low, high)}

    def _part_of(self, low: float, high: float, width: float, digits: int) -> tuple[float, float]:
        """A stretch of that width. One that is drawn past an end is moved in, so ends are met."""
        start = self._random.uniform(low - width / 2, high - width / 2)
        start = max(min(start, high - width), low)
        return round(start, digits), round(min(start + width, high), digits)

    def _greatest_c_rate(self, sign: int) -> float:
        rig = self._rig
        most_a = rig.greatest_discharge_a if sign > 0 else rig.greatest_charge_a
        return max(most_a / rig.rated_capacity_ah, 2 * _LEAST_C_RATE)

    def _true_values(self, region: Region) -> tuple[Floats, Floats, Floats]:
        """For stays in the region under steady loads: the value before and after, and how long."""
        random, count = self._random, _POINTS
        signs = random.choice([-1, 1], count)
        greatest = np.array([min(self._greatest_c_rate(sign), 2.0) for sign in signs])
        c_rate = signs * greatest * random.uniform(0.1, 1, count)
        if "c_rate" in region:
            c_rate = np.geomspace(*region["c_rate"], count)
        low_pct, high_pct = region.get("soc_pct", (0, 100))
        last_pct = random.uniform(low_pct, high_pct, count)
        # A stay began where the region did, or as long ago as a stay may last.
        first_pct = np.clip(last_pct + c_rate * _LONGEST_STAY_S / 36, low_pct, high_pct)
        low_c, high_c = region.get("temperature_c", (self._rig.temperature_c,) * 2)
        celsius = random.uniform(low_c, high_c, count)
        stays_s = np.maximum(36 * (first_pct - last_pct) / c_rate, 1.0)
        if self._quantity == "soh_pct":
            soh_pct = random.uniform(*_SOHS_PCT, count)
            # It changes only as the days go by.
            return (100.0 + 0 * soh_pct if "uptime_h" in region else soh_pct), soh_pct, stays_s
        before, after = (self._value(soc, c_rate, celsius) for soc in (first_pct, last_pct))
        return before, after, stays_s

    def _value(self, soc_pct: Floats, c_rate: Floats, celsius: Floats) -> Floats:
        """The true value at each of these operating points."""
        group, meaning, ones = self._group, self._meaning, np.ones((len(soc_pct), 1))
        if self._quantity == "soc_pct":
            return np.asarray(meaning.shown_pct(group, soc_pct[:, None], ones))
        current_a, state = c_rate * group.capacity_ah, np.array([*map(model.rested, soc_pct)])
        voltage_v = [
            model.step(group.params, row, amps, _PRELOAD_S, temperature_c, 1.0, 1.0, row)
            for row, amps, temperature_c in zip(state, current_a, celsius, strict=True)
        ]
        load = 0 * soc_pct, current_a, celsius, current_a * voltage_v
        states = CellStates(group, *load, state[:, None, :], ones, ones)
        if self._quantity != "time_to_limit_s":
            predict = getattr(estimators, self._quantity)
            return np.asarray(predict(states, **meaning.prediction_options()).values)
        hold: Literal["power", "current"] = meaning.hold
        if meaning.soc_floor_pct is not None:
            time_s = estimators.time_to_floor_s(states, floor_pct=meaning.soc_floor_pct, hold=hold)
        else:
            time_s = estimators.time_to_limit_s(
                states,
                current_a=current_a if hold == "current" else None,
                min_voltage_v=meaning.voltage_limit_v,
                horizon_s=meaning.horizon_s,
            )
        return np.where(time_s.values < meaning.horizon_s, time_s.values, np.inf)
