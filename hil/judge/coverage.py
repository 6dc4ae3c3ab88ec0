"""The operating points at which a verdict judged its quantity."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hil.arrays import Floats
from hil.battery.pack import Pack
from hil.core.events import EventKind
from hil.core.quantity import QUANTITIES
from hil.core.recording import Recording
from hil.judge.verdict import Outcome, Verdict
from hil.recording.store import recording_in_use

REST_C_RATE = 1 / 200


class OperatingPoint(NamedTuple):
    """A true SOC, current and temperature, rounded, at which a quantity was judged."""

    soc_pct: float
    c_rate: float
    temperature_c: float
    """That of the coldest cell."""
    is_ceiling: bool
    """Only too high a value would have failed."""


class Covered(NamedTuple):
    """Where one quantity was judged."""

    quantity: str
    points: frozenset[OperatingPoint] = frozenset()
    uptime_s: float = 0.0
    """The longest that a load had gone on with no reset."""

    def joined(self, other: Covered) -> Covered:
        return Covered(
            self.quantity, self.points | other.points, max(self.uptime_s, other.uptime_s)
        )


def covered_by(verdict: Verdict) -> Covered | None:
    """What a verdict on a reported estimate against a band has covered, if it is conclusive."""
    evidence, name = verdict.evidence, verdict.quantity
    path, group = evidence.signal.origin or (None, "")
    is_estimate = group == "reported" and name in QUANTITIES and QUANTITIES[name].title
    is_conclusive = verdict.outcome in (Outcome.PASSED, Outcome.FAILED)
    if not (path and path.exists() and is_estimate and is_conclusive and evidence.has_band):
        return None
    run, time_s = recording_in_use(path), evidence.points.time_s
    if not len(time_s):
        return None
    ticks = np.unique(np.minimum(np.searchsorted(run.time_s, time_s - 1e-6), len(run.time_s) - 1))
    is_ceiling = evidence.reference.is_ceiling
    columns = [
        np.clip(np.rint(run.truth.soc_pct.values), 0, 100),
        _c_rates(run),
        np.rint(_coldest_c(run)),
        np.zeros(len(run.time_s)) if is_ceiling is None else is_ceiling,
    ]
    rows = np.unique(np.column_stack(columns)[ticks] + 0.0, axis=0).tolist()
    points = frozenset(OperatingPoint(soc, c, k, bool(ceiling)) for soc, c, k, ceiling in rows)
    commands = run.events_of(EventKind.COMMAND)
    resets_s = [max(each.time_s, 0.0) for each in commands if each.name in ("reset", "forget")]
    began_s = np.array([0.0, *resets_s])
    uptimes_s = time_s - began_s[np.maximum(np.searchsorted(began_s, time_s) - 1, 0)]
    return Covered(name, points, float(uptimes_s.max()))


def _c_rates(run: Recording) -> Floats:
    """The current to two figures. One that the rig cannot tell from none counts as a rest."""
    capacity_ah = Pack.from_dict(run.info.pack).rated_capacity_ah
    c_rate = run.truth.current_a.values / capacity_ah
    is_rest = np.abs(c_rate) < max(REST_C_RATE, 0.999 * run.info.rig.least_current_a / capacity_ah)
    digit = 10.0 ** (np.floor(np.log10(np.maximum(np.abs(c_rate), REST_C_RATE))) - 1)
    return np.where(is_rest, 0.0, np.round(np.rint(c_rate / digit) * digit, 6))


def _coldest_c(run: Recording) -> Floats:
    cells_c = getattr(run.presented, "cell_temperature_c", None)
    return np.asarray(
        run.truth.temperature_c.values if cells_c is None else cells_c.values.min(axis=1)
    )
