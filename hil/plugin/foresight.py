"""What is known before a run of the verdicts that a rig cannot give, and what would mend that."""

from __future__ import annotations

import inspect
import re
from collections.abc import Iterator
from functools import partial

from hil.battery.accuracy import fitted_range_c
from hil.battery.steepness import is_flat
from hil.core.recording import AMBIENT_TOLERANCE_K
from hil.judge.ambient import ROOM_C
from hil.judge.band import Band
from hil.judge.limits import Limits
from hil.judge.wording import millivolts
from hil.quantities.references import References
from hil.replay.dry_run import dry_run
from hil.replay.header import vouched_for
from hil.replay.ocv_probe import OcvProbe
from hil.replay.request import Request
from hil.replay.start_route import soc_read_at_pct
from hil.rig.rig import Rig

_BELOW_FIT_K, _ABOVE_FIT_K = 5.0, 10.0
_NEARER_THE_LIMIT = "Start nearer the voltage limit, or raise its cap_a or pack.rated_current_a"
# Each reference that a load can leave in doubt: its limit, and what mends that.
_REFERENCES = {
    "i_max_a": ("i_max_a", _NEARER_THE_LIMIT),
    "i_max_charge_a": ("i_max_a", _NEARER_THE_LIMIT),
    "soh_pct": ("soh_pct", "Widen soh_pct.learn_swing_pct, so that the swing ends on a knee"),
    "actual_time_to_limit_s": (
        "time_to_limit_s",
        "Its voltage_limit_v must be one that the cell and the protection allow, and "
        "pack.rated_current_a enough for the load",
    ),
}


def doubts_about_rig(rig: Rig) -> Iterator[str]:
    """What limits every verdict on this rig."""
    if accuracy := rig.cell.accuracy:
        remedy = "`hil fit` on more logs narrows that" if rig.cell.fit else "`hil fit` narrows that"
        remedy += "" if rig.cell.matched else ", and `hil match` takes the voltage out of it"
        yield (
            f"{rig.file.pack.cell.name} is known to ±{millivolts(accuracy.ocv_v)} and "
            f"±{accuracy.resistance_pct:.0f} % of resistance. An error that passes a limit by less "
            f"than that is worth is inconclusive. {remedy}."
        )
    for quantity in sorted({"cell_voltage_v", "current_a"} - set(vouched_for(rig))):
        yield (
            f"Nothing reads {quantity} back, so a BMS that senses it wrongly is inconclusive and "
            "not failed. Map the emulator's read-back, or mark its role `digital`."
        )


def doubts_about_test(rig: Rig, request: Request, limits: Limits, test: object) -> Iterator[str]:
    """Why a test cannot be conclusive. Its code shows which references it asks for."""
    try:
        names = set(re.findall(r"\breference\.(\w+)\(", inspect.getsource(test)))  # type: ignore[arg-type]
    except (OSError, TypeError):
        names = set()
    yield from _about_the_start(rig, request)
    yield from _about_the_temperature(rig, request)
    wanted = [name for name in _REFERENCES if name in names and _REFERENCES[name][0] in limits]
    wanted = [name for name in wanted if name.removeprefix("actual_") in rig.bms_map.signals]
    run = dry_run(rig, request) if wanted else None
    if run is None or len(run.time_s) < 2 or run.truth.soh_pct.values.std() > 1e-6:
        return
    for name in wanted:
        (entry, remedy), make = _REFERENCES[name], getattr(References(), name)
        if name == "actual_time_to_limit_s":
            stopped = [step.name for step in run.steps if step.stopped]
            make = partial(make, step=(stopped or [run.steps[-1].name])[-1])
        elif name != "soh_pct" and rig.meaning(name).horizon_s is None:
            continue
        reference = make(run)
        band = Band(reference, limits[entry].stretched(reference.stretch))
        yield from (f"{name}: {why}. {remedy}." for why in band.objections(reference.unit)[:1])


def _about_the_start(rig: Rig, request: Request) -> Iterator[str]:
    read_at_pct = soc_read_at_pct(rig, request.conditions.initial_soc_pct)
    reads = "soc_pct" in rig.bms_map.signals and not isinstance(request.profile, OcvProbe)
    if reads and read_at_pct is not None and is_flat(rig.cell, read_at_pct):
        yield (
            f"the BMS is reset at {read_at_pct:.0f} %, where the OCV curve is too flat to tell its "
            "SOC, and the rig can reach no steeper part. Set soc_pct.starts_from to write or full, "
            "or let the envelope carry the pack there."
        )


def _about_the_temperature(rig: Rig, request: Request) -> Iterator[str]:
    asked_c = request.conditions.temperature_c
    temperature_c = rig.file.pack.temperature_c if asked_c is None else asked_c
    is_shown = rig.virtual or rig.sets_temperature or "temperature_c" in rig.bms_map.signals
    if not is_shown and abs(temperature_c - ROOM_C) > AMBIENT_TOLERANCE_K:
        yield (
            f"nothing shows that the BMS is at {temperature_c:g} °C. Put its temperature_c in its "
            "map, or add a temperature_emulator."
        )
    low_c, high_c = fitted_range_c(rig.cell)
    if rig.cell.accuracy and not low_c - _BELOW_FIT_K <= temperature_c <= high_c + _ABOVE_FIT_K:
        yield (
            f"the cell is known from {low_c:.0f} to {high_c:.0f} °C, so at {temperature_c:g} °C "
            "only a large error of a prediction can fail. Fit it to data from there."
        )
