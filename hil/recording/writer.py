"""Writing a recording: a folder of JSON and CSV while it grows, a zip of it afterwards."""

from __future__ import annotations

import json
import re
import shutil
import time
import zipfile
from collections import deque
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from hil.arrays import Floats
from hil.core.run_info import COMPLETE, RunInfo
from hil.errors import RigError
from hil.files import replacing
from hil.files.text import printable
from hil.recording.parts import (
    CHANNEL,
    FIRMWARE_LOG,
    HEADER,
    MANIFEST,
    REPORTED,
    REPORTED_CELLS,
    STEPS,
    TICKS,
    Digest,
)

_FLUSH_PERIOD_S = 0.5


class TickRow(NamedTuple):
    """The columns of ticks.csv that come before the cell voltages."""

    time_s: float
    step_index: int
    stopped: bool
    clipped: bool
    link_heard_s: float
    true_current_a: float
    true_soc_pct: float
    true_soh_pct: float
    true_min_cell_voltage_v: float
    true_max_cell_voltage_v: float
    current_a: float
    temperature_c: float
    true_temperature_c: float
    true_sensor_error_a: float


_TICK_FORMAT = "%.4f,%d,%d,%d,%.4f,%.6f,%.5f,%.3f,%.5f,%.5f,%.5f,%.2f,%.2f,%.6f"


