"""The checks that a test made, stored in its recording, and made again with no rig."""

from __future__ import annotations

import json
import tempfile
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from hil.battery.pack import Pack
from hil.core.recording import Recording
from hil.errors import HilError, InconclusiveError, InputError
from hil.judge.assertions import SHIPPED_CHECKS
from hil.judge.following import follows
from hil.judge.limits import Limits, load_limits
from hil.judge.own_checks import find_check, name_of
from hil.judge.soundness import judge_soundness
from hil.judge.stored_arguments import (
    ArgumentReader,
    ArgumentWriter,
    NotRepeatableError,
    asks_the_bms,
    recording_of,
)
from hil.judge.verdict import CheckCall, Outcome, Verdict
from hil.quantities.references import References
from hil.recording.parts import add_checks


def store_checks(verdicts: Iterable[Verdict], limits: Limits) -> None:
    """Add a test's checks to the recordings that they judged, with one write to each."""
    texts: dict[Path, list[str]] = {}
    for verdict in verdicts:
        if (call := verdict.call) is None:
            continue
        path = recording_of([*call.arguments, *call.options.values(), verdict.evidence.signal])
        if path and path.exists():
            stored = _stored(call, ArgumentWriter(path, limits)) | {"live": verdict.summary()}
            texts.setdefault(path, []).append(json.dumps(stored))
    for path, each in texts.items():
        add_checks(path, each)


def rejudge(run: Recording, limits_path: Path | None) -> list[Verdict]:
    """Make a recording's checks again, with the limits of the live run unless others are given."""
    has_load = len(run.time_s) > 1 or run.trip is not None or run.info.firmware_failure
    try:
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


def judge_fed(run: Recording, original: Recording, limits_path: Path | None) -> list[Verdict]:
    """Make the checks of `original` on the recording that came of feeding it, and store them."""
    if run.info.firmware_failure or not original.checks:
        return rejudge(run, limits_path)
    limits = _limits(run, limits_path)
    verdicts, texts = judge_soundness(run, limits)[0], []
    reader, writer = ArgumentReader(run, limits, original), ArgumentWriter(run.path, limits)
    for check in original.checks:
        try:
            if "function" in check and not asks_the_bms(check):
                raise NotRepeatableError("what it judges is not a signal that the BMS reported")
            verdict = _again(check, reader)
            assert verdict.call
            stored = _stored(verdict.call, writer)
        except NotRepeatableError as error:
            message = (
                f"{check['live']['check']} cannot be checked on this build, as {error}. "
                "Run its test case on this rig."
            )
            verdict = _named_as(check["live"], run, Outcome.INCONCLUSIVE, message)
            stored = {"not_repeatable": str(error)}
        verdicts.append(verdict)
        texts.append(json.dumps(stored | {"live": verdict.summary()}))
    add_checks(run.path, texts)
    return verdicts


def _stored(call: CheckCall, writer: ArgumentWriter) -> dict[str, Any]:
    shipped = SHIPPED_CHECKS.get(call.function.__name__)
    try:
        is_shipped = shipped is not None and shipped.function is call.function
        return {
            "function": call.function.__name__ if is_shipped else name_of(call.function),
            "arguments": writer.write(call.arguments),
            "options": writer.write_options(call.options),
        }
    except NotRepeatableError as error:
        return {"not_repeatable": str(error)}


def _verdicts(run: Recording, limits_path: Path | None) -> list[Verdict]:
    limits = _limits(run, limits_path)
    verdicts, _ = judge_soundness(run, limits)
    is_sound = run.trip is None and all(verdicts)
    is_bare = not (run.checks or run.info.profile.probes_ocv or run.injections)
    if is_sound and is_bare and "soc_pct" in run.reported:
        # Its test never came to judge it.
        verdicts.append(follows(run.reported.soc_pct, References().soc_pct(run), limits.soc_pct))
    reader = ArgumentReader(run, limits if limits_path else None)
    for check in run.checks:
        try:
            verdicts.append(_again(check, reader))
        except NotRepeatableError as error:
            verdicts.append(_as_it_was(run, check["live"], str(error), limits_path is not None))
    return verdicts


def _again(check: Mapping[str, Any], reader: ArgumentReader) -> Verdict:
    if "function" not in check:
        reason = check.get("not_repeatable", "the test made its signal or reference itself")
        raise NotRepeatableError(reason)
    arguments, options = reader.read(check["arguments"]), reader.read_options(check["options"])
    name = check["function"]
    assertion = SHIPPED_CHECKS.get(name) or find_check(name)
    try:
        verdict = assertion.verdict(*arguments, **options)
    except Exception as error:  # It may be the user's own code.
        if name in SHIPPED_CHECKS or isinstance(error, HilError):
            raise
        raise InconclusiveError(f"the check {name} ended in {error!r}") from None
    return replace(verdict, call=CheckCall(assertion.function, tuple(arguments), options))


def _as_it_was(
    run: Recording, live: dict[str, Any], reason: str, has_other_limits: bool
) -> Verdict:
    """The live verdict, for a check that cannot be made again."""
    outcome, note = Outcome(live["outcome"]), "this is the live run's verdict"
    if has_other_limits:
        outcome, note = Outcome.INCONCLUSIVE, "other limits cannot be applied to it"
    message = f"{live['message']}\nThis check cannot be made again, as {reason}: {note}."
    verdict = _named_as(live, run, outcome, message)
    return verdict.within(None if run.cut and run.cut.allows_verdicts else run.cut)


def _named_as(live: dict[str, Any], run: Recording, outcome: Outcome, message: str) -> Verdict:
    texts = {key: live[key] for key in ("quantity", "check", "unit", "method", "meaning", "source")}
    verdict = replace(Verdict.of(run.presented.current_a, outcome, message), **texts)
    return replace(verdict, requirements=tuple(live.get("requirements", ())))


def _limits(run: Recording, path: Path | None) -> Limits:
    with tempfile.TemporaryDirectory() as folder:
        if path is None:
            path = Path(folder, "its-limits.yaml")
            path.write_text(run.info.files[-1].text, encoding="utf-8")
        return load_limits(path).for_pack(Pack.from_dict(run.info.pack).rated_capacity_ah)
