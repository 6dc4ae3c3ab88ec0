"""A run's JUnit file and Allure results, which are never green before it has ended well.

A run *starts* when it has a rig, or has begun a test. Until then the last run's Allure results and
page are left alone.
"""

from __future__ import annotations

import os
import shutil
import sys
import threading
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import pytest

from hil.errors import HilError, InUseError, storage_error
from hil.nightly.folders import JUNIT, PAGE, a_night_is_running, report_refusal, run_lock_of
from hil.nightly.records import Remark
from hil.report import junit
from hil.report.outside import OUTSIDE, add_result, mark_unfinished
from hil.requirements.file import discard_matrix

# `hil nightly` takes the lock for a moment, to see whether it is free.
_LEAST_WAIT_S = 1.0
# /dev/stdout may lead to a plain file, which is still not one to replace.
_STREAM_FOLDERS = (Path("/dev"), Path("/dev/fd"))


def junit_path(given: str | None, folder: Path) -> Path:
    """The JUnit file's path, with --junitxml read as pytest reads it."""
    return Path(os.path.expandvars(given)).expanduser().absolute() if given else folder / JUNIT


def no_outputs(config: pytest.Config) -> None:
    """Switch off JUnit and Allure for a listing, whose tests would be written as passed."""
    vars(config.option).update(xmlpath=None, allure_report_dir=None)


def default_outputs(config: pytest.Config, folder: Path) -> None:
    """Name Allure's folder and the JUnit file where the user has not, before they are read."""
    option = config.option
    if not getattr(option, "allure_report_dir", True):
        option.allure_report_dir = str(folder / "allure-results")
    if not getattr(option, "xmlpath", True):
        option.xmlpath = str(folder / JUNIT)
    # Allure would empty the folder at once, and again in each worker.
    option.clean_alluredir = False


