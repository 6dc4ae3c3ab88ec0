"""A BMS's OCV table, as the recording of a probe shows it."""

from __future__ import annotations

import numpy as np

from hil.arrays import Floats
from hil.battery.matching import OcvReadings
from hil.battery.pack import Pack
from hil.core.recording import Recording
from hil.quantities.soc_meaning import SocMeaning

AFTER_A_RESET, FROM_ABOVE, FROM_BELOW = "after-a-reset", "rest-from-above", "rest-from-below"
"""The names of a probe's steps."""
_READ_OVER_S = 6.0
# Two rests at one voltage that leave the SOC further apart have not reset it.
_MOST_APART_PCT = 2.0


def readings_after_resets(run: Recording) -> OcvReadings:
    time_s, voltage_v, soc_pct = _ends_of(run, AFTER_A_RESET)
    return _readings(run, time_s, voltage_v, soc_pct, np.zeros_like(soc_pct))


def readings_at_rests(run: Recording) -> OcvReadings:
    """The mean of the two rests at each voltage. Both came after a discharge."""
    below = _ends_of(run, FROM_BELOW)
    above = _ends_of(run, FROM_ABOVE)[:, ::-1][:, : below.shape[1]]
    apart_pct = np.abs(above[2] - below[2])
    voltage_v, soc_pct = (above[1:] + below[1:]) / 2
    soc_pct[apart_pct > _MOST_APART_PCT] = np.nan
    return _readings(run, below[0], voltage_v, soc_pct, apart_pct / 2)


def _ends_of(run: Recording, step_name: str) -> Floats:
    """At the ends of these steps: rows of time, voltage, and the true SOC that the BMS meant."""
    pack, meaning = Pack.from_dict(run.info.pack), run.meaning("soc_pct", SocMeaning)
    shown, ends = run.reported.soc_pct, []
    for step in (step for step in run.steps if step.name == step_name):
        from_s = step.end_s - _READ_OVER_S
        values = shown.values[(shown.time_s > from_s) & (shown.time_s <= step.end_s)]
        shown_pct = float(np.median(values)) if len(values) else np.nan
        # At the end of its scale a BMS shows only that the table ends before this voltage.
        soc_pct = np.nan
        if 0 < shown_pct < 100:
            soc_pct = meaning.true_pct(pack.cell, shown_pct, pack.soh_pct / 100)
        voltage_v = run.cell_voltage_v[run.index_at(from_s) : run.index_at(step.end_s) + 1].mean()
        ends.append((step.end_s, voltage_v, soc_pct))
    return np.array(ends).reshape(-1, 3).T


def _readings(
    run: Recording, time_s: Floats, voltage_v: Floats, soc_pct: Floats, open_pct: Floats
) -> OcvReadings:
    width_pct = run.meaning("soc_pct", SocMeaning).window_width_pct
    open_pct = open_pct + run.reported.soc_pct.step / 2 * width_pct / 100
    read = np.isfinite(soc_pct)
    return OcvReadings(soc_pct[read], voltage_v[read], open_pct[read], time_s[read], len(read))
