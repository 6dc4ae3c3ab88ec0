"""Which SOC, current and temperature each quantity was judged at, and which not, in words."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import pairwise
from typing import NamedTuple

from hil.core.protection import SENSOR_ERROR_K
from hil.core.quantity import QUANTITIES
from hil.judge.coverage import Covered, OperatingPoint
from hil.rig.rig import Rig

# What a whole test would cover, and the widest hole in that which is not worth a word.
_TEMPERATURES_C, _LEAST_C_RATE, DAY_S = (-10.0, 45.0), 1 / 60, 86400.0
_HOLE_PCT, _HOLE_K, _HOLE_FACTOR = 5.0, 5.0, 4.0
_END_PCT, _END_K, _END_FACTOR = 2.0, 2.0, 1.3

Ranges = list[tuple[float, float]]


class QuantityCoverage(NamedTuple):
    """One quantity on one rig, as phrases."""

    covered: Covered
    judged: list[str]
    not_judged: list[str]
    not_promised: list[str]


def coverage_of(rig: Rig, found: Mapping[str, Covered]) -> list[QuantityCoverage]:
    """A row for each estimate in the rig's map."""
    names = [name for name in QUANTITIES if name in rig.bms_map.signals and QUANTITIES[name].title]
    return [_row(rig, found.get(name) or Covered(name)) for name in names]


def coverage_lines(label: str, rows: Iterable[QuantityCoverage]) -> Iterator[str]:
    yield label
    for row in rows:
        yield f"  {row.covered.quantity}: {'; '.join(row.judged) or 'not judged'}"
        if row.not_judged:
            yield f"    not judged: {'; '.join(row.not_judged)}"
        if row.not_promised:
            yield f"    not judged, as the map does not promise it: {', '.join(row.not_promised)}"


def c_rate_text(c_rate: float) -> str:
    size = abs(c_rate)
    return f"C/{1 / size:.0f}" if size < 0.3 else f"{size:.2g}C"


def _row(rig: Rig, covered: Covered) -> QuantityCoverage:
    meaning = rig.meaning(covered.quantity)
    both_sides = [point for point in covered.points if not point.is_ceiling]
    judged, holes = _phrases(rig, both_sides) if both_sides else ([], [])
    if ceilings := [point for point in covered.points if point.is_ceiling]:
        ranges = _ranges([point.temperature_c for point in ceilings], _HOLE_K)
        where = f"at {_listed(ranges, _plain)} °C"
        if both_sides and any(_holds(both_sides, span) for span in ranges):
            where = "elsewhere"
        is_table = getattr(meaning, "method", None) == "derating"
        judged.append(f"only against {'its cap' if is_table else 'too high a value'} {where}")
    if covered.points:
        judged.append(f"{covered.uptime_s / 3600:.1f} h with no reset")
        holes += ["a day with no reset"] * (covered.uptime_s < DAY_S)
    if range_c := getattr(meaning, "zero_outside_c", None):
        met_c = [point.temperature_c for point in covered.points]
        for side, sign, edge_c in (("under", -1, range_c[0]), ("over", 1, range_c[1])):
            if not any(sign * (each_c - edge_c) > SENSOR_ERROR_K for each_c in met_c):
                holes.append(f"the promise of zero {side} {edge_c:g} °C")
    if getattr(meaning, "kept_through_reset", False) and not rig.has_steps("reset"):
        holes.append("the promise kept_through_reset, for lack of steps.reset")
    return QuantityCoverage(covered, judged, holes, meaning.promises_not_made)


def _holds(points: list[OperatingPoint], span_c: tuple[float, float]) -> bool:
    """Whether a point lies well inside these temperatures, or at the only one."""
    inside_k = min(_END_K, (span_c[1] - span_c[0]) / 2)
    return any(span_c[0] + inside_k <= p.temperature_c <= span_c[1] - inside_k for p in points)


def _phrases(rig: Rig, points: list[OperatingPoint]) -> tuple[list[str], list[str]]:
    """What was judged along each axis, and what was not."""
    judged, holes = [], []

    def add(
        words: str,
        ranges: Ranges,
        whole: tuple[float, float],
        end: float,
        text: Callable[[float], str],
    ) -> None:
        judged.extend([words.format(_listed(ranges, text))] if ranges else [])
        missing = _outside(ranges, whole, end)
        holes.extend([words.format(_listed(missing, text))] if missing else [])

    add("SOC {} %", _ranges([p.soc_pct for p in points], _HOLE_PCT), (0, 100), _END_PCT, _plain)
    for name, sign, most_a in (
        ("discharge", 1, rig.greatest_discharge_a),
        ("charge", -1, rig.greatest_charge_a),
    ):
        # Currents are compared by their ratio.
        logs = [math.log(sign * p.c_rate) for p in points if sign * p.c_rate > 0]
        greatest = max(most_a / rig.rated_capacity_ah, _LEAST_C_RATE)
        whole = math.log(_LEAST_C_RATE), math.log(greatest)
        ranges, end = _ranges(logs, math.log(_HOLE_FACTOR)), math.log(_END_FACTOR)
        add(f"{name} {{}}", ranges, whole, end, lambda log: c_rate_text(math.exp(log)))
    celsius = _ranges([p.temperature_c for p in points], _HOLE_K)
    add("{} °C", celsius, _TEMPERATURES_C, _END_K, _plain)
    return judged, holes


def _plain(value: float) -> str:
    return f"{value:g}"


def _ranges(values: Iterable[float], widest_hole: float) -> Ranges:
    ranges: Ranges = []
    for value in sorted(set(values)):
        if ranges and value - ranges[-1][1] <= widest_hole:
            ranges[-1] = ranges[-1][0], value
        else:
            ranges.append((value, value))
    return ranges


def _outside(ranges: Ranges, whole: tuple[float, float], least: float) -> Ranges:
    edges = pairwise([(-math.inf, -math.inf), *ranges, (math.inf, math.inf)])
    holes = ((max(low, whole[0]), min(high, whole[1])) for (_, low), (high, _) in edges)
    return [(low, high) for low, high in holes if high - low > least]


def _listed(ranges: Ranges, text: Callable[[float], str]) -> str:
    return ", ".join(" to ".join(dict.fromkeys(map(text, span))) for span in ranges)
