"""`hil feed`."""

from __future__ import annotations

from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from hil.cli.judge import RESULTS, AllureFolder, Judged, tell
from hil.cli.logs import say
from hil.errors import InputError


def feed(
    recording: Annotated[
        Path, typer.Argument(metavar="RECORDING", help="A recording's zip or folder.")
    ],
    rig_file: Annotated[
        Path, typer.Option("--rig", metavar="FILE", help="A rig file with virtual_bms.firmware.")
    ],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="ZIP", help="By default under reports/fed/."),
    ] = None,
    limits: Annotated[
        Path | None, typer.Option(metavar="FILE", help="By default the recording's own.")
    ] = None,
    debug_firmware: Annotated[
        bool, typer.Option("--debug-firmware", help="Wait for a debugger at each power-on.")
    ] = False,
    alluredir: AllureFolder = RESULTS,
) -> None:
    """Feed a recording's inputs to a build of your firmware, and make its checks again."""
    from hil.judge import load_limits
    from hil.judge.rejudge import judge_fed
    from hil.recording.store import load_recording
    from hil.replay.feed import Feed
    from hil.replay.request import Conditions
    from hil.replay.session import RigSession
    from hil.rig.opening import RunOptions
    from hil.rig.rig import load_rig

    if not recording.exists():
        raise InputError.at(recording, "does not exist")
    # Always on the virtual bench, so that a hardware rig's own file will do.
    rig = load_rig(rig_file, rehearse=True)
    if rig.own_firmware is None:
        raise InputError.at(rig_file, "has no virtual_bms.firmware to feed the recording to")
    if limits:
        load_limits(limits)
    original, inputs = load_recording(recording), Feed.from_recording(recording)
    inputs.check_fits(rig)
    output = output or Path("reports/fed", f"{datetime.now():%Y%m%d-%H%M%S}-{recording.stem}.zip")
    if output.suffix != ".zip" or output.with_suffix("").exists():
        raise InputError.at(output, "must end in .zip, with no folder of that name beside it")
    if output.exists() and output.samefile(recording):
        raise InputError.at(output, "is the recording itself, which would be lost")
    # The recording has its emulators' noise in it already.
    options = RunOptions(debugs_firmware=debug_firmware, has_noise=False)
    options.check(rig)
    with RigSession(rig, options) as session:
        start = Conditions(inputs.info.conditions.initial_soc_pct)
        run = load_recording(session.replay(inputs, start, output))
    was = ", ".join(
        f"{each['live']['check']} {each['live']['outcome']}" for each in original.checks
    )
    firmware = original.info.firmware or "not stated"
    say(
        f"Recorded on {original.info.rig.name}, firmware {firmware}: {was or 'no check'}", err=False
    )
    say(f"Fed to {run.info.firmware}, into {run.path}\n", err=False)
    unjudged = [] if original.checks else ["Its test's own checks: the recording holds none."]
    verdicts = judge_fed(run, original, limits)
    tell(Judged(rig.name, True, inputs.name, verdicts, unjudged), alluredir)
