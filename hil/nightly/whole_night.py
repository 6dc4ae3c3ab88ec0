"""A night from its first file to its last: the run, the summary, the page and the clean-up."""

from __future__ import annotations

import shlex
import shutil
import threading
from collections.abc import Callable, Sequence
from pathlib import Path

from hil.errors import HilError
from hil.nightly.drift import NIGHTS_SEEN
from hil.nightly.folders import (
    JUNIT,
    PAGE,
    lock_of,
    new_folder,
    prune,
    report_refusal,
    withdraw_results,
)
from hil.nightly.log import NightLog
from hil.nightly.page import write_night_page
from hil.nightly.records import STATUS, Night
from hil.nightly.running import NightRun
from hil.nightly.summary import summary
from hil.replay.log import without_log_line
from hil.report.junit import UNFINISHED
from hil.requirements.matrix import summary_lines
from hil.stop_signals import on_stop_signals

Print = Callable[[str], None]


def run_night(
    reports: Path,
    rig_files: Sequence[Path],
    options: Sequence[str],
    budget_s: float | None,
    keep: int | None,
    progress: Print,
    report: Print,
) -> int:
    """Run a night and return its exit status."""
    stopping = threading.Event()
    with on_stop_signals(lambda *_: stopping.set()):
        withdraw_results(reports, reports / JUNIT, UNFINISHED)
        folder, log = new_folder(reports), None
        try:
            with lock_of(folder):
                log = NightLog(reports, folder, shlex.join(options), progress)
                NightRun(reports, log, folder, options, budget_s, stopping, progress).run(rig_files)
                status = log.finish()
                _close(reports, log, keep, progress, report)
        finally:
            if not (log and log.has_started):
                shutil.rmtree(folder, ignore_errors=True)
        if not log.has_started:
            report_refusal(reports, reports / JUNIT, _causes(log.night))
            report("The night did not start. The history and the page are those of the last run.")
    return status


def _close(reports: Path, log: NightLog, keep: int | None, progress: Print, report: Print) -> None:
    """Print the summary, make the page and delete old nights. None of it changes the status."""
    name, history = log.night.name, log.history if log.has_started else None
    for line in summary(history.up_to(name, NIGHTS_SEEN) if history else [log.night]):
        report(line)
    for line in summary_lines(log.matrix):
        report(line)
    if history is None:
        return
    try:
        write_night_page(reports, name, page := log.outputs / PAGE)
        report(str(page))
    except (HilError, OSError) as error:
        progress(f"hil: {error}")
    try:
        # This night's own folder is still locked, so it stays however many began after it.
        for old in prune(reports, history.names(), keep) if keep else ():
            progress(f"--keep {keep}: the folder of night {old} was deleted")
    except (HilError, OSError) as error:
        progress(f"hil: {error}")


def _causes(night: Night) -> str:
    texts = [result.message for result in night.final().values() if STATUS[result.outcome]]
    texts += [f"{remark.rig}: {remark.text}" for remark in night.remarks if remark.outcome]
    # The night's folder, with its logs, is gone.
    return "\n".join(dict.fromkeys(map(without_log_line, texts)))
