"""A rig in use: it plays profiles, and is left safe."""

from __future__ import annotations

import json
import sys
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Self

from hil.core.events import EventKind
from hil.errors import HilError, RigError, UnsafeRigError
from hil.recording.parts import FIRMWARE_LOG
from hil.recording.store import load_info
from hil.recording.writer import archive
from hil.replay.log import SessionLog, without_log_line
from hil.replay.preflight import check_envelope, reason_to_refuse
from hil.replay.process import RigProcess
from hil.replay.request import Conditions, Load, Request
from hil.rig.opening import RunOptions
from hil.rig.rig import Rig
from hil.rig.safe_state import not_safe

# Long enough to compile the model's kernels on a slow PC.
_PATIENCE_S = 120.0


class RigSession:
    """Opens the rig, plays profiles on it, and leaves it safe."""

    def __init__(self, rig: Rig, options: RunOptions) -> None:
        self.rig = rig
        self._options = options
        waits_s = rig.waits_s("start", "disconnect", "shutdown")
        self._patience_s = _PATIENCE_S + waits_s + 2 * rig.tick_s
        self.retries: list[str] = []
        """A line for each link that had damaged or missing replies, once it is closed."""
        self._reusable: dict[tuple[str, Conditions], Path] = {}
        self._faults: dict[tuple[str, Conditions], RigError] = {}
        self.firmware_output: list[str] = []
        """What a user's firmware printed in each replay. Whoever shows it empties the list."""
        self.cuts: list[str] = []
        """A line for each step whose load the rig cut. Whoever shows them empties the list."""
        self.log_path: Path | None = None
        """The log of what the rig does, once it is open and if the file could be made."""

    def __enter__(self) -> Self:
        self._log = SessionLog(self.rig.name, self._options.log_folder)
        self.log_path = self._log.path
        self._log.info(f"rig {self.rig.label} of {self.rig.path}; {self._options}")
        with ExitStack() as on_failure, self._log.named_in_faults():
            on_failure.callback(self._log.close)
            self._open()
            on_failure.pop_all()
        return self

    def _open(self) -> None:
        self._process = RigProcess(self.rig.name, self._patience_s, self._log)
        try:
            self._process.send("open", (self.rig, self._options, self.log_path))
            self._process.wait()
        except BaseException:
            self._process.close()
            # Only a rig that was reached, and may be half switched on, has a safe state to tell.
            if self._process.safe_state_failures:
                self._confirm_safe()
            raise

    def replay(
        self,
        profile: Load,
        conditions: Conditions,
        path: Path,
        *,
        reuse: bool = False,
        on_progress: Callable[[float], None] = lambda _: None,
    ) -> Path:
        """Play a profile, and return the path of its recording: `path`, unless one is reused.

        However it ends, the current is zero afterwards and `path` holds what was recorded.
        """
        key = (json.dumps(profile.to_dict()), conditions)
        if reuse and key in self._reusable:
            return self._with_cuts_noted(self._reusable[key])
        if reuse and key in self._faults:
            raise self._faults[key]
        try:
            with self._log.named_in_faults():
                kept = self._record(Request(profile, conditions), path, on_progress)
        except RigError as error:
            # Each of the tests that share it would otherwise spend the rig's hours again.
            self._faults[key] = error
            raise
        if reuse:
            self._reusable[key] = kept
        return self._with_cuts_noted(kept)

    def _with_cuts_noted(self, path: Path) -> Path:
        # Whoever opens a damaged recording is told of that.
        with suppress(HilError):
            info = load_info(path)
            # These tests have asked for their cuts.
            if not (info.profile.rule or info.conditions.obey_limits):
                cuts = (e for e in info.events if e.kind in (EventKind.GUARD, EventKind.DEADLINE))
                self.cuts += [f"{info.profile.name}: {each.text}" for each in cuts]
        return path

    def _record(self, request: Request, path: Path, on_progress: Callable[[float], None]) -> Path:
        rig, options = self.rig, self._options
        tick_s = request.tick_s(rig, in_lockstep=options.in_lockstep(rig))
        check_envelope(request, rig, options.seed, tick_s)
        if reason := reason_to_refuse(request, rig):
            raise RigError(f"{request.profile.name!r} was not started: {reason}")
        folder = path.absolute().with_suffix("")
        kept = folder
        try:
            self._play(request, folder, on_progress)
        finally:
            with suppress(OSError):
                self.firmware_output.append((folder / FIRMWARE_LOG).read_text(encoding="utf-8"))
            # After a second Ctrl-C it may still be written, and so stays a folder.
            if folder.is_dir() and not self._process.is_busy:
                with suppress(HilError):
                    archive(folder, path)
                    kept = path
                    self._log.info(f"the recording is {path.absolute()}")
        return kept

    def _play(self, request: Request, folder: Path, on_progress: Callable[[float], None]) -> None:
        # The answer to a replay that was given up must not be taken for this one's.
        self._abort()
        self._process.send("replay", (request, folder))
        try:
            self._process.wait(on_progress)
        except BaseException:
            self._abort()
            if self._process.has_ended:
                self._confirm_safe()
            raise

    def _abort(self) -> None:
        if self._process.is_busy:
            self._process.send("abort")
            self._log.info("giving up the replay")
            try:
                self._process.wait()
            except UnsafeRigError:
                raise
            except HilError:
                pass

    def __exit__(self, *_: object) -> None:
        with closing(self._log), self._log.named_in_faults():
            self._process.close()
            self.retries = [f"{self.rig.name}: {line}" for line in self._process.retries]
            self._confirm_safe()

    def _confirm_safe(self) -> None:
        process = self._process
        if process.safe_state_failures is None and self.rig.virtual:
            # The bench ends with the rig's process.
            process.safe_state_failures = []
        elif process.safe_state_failures is None:
            rescuer = RigProcess(self.rig.name, self._patience_s, self._log)
            rescuer.send("rescue", (self.rig, self._options, self.log_path))
            rescuer.close()
            failed = ["its process ended without a word, and a second one failed too"]
            process.safe_state_failures = (
                failed if rescuer.safe_state_failures is None else rescuer.safe_state_failures
            )
        if process.safe_state_failures:
            cause = sys.exception()
            causes = [without_log_line(f"after {cause}")] if isinstance(cause, HilError) else []
            raise not_safe(self.rig, process.safe_state_failures + causes)
