"""`hil match`."""

from __future__ import annotations

import shlex
import signal
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hil.cli.cell_output import plot_path_beside
from hil.cli.logs import say
from hil.errors import InconclusiveError, InputError
from hil.stop_signals import on_stop_signals

if TYPE_CHECKING:
    from hil.battery.matching import OcvReadings
    from hil.rig.opening import RunOptions
    from hil.rig.rig import Rig

_LEAST_READINGS = 3


def match(
    rig_file: Annotated[Path, typer.Option("--rig", metavar="FILE", help="A rig file.")],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="CELL", help="The cell file to write.")
    ],
    table: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The firmware's OCV table. Then no rig is touched."),
    ] = None,
    step_pct: Annotated[
        float, typer.Option(metavar="POINTS", min=1, max=25, help="Between two voltages.")
    ] = 4.0,
    teach: Annotated[
        bool, typer.Option("--teach", help="Probe at rest, though it may teach a false capacity.")
    ] = False,
    rehearse: Annotated[
        bool, typer.Option("--rehearse", help="Put the virtual bench behind the rig file.")
    ] = False,
    defect: Annotated[
        str | None, typer.Option(metavar="NAME[=SIZE]", help="Build it into the virtual BMS.")
    ] = None,
) -> None:
    """Find the BMS's OCV table, and write the rig's cell with that curve, marked as matched."""
    from hil.battery.cell import load_cell, save_cell
    from hil.battery.matching import matched_fields
    from hil.battery.provenance import MatchRecord
    from hil.files import replacing
    from hil.report.match_plot import save_match_plot
    from hil.rig.opening import RunOptions
    from hil.rig.rig import load_rig
    from hil.workspace import workspace_of

    rig = load_rig(rig_file, rehearse=rehearse)
    # Without the rig's own cell, the first gap could not be found again.
    inputs = [rig_file, rig.file.pack.cell, *filter(None, [table])]
    plot = plot_path_beside(output, inputs)
    midway: OcvReadings | None
    after_discharge: OcvReadings | None = None
    if table:
        midway = _read_table(table, rig)
        if rig.meaning("soc_pct").rest_s:
            midway, after_discharge = None, midway
    else:
        workspace = workspace_of(rig_file)
        options = RunOptions(
            defect=defect, state_folder=workspace and workspace / "reports/pack-state"
        )
        midway, after_discharge = _probe(rig, options, step_pct, teach=teach)
    words = ["hil", "match", "--rig", rig_file.name, *(["--table", table.name] if table else [])]
    record = MatchRecord(command=shlex.join([*words, "-o", output.name]), bms=rig.label)
    fields = matched_fields(rig.cell, midway, after_discharge, record)
    # The rig file scales the cell again, so only the curves come from the scaled one.
    matched = load_cell(rig.file.pack.cell).replaced(**fields)
    curves = {"after a reset": midway, "at rest after a discharge": after_discharge}
    found = {"in the file" if table else name: each for name, each in curves.items() if each}
    with replacing(plot, inputs=inputs) as scratch:
        save_match_plot(rig.cell, matched, found, scratch)
        save_cell(matched, output)
    for name, readings in found.items():
        say(f"The BMS's table {name}: {_gap(rig, readings)}", err=False)
    if rig.cell.ocv.hysteresis_v and not matched.ocv.hysteresis_v:
        say("The BMS has one curve, so the matched cell has no hysteresis.", err=False)
    say(f"Wrote {output} and {plot}", err=False)
    say(
        f"Name it as pack.cell in {rig_file.name} to judge the BMS's algorithm by its own table. "
        "On it, the table itself is listed as not judged.",
        err=False,
    )


def _read_table(path: Path, rig: Rig) -> OcvReadings:
    import numpy as np

    from hil.battery.matching import OcvReadings
    from hil.core.table_gap import GREATEST_GAP_V
    from hil.importers.curves import read_ocv_table

    readings = OcvReadings.of_table(*read_ocv_table(path))
    if abs(gap_v := float(np.median(readings.gap_v(rig.cell)))) > 2 * GREATEST_GAP_V:
        cause = (
            f"lies about {gap_v:+.3g} V from {rig.cell.name}, so it is for another cell or a pack"
        )
        raise InputError.at(path, cause)
    return readings


