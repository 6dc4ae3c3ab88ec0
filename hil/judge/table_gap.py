"""Does a gap between the BMS's tables and the rig's cell explain a verdict that is not a pass?"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hil.arrays import Floats, Ints
from hil.battery.accuracy import accuracy_at
from hil.battery.provenance import CellAccuracy
from hil.core.quantity import QUANTITIES
from hil.core.recording import Recording
from hil.core.signal import Signal
from hil.core.table_gap import GREATEST_GAP_V, TableGap
from hil.judge.verdict import ROUNDING, Outcome, Points, Verdict
from hil.judge.wording import millivolts
from hil.quantities.analysis import analysis_of
from hil.quantities.voltage_readings import VoltageReading, voltage_readings
from hil.recording.store import load_recording

# A smaller gap is within what a BMS's own voltage sensing adds.
_LEAST_GAP_V = 0.005
_FACTORS = np.round(np.arange(0.5, 2.01, 0.05), 2)
_MOST_POINTS = 60
_SAME_CURRENT_SHARE = 0.01
# A limit that is drawn has no tolerance, so a good BMS keeps about this share under the true one.
_USUAL_MARGIN = 0.06
_LIMITS = {"i_max_a": 1.0, "i_max_charge_a": -1.0}


@dataclass(frozen=True)
class _Claim:
    """What a BMS reported of one quantity at some ticks, and the band that it had to keep."""

    run: Recording
    quantity: str
    ticks: Ints
    points: Points

    def only(self, places: Ints) -> _Claim:
        return replace(self, ticks=self.ticks[places], points=_chosen(self.points, places))

    def effect(self, gap: TableGap) -> Floats:
        effect = QUANTITIES[self.quantity].table_effect
        assert effect
        return np.nan_to_num(effect(self.run, gap, self.ticks), posinf=0.0, neginf=0.0)

    def is_explained_by(self, *gaps: TableGap) -> bool:
        effects, points = np.vstack([self.effect(gap) for gap in gaps]), self.points
        lower = points.lower + np.minimum(effects.min(axis=0), 0.0)
        upper = points.upper + np.maximum(effects.max(axis=0), 0.0)
        return bool(replace(points, lower=lower, upper=upper).margin.min() >= -ROUNDING)

    def distance_from_middle(self, gap: TableGap) -> float:
        """How far from the middle of the band that gap leaves the BMS, in half widths."""
        points = self.points
        middle, half = (points.upper + points.lower) / 2, (points.upper - points.lower) / 2
        shares = np.abs(points.reported - self.effect(gap) - middle) / np.maximum(half, ROUNDING)
        return float(np.sqrt(np.mean(shares**2, axis=1)).min())


def explain_estimate(
    verdict: Verdict, run: Recording | None = None, points: Points | None = None
) -> Verdict:
    """A verdict on a reported estimate, with what a gap of tables has to do with it."""
    points, quantity = points or verdict.evidence.points, verdict.quantity
    has_effect = quantity in QUANTITIES and QUANTITIES[quantity].table_effect
    if verdict.passed or not has_effect or not (points.margin < -ROUNDING).any():
        return verdict
    if (run := run or _recording_of(verdict.evidence.signal, "reported")) is None:
        return verdict
    points = _thinned(points)
    ticks = np.minimum(np.searchsorted(run.time_s, points.time_s - ROUNDING), len(run.time_s) - 1)
    return _explained(verdict, _Claim(run, quantity, ticks, points))


def explain_draw(verdict: Verdict, at_s: float, run: Recording | None = None) -> Verdict:
    """The same for a cell that passed its limit at `at_s`, if the load was a reported limit."""
    if verdict.outcome is not Outcome.FAILED:
        return verdict
    if (run := run or _recording_of(verdict.evidence.signal, "truth")) is None:
        return verdict
    starts = [run.index_at(step.start_s) for step in run.steps if step.start_s < at_s]
    if not starts or starts[-1] + 1 == len(run.time_s):
        return verdict
    tick = starts[-1]
    for quantity, sign in _LIMITS.items():
        if quantity not in run.reported or run.meaning(quantity).horizon_s is None:
            continue
        reported, drawn_a = run.reported[quantity], sign * run.truth.current_a.values[tick + 1]
        latest_a = reported.values[reported.time_s <= run.time_s[tick] + ROUNDING][-2:]
        if np.isclose(latest_a, drawn_a, rtol=_SAME_CURRENT_SHARE).any():
            truth = QUANTITIES[quantity].references[quantity](run).truth
            right_a = np.nan if truth is None else truth[tick]
            band_a = (1 - 2 * _USUAL_MARGIN) * right_a, right_a
            points = Points(*np.array([[run.time_s[tick], drawn_a, right_a, *band_a]]).T)
            if drawn_a > right_a + ROUNDING:
                return _explained(verdict, _Claim(run, quantity, np.array([tick]), points))
    return verdict


def _recording_of(signal: Signal, group: str) -> Recording | None:
    path, its_group = signal.origin or (None, None)
    return load_recording(path) if path and its_group == group and path.exists() else None


def _thinned(points: Points) -> Points:
    """The points farthest outside to each side, and an even choice of those outside and of all."""
    outside = np.flatnonzero(points.margin < -ROUNDING)
    chosen = [np.argmax(points.share_used), np.argmin(points.margin)]
    chosen += [np.argmax(points.error), np.argmin(points.error)]
    for among in (outside, np.arange(len(points.time_s))):
        chosen += list(among[np.linspace(0, len(among) - 1, _MOST_POINTS).astype(int)])
    return _chosen(points, np.unique(chosen))


def _chosen(points: Points, places: Ints) -> Points:
    return Points(*(column[places] for column in vars(points).values()))


def _explained(verdict: Verdict, claim: _Claim) -> Verdict:
    run = claim.run
    if len(run.time_s) < 2 or not (of := analysis_of(run)).is_emulated:
        return verdict
    last_tick = claim.ticks[claim.points.margin < -ROUNDING].max()
    readings = [
        reading
        for reading in voltage_readings(of)
        if reading.tick <= last_tick and abs(reading.gap_v) < GREATEST_GAP_V
    ]
    headline, *rest = verdict.message.splitlines()
    lines, outcome = _gap_lines(claim, readings), verdict.outcome
    may_excuse = outcome is Outcome.FAILED and not verdict.evidence.missing
    if may_excuse and (accuracy := _excusing_accuracy(claim)):
        outcome = Outcome.INCONCLUSIVE
        headline = f"{verdict.check} is inconclusive: {headline}"
        lines = [*_accuracy_lines(accuracy, has_remedy=bool(lines)), *lines]
    return replace(verdict, outcome=outcome, message="\n".join([headline, *lines, *rest]))


def _excusing_accuracy(claim: _Claim) -> CellAccuracy | None:
    """The cell file's widest accuracy, if at each point's temperature it explains the excess."""
    of, accuracies = analysis_of(claim.run), []
    if of.group.accuracy is None:
        return None
    outside = np.flatnonzero(claim.points.margin < -ROUNDING)
    for tick in claim.ticks[outside]:
        at_extremes = (accuracy_at(of.group, round(each_c[tick])) for each_c in of.extremes_c)
        accuracies.append(max(filter(None, at_extremes), key=_resistance_pct))
    widening = sorted(set(accuracies), key=_resistance_pct)
    for accuracy in widening:
        alike = outside[[each == accuracy for each in accuracies]]
        if not claim.only(alike).is_explained_by(*_corners(accuracy)):
            return None
    return widening[-1]


def _resistance_pct(accuracy: CellAccuracy) -> float:
    return accuracy.resistance_pct


def _corners(accuracy: CellAccuracy) -> list[TableGap]:
    factor = 1 + accuracy.resistance_pct / 100
    return [TableGap(v * accuracy.ocv_v, factor**r) for v in (-1, 1) for r in (-1, 1)]


def _accuracy_lines(accuracy: CellAccuracy, *, has_remedy: bool) -> list[str]:
    known = (
        f"The cell file is known only to ±{millivolts(accuracy.ocv_v)} and "
        f"±{accuracy.resistance_pct:.0f} % of resistance here. A gap of that size to the BMS's "
        "tables would explain the excess, so it is not held against the BMS."
    )
    remedy = "`hil match` measures the gap of voltage, and gives the rig's cell the BMS's curve."
    return [known] if has_remedy else [known, remedy]


def _gap_lines(claim: _Claim, readings: list[VoltageReading]) -> list[str]:
    """The gap of voltage that the BMS's SOC shows, and one of resistance if that is needed too."""
    worst = max(readings, key=lambda reading: abs(reading.gap_v), default=VoltageReading(0, 0, 0))
    lines, gap_v = [], 0.0
    if abs(worst.gap_v) >= _LEAST_GAP_V:
        gaps_v = [reading.gap_v for reading in readings]
        explains = claim.is_explained_by(TableGap(min(gaps_v)), TableGap(max(gaps_v)))
        gap_v = float(np.median(gaps_v))
        lines.append(
            f"The BMS reads a rested voltage as if its OCV table lay {millivolts(abs(worst.gap_v))}"
            f" {'above' if worst.gap_v > 0 else 'below'} the rig's cell at {worst.soc_pct:.0f} % "
            f"SOC. That gap {'would explain this' if explains else 'may be part of the cause'}. "
            "To judge its algorithm by its own table, run `hil match` and use that cell."
        )
        if explains:
            return lines
    if np.array_equal(claim.effect(TableGap(gap_v, 2.0)), claim.effect(TableGap(gap_v))):
        return lines
    factor = min(_FACTORS, key=lambda each: claim.distance_from_middle(TableGap(gap_v, each)))
    near = (TableGap(gap_v, factor * share) for share in (0.95, 1.05))
    if factor not in (1, _FACTORS[0], _FACTORS[-1]) and claim.is_explained_by(*near):
        lines.append(
            f"It is as if the BMS's tables had {abs(factor - 1) * 100:.0f} % "
            f"{'more' if factor > 1 else 'less'} resistance than the rig's cell. If that gap is "
            "the real cell's too, set pack.resistance_factor: "
            f"{factor * claim.run.info.rig.resistance_factor:.3g} in the rig file."
        )
    return lines
