"""What a night has found so far. From its start that is in the history too."""

from __future__ import annotations

import threading
from collections.abc import Callable
from pathlib import Path

from hil.errors import HilError
from hil.nightly.folders import JUNIT, PAGE, a_pytest_is_running
from hil.nightly.history import DamagedHistoryError, History
from hil.nightly.records import THE_NIGHT, Night, Remark, Result
from hil.nightly.requirements import night_matrix
from hil.nightly.summary import write_junit
from hil.report.junit import UNFINISHED, write_one_error
from hil.requirements.file import discard_matrix
from hil.requirements.matrix import MatrixRow
from hil.requirements.output import write_matrix


class NightLog:
    """Records a night's results. Until its first test it leaves the history and the page alone."""

    def __init__(self, reports: Path, folder: Path, options: str, say: Callable[[str], None]):
        self.night = Night(folder.name, options)
        self.has_started = False
        self.matrix: list[MatrixRow] = []
        self.history: History | None = History(reports)
        """None once it cannot be written."""
        self._reports, self._folder, self._say = reports, folder, say
        self._lock = threading.RLock()
        # A history that cannot be used must be known before any rig time is spent.
        try:
            self.history.check()
        except DamagedHistoryError as error:
            self._set_aside(self.history, error)

    @property
    def outputs(self) -> Path:
        """Where its JUnit file and page go: not over those of a pytest that is running."""
        return self._folder if a_pytest_is_running(self._reports) else self._reports

    def start(self) -> None:
        with self._lock:
            if not self.has_started:
                self.has_started = True
                self._replace_outputs(lambda path: write_one_error(path, UNFINISHED))
                discard_matrix(self.outputs)
                self._store(self._store_all)

    def add(self, entry: Result | Remark) -> None:
        with self._lock:
            if entry.outcome == "unsafe rig":
                self.start()
            if isinstance(entry, Remark):
                self.night.remarks.append(entry)
                self._say(f"{entry.rig}: {entry.text}")
            else:
                self.night.results.append(entry)
                if entry.outcome not in ("skipped", "left out"):
                    retry = ", on its retry" if entry.attempt > 1 else ""
                    self._say(f"{entry.rig}: {entry.title}: {entry.outcome}{retry}")
            self._store(lambda history: history.add(self.night.name, entry))

    def finish(self) -> int:
        """Write the night's JUnit file and matrix, and return its exit status."""
        if {result.outcome for result in self.night.results} == {"left out"}:
            self.start()
        if self.has_started:
            self._store_status()
            # The JUnit file comes last, so that it tells of a matrix that could not be written.
            self._try_writing(self._write_matrix)
            if not self._try_writing(self._write_junit):
                self._try_writing(self._write_matrix)
        return self.night.exit_status()

    def _try_writing(self, write: Callable[[], None]) -> bool:
        try:
            write()
        except (HilError, OSError) as error:
            self.add(Remark(THE_NIGHT, "error", str(error)))
            self._store_status()
            return False
        return True

    def _write_junit(self) -> None:
        self._replace_outputs(lambda path: write_junit(self.night, path))

    def _write_matrix(self) -> None:
        discard_matrix(self.outputs)
        self.matrix = night_matrix(self.night, self._folder)
        for folder in dict.fromkeys((self._folder, self.outputs)):
            write_matrix(self.matrix, folder)

    def _store_status(self) -> None:
        self.night.status = status = self.night.exit_status()
        self._store(lambda history: history.finish(self.night.name, status))

    def _replace_outputs(self, write: Callable[[Path], None]) -> None:
        outputs = self.outputs
        (outputs / PAGE).unlink(missing_ok=True)
        for folder in dict.fromkeys((self._folder, outputs)):
            write(folder / JUNIT)

    def _store(self, write: Callable[[History], None]) -> None:
        if not self.has_started or (history := self.history) is None:
            return
        try:
            try:
                write(history)
            except DamagedHistoryError as error:
                self.history = None
                self._set_aside(history, error)
                self._store_all(history)
                self.history = history
        except (HilError, OSError) as error:
            self.history = None
            self.add(Remark(THE_NIGHT, "error", f"{error}; the night goes on without it"))

    def _store_all(self, history: History) -> None:
        history.begin(self.night.name, self.night.options)
        entries: list[Result | Remark] = [*self.night.results, *self.night.remarks]
        for entry in entries:
            history.add(self.night.name, entry)
        if self.night.status is not None:
            history.finish(self.night.name, self.night.status)

    def _set_aside(self, history: History, error: DamagedHistoryError) -> None:
        kept = history.set_aside(self.night.name)
        text = f"{error}. It is set aside as {kept.name}, and a new history begins"
        self.add(Remark(THE_NIGHT, None, text))
