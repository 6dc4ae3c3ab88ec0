"""The verdict on a user's firmware that crashed or hung on the virtual bench."""

from __future__ import annotations

from dataclasses import replace

from hil.core.recording import Recording
from hil.files.text import printable
from hil.judge.verdict import Outcome, Verdict


def judge_firmware(run: Recording) -> Verdict | None:
    """A failure, if the firmware died. Its plot shows the load up to then."""
    if (failure := run.info.firmware_failure) is None:
        return None
    when = "Before the load began" if failure.time_s is None else f"At {failure.time_s:.10g} s"
    if failure.uptime_s is not None:
        when += f", {failure.uptime_s:.10g} s of simulated time after its power-on"
    said = [f"  {line}" for line in failure.last_output]
    lines = [
        f"{failure.what}. {when}.",
        *(["Its last output:", *said] if said else ["It printed nothing."]),
    ]
    message = "\n".join(map(printable, lines))
    verdict = Verdict.of(run.presented.min_cell_voltage_v, Outcome.FAILED, message)
    return replace(
        verdict, quantity="firmware", check="firmware", unit="", source="it must not crash or hang"
    )
