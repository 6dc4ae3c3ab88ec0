"""The checks that a test made, stored in its recording, and made again with no rig."""

from __future__ import annotations

import json
import shutil
import tempfile
import zipfile
import zlib
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hil.battery.pack import Pack
from hil.errors import InconclusiveError, InputError
from hil.files import replacing
from hil.judge.floor import stays_above, stays_below
from hil.judge.following import follows
from hil.judge.limits import Limit, Limits, load_limits
from hil.judge.reference import Reference
from hil.judge.references import References
from hil.judge.sensing import judge_soundness
from hil.judge.verdict import Evidence, Outcome, Points, Verdict
from hil.recording.recording import Recording
from hil.recording.signal import Signal

_FOLDER = "checks/"
# These are made again from every recording.
_SOUNDNESS = ("what the rig presented", "the protection thresholds")
_BOUNDS = {"stays_above": stays_above, "stays_below": stays_below}


def remember(verdict: Verdict, limits: Limits) -> None:
    """Of a check on a signal or a reference that the test made itself, the verdict is kept."""
    signal, load = verdict.evidence.signal, verdict.evidence.reference.load
    origin = signal.origin or (load.origin if load else None)
    if origin is None or not origin[0].is_file() or verdict.method in _SOUNDNESS:
        return
    path, group = origin
    recipe = dict(verdict.recipe or {}) if signal.origin else {}
    if recipe.get("check") == "follows":
        limit = recipe["limit"]
        recipe["entry"] = next((name for name in limits if limits[name] is limit), None)
        recipe["limit"] = limit.model_dump(mode="json")
        recipe = recipe if recipe["reference"]["of"] == path.name else {}
    about = {"group": group, "signal": signal.name, "samples_crc": _crc(signal)}
    text = json.dumps({**recipe, **about, "live": verdict.summary()}, default=float)
    # The verdict stands, even on a disk too full to note it. An append that fails spoils a zip.
    with suppress(InputError), replacing(path) as scratch:
        shutil.copyfile(path, scratch)
        with zipfile.ZipFile(scratch, "a") as zipped:
            zipped.writestr(f"{_FOLDER}{len(zipped.namelist()):03}.json", text)


def rejudge(run: Recording, limits_path: Path | None) -> list[Verdict]:
    """With the limits of the live run, unless others are given."""
    try:
        ending = run.header["ending"]
        cause = "its run was killed" if ending == "unfinished" else ending
        cut = f"The recording was cut short, so it passes and fails nobody: {cause}"
        if len(run.time_s) < 2 and "opened" not in run.header:
            raise InconclusiveError(f"{run.path} holds no load to judge. {cut}")
        verdicts = _verdicts(run, limits_path)
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise InputError.at(run.path, f"has a damaged header or check: {error!r}") from None
    if ending == "complete":
        return verdicts
    if not verdicts:
        raise InconclusiveError(cut)
    # Whatever ended it may have wronged the BMS before, and the live run gave no verdict either.
    return [
        replace(each, outcome=Outcome.INCONCLUSIVE, message=f"{cut}\nSo far: {each.message}")
        for each in verdicts
    ]


def _verdicts(run: Recording, limits_path: Path | None) -> list[Verdict]:
    limits = _limits(run, limits_path)
    verdicts, _ = judge_soundness(run, limits)
    verdicts += [_again(run, check, limits if limits_path else None) for check in _checks(run)]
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
    load, unjudged = run.presented.current_a, Points(*np.empty((5, 0)))
    shown = Reference(load.name, load.time_s, load.values, "the load alone", load=load)
    texts = {key: live[key] for key in ("quantity", "check", "unit", "method", "meaning", "source")}
    evidence = Evidence(load, shown, unjudged, [], [], True)
    return Verdict(
        outcome, message=message, worst=None, mean_error=None, evidence=evidence, **texts
    )


def _limits(run: Recording, path: Path | None) -> Limits:
    with tempfile.TemporaryDirectory() as folder:
        if path is None:
            path = Path(folder, "its-limits.yaml")
            path.write_text(run.header["files"][-1]["text"], encoding="utf-8")
        return load_limits(path).for_pack(Pack.from_dict(run.header["pack"]).rated_capacity_ah)


def _checks(run: Recording) -> list[dict[str, Any]]:
    if not run.path.is_file():
        return []
    with zipfile.ZipFile(run.path) as zipped:
        names = [name for name in zipped.namelist() if name.startswith(_FOLDER)]
        return [json.loads(zipped.read(name)) for name in names]


def _again(run: Recording, check: dict[str, Any], other: Limits | None) -> Verdict:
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