class Results:
    """Owns a run's reports folder, JUnit file and Allure results. Only the controller has one."""

    def __init__(self, config: pytest.Config, folder: Path, purpose: str) -> None:
        self.has_started = False
        self.on_start: Callable[[], None] = lambda: None
        self._config, self._folder, self._purpose = config, folder, purpose
        option = config.option
        given = getattr(option, "allure_report_dir", None)
        self._replaces = not given or option.clean_alluredir
        default_outputs(config, folder)
        self._allure, self._junit = self._outputs()
        self._lock, self._starting = run_lock_of(folder), threading.Lock()
        self._earlier: set[Path] | None = None
        self._marker: Path | None = None
        self._has_ended = False
        config.add_cleanup(self._lock.release)

    def _outputs(self) -> tuple[Path | None, Path | None]:
        """Allure's folder and the JUnit file. A pipe or a device is left to pytest."""
        option = self._config.option
        allure, name = getattr(option, "allure_report_dir", None), getattr(option, "xmlpath", None)
        path = junit_path(name, self._folder) if name else None
        if path and (path.parent in _STREAM_FOLDERS or (path.exists() and not path.is_file())):
            path = None
        return Path(allure).absolute() if allure else None, path

    @property
    def allure_folder(self) -> Path | None:
        return self._allure

    def _is_inside(self, path: Path | None) -> bool:
        return path is not None and path.is_relative_to(self._folder)

    def follow_options(self) -> None:
        """Take over any other outputs that a conftest has named since these were claimed."""
        allure, path = self._outputs()
        if (allure, path) == (self._allure, self._junit):
            return
        if self._junit and path != self._junit and self._earlier is not None:
            self._junit.unlink(missing_ok=True)
        self._allure, self._junit, self._earlier = allure, path, None

    def claim(self, wait_s: float | None = None) -> None:
        """Take the folder, and replace the last run's JUnit file. With None, only if it is free."""
        if self._earlier is not None:
            return
        try:
            needs_lock = self._is_inside(self._allure) or self._is_inside(self._junit)
            if needs_lock and not self._take_lock(wait_s):
                return
            if self._junit and not a_night_is_running(self._junit.parent):
                junit.write_one_error(self._junit, junit.UNFINISHED)
            if not a_night_is_running(self._folder):
                discard_matrix(self._folder)
            if self._allure:
                self._allure.mkdir(parents=True, exist_ok=True)
            self._earlier = set(self._allure.iterdir()) if self._allure else set()
        except OSError as error:
            raise storage_error(self._folder, error) from None

    def _take_lock(self, wait_s: float | None) -> bool:
        self._folder.mkdir(parents=True, exist_ok=True)
        if self._lock.is_held or self._lock.take(self._purpose, 0.0) or wait_s is None:
            return self._lock.is_held
        holder = f"{self._folder} is in use by {self._lock.holder()}"
        if wait_s:
            print(holder, file=sys.__stderr__, flush=True)
        if not self._lock.take(self._purpose, max(wait_s, _LEAST_WAIT_S)):
            ways = "--wait-for-rig SECONDS waits for it, and --reports DIR names another folder"
            raise InUseError(f"{holder}; {ways}")
        return True

    def start(self) -> None:
        """Remove the last run's results, and mark this one unfinished. Any thread may call it."""
        with self._starting:
            if self.has_started or self._has_ended:
                return
            self.has_started = True
            try:
                self._remove_last_results()
            except OSError as error:
                raise storage_error(self._folder, error) from None
            finally:
                self.on_start()

    def _remove_last_results(self) -> None:
        try:
            if self._junit:
                junit.write_one_error(self._junit, junit.UNFINISHED)
            self._marker = mark_unfinished(self._allure) if self._allure else None
        finally:
            discard_matrix(self._folder)
            if self._allure and self._replaces:
                _remove(self._earlier or ())
            if self._allure and self._allure.parent == self._folder:
                (self._folder / PAGE).unlink(missing_ok=True)

    def divert_junit(self) -> Callable[[], None]:
        """Have pytest write its file aside. Returns what undoes that."""
        patch = pytest.MonkeyPatch()
        for writer in self._junit_writers():
            patch.setattr(writer, "logfile", str(self._draft_junit))
        return patch.undo

    def classify_failure(self, report: pytest.TestReport, *, is_verdict: bool) -> None:
        """Note in pytest's JUnit file whether this is a failure of the BMS, or an error."""
        for writer in self._junit_writers():
            tag = "failure" if is_verdict else "error"
            writer.node_reporter(report).add_property(junit.TAG_PROPERTY, tag)

    def _junit_writers(self) -> list[Any]:
        plugins = self._config.pluginmanager.get_plugins() if self._junit else ()
        return [plugin for plugin in plugins if type(plugin).__name__ == "LogXML"]

    @property
    def _draft_junit(self) -> Path:
        assert self._junit
        return self._junit.with_name(f".{os.getpid()}.pytest.xml")

    def publish(self, remarks: Sequence[Remark]) -> None:
        """Complete the JUnit file and the Allure results with the remarks."""
        faults = [remark for remark in remarks if remark.outcome]
        if not self.has_started:
            self.refuse("\n".join(dict.fromkeys(remark.text for remark in faults)))
            return
        self._has_ended = True
        names = [f"{remark.outcome} ({number})" for number, remark in enumerate(faults, 1)]
        try:
            for name, fault in zip(names, faults, strict=True):
                if self._allure:
                    add_result(
                        self._allure, fault.rig, OUTSIDE, name, str(fault.outcome), fault.text
                    )
            if self._junit:
                cases = [
                    junit.Case(remark.rig, name, "error", remark.text)
                    for name, remark in zip(names, faults, strict=True)
                ]
                notes = [remark.text for remark in remarks if not remark.outcome]
                junit.amend(self._draft_junit, self._junit, cases, notes)
            if self._marker:
                self._marker.unlink(missing_ok=True)
        except (OSError, ElementTree.ParseError) as error:
            raise HilError(f"{self._junit} cannot be written: {error}") from None
        finally:
            self._delete_draft()

    def refuse(self, cause: str) -> None:
        """End a run that never started, unless its results are out already."""
        with self._starting:
            if self._has_ended or self.has_started:
                return
            self._has_ended = True
        self._delete_draft()
        # Outside the locked folder, a new file may be a live run's.
        if self._allure and self._is_inside(self._allure) and self._earlier is not None:
            with suppress(OSError):
                _remove(set(self._allure.iterdir()) - self._earlier)
        self._lock.release()
        report_refusal(self._folder, self._junit, cause)

    def _delete_draft(self) -> None:
        if self._junit:
            with suppress(OSError):
                self._draft_junit.unlink()


def _remove(paths: Collection[Path]) -> None:
    for path in paths:
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)