class RecordingWriter:
    """Streams a recording to disk: memory stays flat, and a crash loses a second at most."""

    def __init__(
        self, folder: Path, info: RunInfo, series: int, links: Sequence[str] = (), channels: int = 0
    ) -> None:
        """Begin the files. `channels` is the count of temperatures to keep beside their mean."""
        self.traffic: dict[str, deque[tuple[float, str]]] = {name: deque() for name in links}
        """By link. Any thread may add a time and a frame's text; the next tick writes them."""
        self.channels, self._folder = channels, folder
        self._info = info
        self._row_format = _TICK_FORMAT + ",%.5f" * series + ",%.2f" * channels + "\n"
        self._flushed_s = time.monotonic()
        self._has_ticks = False
        self._ticks: list[tuple[float, ...]] = []
        self._samples: list[tuple[float, str, float | Floats]] = []
        self._cells_format = "%.4f" + ",%.10g" * series + "\n"
        self._files: dict[str, IO[bytes]] = {}
        self._digests: dict[str, Digest] = {}
        self._logs = [
            (queue, label, f"traffic-{number}-{label}.log")
            for number, (name, queue) in enumerate(self.traffic.items(), 1)
            for label in [re.sub(r"[^A-Za-z0-9_]+", "_", name)[:40]]
        ]
        cells = [f"cell_{number}_v" for number in range(1, series + 1)]
        try:
            folder.mkdir(parents=True)
            self._write_header()
            self._open_table(
                TICKS, [*TickRow._fields, *cells, *map(CHANNEL.format, range(1, channels + 1))]
            )
            self._open_table(REPORTED, ["time_s", "quantity", "value"])
            self._open_table(STEPS, ["step_index", "name"])
            if "cell_voltage_v" in info.signals:
                self._open_table(REPORTED_CELLS, ["time_s", *cells])
            for *_, name in self._logs:
                self._files[name] = (folder / name).open("wb")
        except OSError as error:
            raise self._failure(error) from None

    @property
    def info(self) -> RunInfo:
        return self._info

    def add_printed(self, lines: Iterable[tuple[float, str]]) -> None:
        """Keep what the firmware printed, each line with its time."""
        if text := "".join(f"{time_s:11.3f} s  {printable(line)}\n" for time_s, line in lines):
            try:
                (self._folder / FIRMWARE_LOG).write_text(text, encoding="utf-8")
            except OSError as error:
                raise self._failure(error) from None

    def add_step(self, step_index: int, name: str) -> None:
        # A spreadsheet would take these for a formula. The reader drops the apostrophe.
        name = f"'{name}" if name.lstrip().startswith(tuple("=+-@'")) else name
        self._write(STEPS, f'{step_index},"{name.replace(chr(34), chr(34) * 2)}"\n')

    def add_reported(self, samples: Iterable[tuple[float, str, float | Floats]]) -> None:
        self._samples += samples

    def add_tick(
        self, row: TickRow, cell_voltage_v: Floats, channels_c: Iterable[float] = ()
    ) -> None:
        """Add a tick. Rows are written in runs, which is several times quicker than one by one."""
        self._has_ticks = True
        self._ticks.append((*row, *cell_voltage_v.tolist(), *channels_c))
        # At a tick's end, or the row of a long tick would wait for the next one.
        if time.monotonic() - self._flushed_s > _FLUSH_PERIOD_S:
            self._flushed_s = time.monotonic()
            self._write_waiting()
            try:
                for file in self._files.values():
                    file.flush()
            except OSError as error:
                raise self._failure(error) from None

    def note(self, **entries: Any) -> None:
        """Set fields of the header. A kill leaves out what was noted after the first tick."""
        self._info = RunInfo.model_validate(dict(self._info) | entries)
        if not self._has_ticks:
            try:
                self._write_header()
            except OSError as error:
                raise self._failure(error) from None

    def close(self, early_end: str | None = None) -> None:
        """Finish the files. `early_end` is why the replay stopped early, if it did."""
        # No cause may read as the word that marks a complete recording.
        ending = COMPLETE if early_end is None else early_end + "." * (early_end == COMPLETE)
        self._info = self._info.model_copy(update={"ending": ending})
        try:
            with ExitStack() as closing:
                for file in self._files.values():
                    closing.callback(file.close)
                # The frames after the last tick are the ones that explain a fault.
                self._write_waiting()
            manifest = {name: digest.to_dict() for name, digest in self._digests.items()}
            (self._folder / MANIFEST).write_text(json.dumps(manifest), encoding="utf-8")
            self._write_header()
        except OSError as error:
            raise self._failure(error) from None

    def _open_table(self, name: str, columns: list[str]) -> None:
        self._files[name], self._digests[name] = (self._folder / name).open("wb"), Digest()
        self._write(name, ",".join(columns) + "\n")
        self._files[name].flush()

    def _write_waiting(self) -> None:
        samples, ticks, self._samples, self._ticks = self._samples, self._ticks, [], []
        lines = []
        for time_s, quantity, value in samples:
            if isinstance(value, np.ndarray):
                self._write(REPORTED_CELLS, self._cells_format % (time_s, *value.tolist()))
            else:
                lines.append(f"{time_s:.4f},{quantity},{value:.10g}\n")
        self._write(REPORTED, "".join(lines))
        self._write(TICKS, "".join([self._row_format % row for row in ticks]))
        for queue, label, name in self._logs:
            frames = [queue.popleft() for _ in range(len(queue))]
            self._write(name, "".join([f"({at_s:.6f}) {label} {text}\n" for at_s, text in frames]))

    def _write(self, name: str, text: str) -> None:
        data = text.encode()
        if digest := self._digests.get(name):
            digest.add(data)
        try:
            self._files[name].write(data)
        except OSError as error:
            raise self._failure(error) from None

    def _write_header(self) -> None:
        scratch = self._folder / f"{HEADER}.new"
        scratch.write_text(json.dumps(self._info.as_header()), encoding="utf-8")
        scratch.replace(self._folder / HEADER)

    def _failure(self, error: OSError) -> RigError:
        return RigError(f"the recording {self._folder} cannot be written: {error.strerror}")


def archive(folder: Path, target: Path) -> None:
    """Turn a recording's folder into one zip file."""
    with (
        replacing(target) as scratch,
        zipfile.ZipFile(scratch, "w", zipfile.ZIP_DEFLATED, compresslevel=3) as zipped,
    ):
        for part in sorted(folder.iterdir()):
            zipped.write(part, part.name)
    shutil.rmtree(folder, ignore_errors=True)
