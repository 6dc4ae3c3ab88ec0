"""The checks that a test made, stored in its recording, and made again with no rig."""

from __future__ import annotations

import json
import tempfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hil.battery.pack import Pack
from hil.core.recording import Recording
from hil.core.reference import Reference
from hil.core.signal import Signal
from hil.errors import InconclusiveError, InputError
from hil.judge.floor import stays_above, stays_below
from hil.judge.following import follows
from hil.judge.limits import Limit, Limits, load_limits
from hil.judge.references import References
from hil.judge.sensing import SOUNDNESS, judge_soundness
from hil.judge.verdict import Evidence, Outcome, Points, Verdict
from hil.recording.parts import add_check

_BOUNDS = {"stays_above": stays_above, "stays_below": stays_below}


def store_checks(verdicts: list[Verdict], limits: Limits) -> None:
    for verdict in verdicts:
        _remember(verdict, limits)


def _remember(verdict: Verdict, limits: Limits) -> None:
    """Of a check on a signal or a reference that the test made itself, the verdict is kept."""
    signal, load = verdict.evidence.signal, verdict.evidence.reference.load
    origin = signal.origin or (load.origin if load else None)
    if origin is None or not origin[0].exists() or verdict.recipe is SOUNDNESS:
        return
    path, group = origin
    recipe = dict(verdict.recipe or {}) if signal.origin else {}
    if recipe.get("check") == "follows":
        limit = recipe["limit"]
        recipe["entry"] = next((name for name in limits if limits[name] is limit), None)
        recipe["limit"] = limit.model_dump(mode="json")
        recipe = recipe if recipe["reference"]["of"] == path.name else {}
    about = {"group": group, "signal": signal.name, "samples_crc": _crc(signal)}
    add_check(path, json.dumps({**recipe, **about, "live": verdict.summary()}, default=float))


def rejudge(run: Recording, limits_path: Path | None) -> list[Verdict]:
    """With the limits of the live run, unless others are given."""
    try:
        has_load = len(run.time_s) > 1 or "opened" in run.header
        verdicts = _verdicts(run, limits_path) if has_load else []
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise InputError.at(run.path, f"has a damaged header or check: {error!r}") from None
    if not verdicts:
        what = "no check and no SOC" if has_load else "no load"
        why = f" {run.cut.text}" if run.cut else ""
        raise InconclusiveError(f"{run.path} holds {what} to judge.{why}")
    return verdicts


def _verdicts(run: Recording, limits_path: Path | None) -> list[Verdict]:
    limits = _limits(run, limits_path)
    verdicts, _ = judge_soundness(run, limits)
    verdicts += [_again(run, check, limits if limits_path else None) for check in run.checks]
    if not verdicts and "soc_pct" in run.reported:
        # Its test never came to judge it.
        return [follows(run.reported.soc_pct, References().soc_pct(run), limits.soc_pct)]
    return verdicts


def _crc(signal: Signal) -> int:
    return zlib.crc32(np.array([signal.time_s, signal.values], dtype="<f8").tobytes())


def _as_it_was(run: Recording, live: dict[str, Any], has_other_limits: bool) -> Verdict:
    outcome, note = Outcome(live["outcome"]), "this is the live run's verdict"
    if has_other_limits:
        outcome, note = Outcome.INCONCLUSIVE, "other limits cannot be applied to it"
    message = f"{live['message']}\nThe test made this check's signal or reference itself: {note}."
    load, unjudged = run.presented.current_a, Points.none()
    shown = Reference(load.name, load.time_s, load.values, "the load alone", load=load)
    texts = {key: live[key] for key in ("quantity", "check", "unit", "method", "meaning", "source")}
    evidence = Evidence(load, shown, unjudged, [], [], True)
    return Verdict(
        outcome, message=message, worst=None, mean_error=None, evidence=evidence, **texts
    ).within(None if run.cut and run.cut.allows_verdicts else run.cut)


def _limits(run: Recording, path: Path | None) -> Limits:
    with tempfile.TemporaryDirectory() as folder:
        if path is None:
            path = Path(folder, "its-limits.yaml")
            path.write_text(run.header["files"][-1]["text"], encoding="utf-8")
        return load_limits(path).for_pack(Pack.from_dict(run.header["pack"]).rated_capacity_ah)


def _again(run: Recording, check: Mapping[str, Any], other: Limits | None) -> Verdict:
    groups = {"reported": run.reported, "presented": run.presented, "truth": run.truth}
    is_known = "check" in check and check["signal"] in groups[check["group"]]
    signal = getattr(groups[check["group"]], check["signal"]) if is_known else None
    if signal is None or _crc(signal) != check["samples_crc"]:
        return _as_it_was(run, check["live"], other is not None)
    if check["check"] != "follows":
        options = {"why": check["why"], "max_age_s": check["max_age_s"]}
        return _BOUNDS[check["check"]](
            signal, check["bound"], load=run.presented.current_a, **options
        )
    made = check["reference"]
    reference = vars(References)[made["method"]](
        References(), run, *made["arguments"], **made["options"]
    )
    for windows_s in made["during"]:
        reference = reference.during(windows_s)
    limit = other[check["entry"]] if other and check["entry"] else Limit(**check["limit"])
    return follows(signal, reference, limit)