def _probe(
    rig: Rig, options: RunOptions, step_pct: float, *, teach: bool
) -> tuple[OcvReadings | None, OcvReadings | None]:
    """The BMS's table after a reset and at rest, as far as it shows them."""
    import numpy as np

    from hil.quantities.ocv_readings import readings_after_resets, readings_at_rests
    from hil.recording.store import load_recording
    from hil.replay.ocv_probe import OcvProbe
    from hil.replay.request import Conditions, Request
    from hil.replay.session import RigSession
    from hil.report.progress import progress_bars

    if reason := OcvProbe.why_unreadable(rig):
        raise InputError.at(rig.path, f"{reason}. Give the firmware's table with --table")
    by_reset, by_rest = rig.soc_starts_from == "voltage", bool(rig.meaning("soc_pct").rest_s)
    if by_rest and rig.keeps_what_it_learns and not teach:
        teaches = "probing at rest may teach the BMS a false capacity, and it has no steps.forget"
        if not by_reset:
            raise InputError.at(rig.path, f"{teaches}. Give --teach, or its table with --table")
        say(f"Only resets are used: {teaches}.")
        by_rest = False
    options.check(rig)
    # Twice as fine at both ends, where every curve bends.
    ends_pct = np.r_[np.arange(2, 10, step_pct / 2), np.arange(99, 90, -step_pct / 2)]
    soc_pct = np.union1d(ends_pct, np.linspace(10, 90, 1 + round(80 / step_pct))).tolist()
    probe, start = OcvProbe.of(rig, soc_pct, by_reset=by_reset, by_rest=by_rest), Conditions(50)
    if not probe.visits:
        raise InputError.at(rig.path, "its envelope allows none of the cell's rested voltages")
    hours = Request(probe, start).staged(rig, 0, rig.tick_s)[2].expected_s / 3600
    say(f"{rig.label}: {len(soc_pct)} rested voltages, about {hours:.1f} h of the rig's time")
    done = {rig.name: 0.0}
    with tempfile.TemporaryDirectory(prefix="bms-hil-") as folder:
        with (
            on_stop_signals(signal.default_int_handler),
            RigSession(rig, options) as session,
            progress_bars(lambda: done),
        ):
            path = session.replay(
                probe,
                start,
                Path(folder, "probe.zip"),
                on_progress=lambda share: done.update({rig.name: share}),
            )
        run = load_recording(path)
    if run.cut:
        raise InconclusiveError(f"{rig.name}: the probe did not run to its end. {run.cut.text}")
    resets, rests = readings_after_resets(run), readings_at_rests(run)
    if max(len(resets), len(rests)) < _LEAST_READINGS or run.reported.soc_pct.inconclusive:
        raise InconclusiveError(
            f"{rig.name}: the BMS took its SOC from too few of the rested voltages. Check "
            "soc_pct.starts_from and rest_s in its map, or give its table with --table"
        )
    usable = [each if len(each) >= _LEAST_READINGS else None for each in (resets, rests)]
    for readings in filter(None, usable):
        _refuse_a_stored_soc(rig, readings)
    return usable[0], usable[1]


def _refuse_a_stored_soc(rig: Rig, readings: OcvReadings) -> None:
    """A value that owes nothing to the voltage would make a cell of nonsense."""
    import numpy as np

    from hil.core.table_gap import GREATEST_GAP_V

    gap_v = float(np.median(np.abs(readings.gap_v(rig.cell))))
    presented_pct = np.ptp(rig.cell.soc_pct_at(readings.voltage_v))
    if gap_v > 2 * GREATEST_GAP_V or np.ptp(readings.soc_pct) < presented_pct / 2:
        raise InconclusiveError(
            f"{rig.name}: the BMS's SOC went only from {readings.soc_pct.min():.0f} to "
            f"{readings.soc_pct.max():.0f} %, about {1000 * gap_v:.0f} mV from the cell's curve. "
            "It keeps a stored SOC, or is made for another chemistry"
        )


def _gap(rig: Rig, readings: OcvReadings) -> str:
    import numpy as np

    from hil.battery.matching import greatest_gap
    from hil.judge.wording import millivolts

    usual = millivolts(float(np.median(readings.gap_v(rig.cell))), signed=True)
    line = f"{len(readings)} points, usually {usual} from the cell's midway curve"
    if greatest := greatest_gap(rig.cell, readings, on_discharge=False):
        line += f"; from 10 to 90 % SOC at most {millivolts(greatest[0], signed=True)}"
        line += f", at {greatest[1]:.0f} %"
    return line
