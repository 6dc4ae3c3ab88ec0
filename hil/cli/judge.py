"""`hil judge`."""

from __future__ import annotations

import math
import textwrap
import zipfile
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

import typer

from hil.cli.decode import Channel, say_how_decoded
from hil.cli.logs import say
from hil.errors import InconclusiveError, InputError

if TYPE_CHECKING:
    from hil.judge import Verdict
    from hil.rig.rig import Rig

RESULTS = Path("reports/allure-results-judge")
AllureFolder = Annotated[Path, typer.Option(metavar="DIR", help="Where the Allure results go.")]


class Judged(NamedTuple):
    """The verdicts on one recording or capture, and what was not judged."""

    rig: str
    virtual: bool
    test: str
    verdicts: list[Verdict]
    unjudged: list[str]


def judge(
    source: Annotated[
        Path,
        typer.Argument(
            metavar="RECORDING_OR_CAPTURE", help="A recording's zip or folder, or a bus capture."
        ),
    ],
    rig: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Gives the map, the pack and the limits.")
    ] = None,
    limits: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="By default the recording's own, or the rig's."),
    ] = None,
    bms: Annotated[
        Path | None, typer.Option(metavar="MAP", help="The BMS's map, for a capture.")
    ] = None,
    capacity_ah: Annotated[
        float | None,
        typer.Option(metavar="AH", help="The pack's capacity when new, for a capture."),
    ] = None,
    channel: Channel = None,
    alluredir: AllureFolder = RESULTS,
) -> None:
    """Judge a recording or a bus capture, with no rig attached."""
    from hil.rig.rig import load_rig

    if not source.exists():
        raise InputError.at(source, "does not exist")
    loaded = load_rig(rig) if rig else None
    limits = limits or (loaded.file.limits if loaded else None)
    if source.is_dir() or source.suffix == ".zip" or zipfile.is_zipfile(source):
        if bms or channel or capacity_ah is not None:
            raise InputError.at(
                source, "is a recording; --bms, --capacity-ah and --channel are for captures"
            )
        judged = _judge_recording(source, limits)
    else:
        judged = _judge_capture(source, loaded, limits, bms, capacity_ah, channel)
    tell(judged, alluredir)


def tell(judged: Judged, alluredir: Path) -> None:
    """Print the verdicts, write their Allure results, and exit with their status."""
    from hil.cli.judge_results import write_results
    from hil.judge import Outcome
    from hil.report import closing_table
    from hil.report.table import COLUMNS

    paragraphs = [verdict.message for verdict in judged.verdicts]
    if judged.unjudged:
        paragraphs.append("\n".join(["Not judged:", *judged.unjudged]))
    for paragraph in paragraphs:
        for number, line in enumerate(paragraph.splitlines()):
            indented = f"  {line}" if number else line
            for part in textwrap.wrap(indented, COLUMNS, subsequent_indent="    "):
                say(part, err=False)
        say("", err=False)
    about = {"rig": judged.rig, "virtual": judged.virtual, "test": judged.test}
    for line in closing_table(verdict.summary() | about for verdict in judged.verdicts):
        say(line, err=False)

    label = f"{judged.rig} (virtual)" if judged.virtual else judged.rig
    # Another folder may hold a night's results, so only this command's own is emptied.
    fresh = alluredir == RESULTS
    write_results(alluredir, label, judged.test, judged.verdicts, judged.unjudged, fresh=fresh)
    say(f"Allure results are in {alluredir}")
    outcomes = {verdict.outcome for verdict in judged.verdicts}
    if Outcome.FAILED in outcomes:
        raise typer.Exit(1)
    if outcomes != {Outcome.PASSED}:
        raise typer.Exit(InconclusiveError.exit_status)


def _judge_recording(path: Path, limits: Path | None) -> Judged:
    from hil.judge.rejudge import rejudge
    from hil.recording.store import load_recording

    run = load_recording(path)
    rig, profile = run.info.rig, run.info.profile
    unjudged = [] if run.checks else ["Its test's own checks: this recording holds none of them."]
    return Judged(rig.name, rig.virtual, profile.name, rejudge(run, limits), unjudged)


def _judge_capture(
    path: Path,
    rig: Rig | None,
    limits: Path | None,
    bms: Path | None,
    capacity_ah: float | None,
    channel: str | None,
) -> Judged:
    from hil.importers.captures import decode_capture, read_capture
    from hil.judge import load_limits
    from hil.judge.capture import default_limits, judge_capture
    from hil.judge.capture_voltage import KnownPack
    from hil.quantities.maps import load_map_with_meanings

    if capacity_ah is not None and not 0 < capacity_ah < math.inf:
        raise InputError(f"--capacity-ah is {capacity_ah:g}; give the pack's Ah, above 0")
    bms_map, meanings = (rig.bms_map, rig.roles["bms"].meanings) if rig else (None, {})
    if bms:
        bms_map, meanings, *_ = load_map_with_meanings(bms)
    capacity_ah = capacity_ah or (rig.rated_capacity_ah if rig else None)
    if bms_map is None or capacity_ah is None:
        raise InputError("a capture needs --rig FILE, or else --bms MAP and --capacity-ah AH")
    for quantity in ("soc_pct", "current_a"):
        if quantity not in bms_map.signals:
            raise InputError.at(bms_map.path, f"has no signals.{quantity} to judge a capture by")
    limits = limits or default_limits()
    limit = load_limits(limits).for_pack(capacity_ah).soc_pct
    counts = rig.roles["bms"].counts if rig else None
    decoded = decode_capture(read_capture(path), bms_map, channel=channel, counts=counts)
    say_how_decoded(decoded)
    say(f"Limits: {limits}")
    pack = None
    if rig:
        pack = KnownPack(rig.cell.scaled(capacity_ah), rig.series, rig.file.pack.temperature_c)
    verdicts, unjudged = judge_capture(decoded, capacity_ah, limit, pack, meanings)
    name = rig.name if rig else bms_map.path.stem
    return Judged(name, bool(rig and rig.virtual), path.name, verdicts, unjudged)
