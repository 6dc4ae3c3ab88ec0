"""A defect that is laid over what any firmware reports: an effect on a quantity, in a region."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass

from hil.errors import InputError, nearest

QUANTITIES = ("soc_pct", "soh_pct", "i_max_a", "i_max_charge_a", "time_to_limit_s")
EFFECTS = ("bias", "gain", "freeze", "floor", "ceiling", "lag", "jump")
AXES = ("soc_pct", "c_rate", "temperature_c", "uptime_h")
JUMP_EVERY_S, JUMP_LASTS_S = 30.0, 2.0
_FORM = "QUANTITY:EFFECT=SIZE:AXIS=LOW..HIGH, as in i_max_a:gain=1.4:soc_pct=20..40"


@dataclass(frozen=True)
class Distortion:
    """The size is in the quantity's unit, but a gain is a factor and a lag is in seconds."""

    quantity: str
    effect: str
    size: float
    region: Mapping[str, tuple[float, float]]
    """By axis. The defect acts while all of them are within their range."""

    def __str__(self) -> str:
        effect = self.effect if self.effect == "freeze" else f"{self.effect}={self.size:g}"
        ranges = (f"{axis}={low:g}..{high:g}" for axis, (low, high) in self.region.items())
        return ":".join([self.quantity, effect, *ranges])

    def changed(self, value: float) -> float:
        """What an effect that has no memory makes of a value. A jump is taken to be on."""
        changes = {
            "gain": value * self.size,
            "floor": max(value, self.size),
            "ceiling": min(value, self.size),
        }
        changed = changes.get(self.effect, value + self.size)
        most = max(100.0, value) if self.quantity.endswith("_pct") else math.inf
        return min(max(changed, 0.0), most) if not math.isnan(changed) else value


def distortion_of(defect: str | None) -> Distortion | None:
    """Parses `--defect`, if it is of this kind and not a name."""
    if defect is None or ":" not in defect:
        return None
    quantity, change, *ranges = defect.split(":")
    effect, _, size = change.partition("=")
    parts = [(re.fullmatch(r"(\w*)=(.+)\.\.(.+)", each) or ("",) * 4) for each in ranges]
    known = [(quantity, QUANTITIES), (effect, EFFECTS), *((p[1], AXES) for p in parts if p[1])]
    for word, words in known:
        if word not in words:
            raise InputError(f"--defect: {word!r} is unknown; {nearest(word, words)}")
    try:
        region = {part[1]: (float(part[2]), float(part[3])) for part in parts}
        made = Distortion(quantity, effect, 0.0 if effect == "freeze" else float(size), region)
    except ValueError:
        made = None
    is_sized = made and math.isfinite(made.size) and (effect != "lag" or made.size > 0)
    if not (made and is_sized and all(low < high for low, high in made.region.values())):
        raise InputError(f"--defect: {defect!r} is not of the form {_FORM}")
    return made


class Distorter:
    """Applies a distortion to the samples of its quantity, one after another."""

    def __init__(self, distortion: Distortion) -> None:
        self.distortion = distortion
        self.state = dict.fromkeys(AXES, math.nan)
        """Where the pack is. Whoever presents it keeps this up."""
        self.restart(0.0)

    def restart(self, time_s: float) -> None:
        """The BMS was powered on at this time."""
        self._on_s = self._last_s = time_s
        self._entered_s: float | None = None
        self._held = math.nan

    def sent(self, time_s: float, value: float) -> float:
        """The value that takes the place of this one."""
        own, since_s = self.distortion, time_s - self._last_s
        self._last_s, self.state["uptime_h"] = time_s, (time_s - self._on_s) / 3600
        is_inside = all(low <= self.state[axis] <= high for axis, (low, high) in own.region.items())
        if not is_inside or math.isnan(value):
            self._entered_s, self._held = None, value
            return value
        if self._entered_s is None:
            self._entered_s = time_s
        if own.effect not in ("freeze", "lag"):
            # The first comes half a period in. A sample that comes late still shows it.
            since_jump_s = (time_s - self._entered_s + JUMP_EVERY_S / 2) % JUMP_EVERY_S
            is_on = own.effect != "jump" or since_jump_s < max(JUMP_LASTS_S, since_s)
            return own.changed(value) if is_on else value
        if math.isnan(self._held) or (own.effect == "lag" and math.isinf(self._held + value)):
            self._held = value
        elif own.effect == "lag":
            self._held += (value - self._held) * -math.expm1(-since_s / own.size)
        return self._held
