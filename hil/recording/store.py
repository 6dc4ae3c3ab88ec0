"""Reading a recording, from its zip or from the folder of one that was cut short."""

from __future__ import annotations

import csv
import io
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from itertools import count, pairwise, takewhile
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import NDArray
from pydantic import ValidationError

from hil.arrays import Floats
from hil.core.cut import Cut
from hil.core.derivation import RECORDED, Derivation, derived_by
from hil.core.events import TRIP_LOOK_BACK_S, Event, EventKind, Trip
from hil.core.quantity import QUANTITIES
from hil.core.recording import PlayedStep, Recording, Signals
from hil.core.run_info import FORMAT_VERSION, RunInfo
from hil.core.signal import Signal
from hil.core.spans import JUST_S, Span
from hil.core.switches import TRUE_NAMES
from hil.errors import InputError
from hil.files.text import MB
from hil.recording import version_1
from hil.recording.parts import (
    CHANNEL,
    HEADER,
    REPORTED,
    REPORTED_CELLS,
    STEPS,
    TICKS,
    Parts,
    parts_of,
)
from hil.temperature_channels import channel_of_each_cell

MAX_UNPACKED_BYTES = {".csv": 16_000 * MB, ".json": 250 * MB}
_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, csv.Error, EOFError, RuntimeError)
_SAME_S = 1e-4
_SAMPLE = np.dtype([("time_s", float), ("quantity", object), ("value", float)])
_CELLS = "cell_voltage_v"
_IN_USE: WeakValueDictionary[Path, Recording] = WeakValueDictionary()


def load_recording(path: str | Path) -> Recording:
    """Open a recording's zip file or folder. One that says it is complete must prove it."""
    with _opened(Path(path)) as parts:
        _IN_USE[parts.path] = run = _read(parts)
    return run


def recording_in_use(path: Path) -> Recording:
    """The recording at that path. It is read again only if nobody holds it any more."""
    return _IN_USE.get(path) or load_recording(path)


def load_info(path: Path) -> RunInfo:
    """What made a recording, without the cost of its samples."""
    with _opened(path) as parts:
        return _info(parts)


def load_ticks(path: Path) -> tuple[RunInfo, dict[str, Floats], Floats, dict[int, str]]:
    """The header, the columns, the cells and the steps' names, with the ticks after a trip too."""
    with _opened(path) as parts:
        return _read_ticks(parts)


@contextmanager
def _opened(path: Path) -> Iterator[Parts]:
    try:
        with parts_of(path) as parts:
            _check_sizes(path, parts.sizes)
            yield parts
    except OSError as error:
        raise InputError.at(path, f"is not a whole recording: {error}") from None
    except (*_ZIP_ERRORS, ValueError, LookupError, TypeError, AttributeError) as error:
        raise InputError.at(path, f"is not a recording, or is damaged: {error}") from None


def _check_sizes(path: Path, sizes: Mapping[str, int]) -> None:
    """Refuse a recording too large to read. The logs of the traffic are not read."""
    for suffix, most in MAX_UNPACKED_BYTES.items():
        if sum(size for name, size in sizes.items() if name.endswith(suffix)) > most:
            cause = f"holds more than {most // MB:,} MB of {suffix} files, a recording's limit"
            raise InputError.at(path, cause)


def _info(parts: Parts) -> RunInfo:
    header: dict[str, Any] = parts.json(HEADER)
    if header["format_version"] > FORMAT_VERSION:
        raise InputError.at(
            parts.path,
            f"has format_version {header['format_version']}, and this bms-hil reads up to "
            f"{FORMAT_VERSION}; upgrade bms-hil",
        )
    if header["format_version"] == 1:
        version_1.upgrade_header(header)
    try:
        return RunInfo.model_validate(header)
    except ValidationError as error:
        first = error.errors()[0]
        raise parts.damage(
            f"{HEADER}: {'.'.join(map(str, first['loc']))}: {first['msg']}"
        ) from None


def channel_temperatures_c(column: Mapping[str, Floats]) -> Floats | None:
    """A row for each tick and a column for each channel, if their temperatures were kept."""
    names = list(takewhile(column.__contains__, map(CHANNEL.format, count(1))))
    return np.column_stack([column[name] for name in names]) if names else None


def _read_ticks(parts: Parts) -> tuple[RunInfo, dict[str, Floats], Floats, dict[int, str]]:
    info = _info(parts)
    if info.is_complete and info.format_version > 1:
        parts.require_manifest()
    lines = partial(_lines, parts, is_complete=info.is_complete)
    column, cells_v = _ticks(*lines(TICKS))
    if "true_sensor_error_a" not in column:
        column |= version_1.steady_conditions(info, column)
    steps = csv.reader(io.StringIO(lines(STEPS)[1]))
    return info, column, cells_v, {int(index): name.removeprefix("'") for index, name in steps}


def _read(parts: Parts) -> Recording:
    info, column, cells_v, step_names = _read_ticks(parts)
    lines = partial(_lines, parts, is_complete=info.is_complete)
    samples = _samples(lines(REPORTED)[1], info.signals)
    heard_s = np.unique(column["link_heard_s"][np.isfinite(column["link_heard_s"])])
    if info.is_complete and info.format_version == 1:
        version_1.check_whole(parts, info, column, samples["time_s"], step_names)
        end_s = version_1.unexplained_end_s(parts, info, heard_s, samples["time_s"])
        if end_s is not None:
            ending = f"{REPORTED} ends at {end_s:g} s, and may have lost the rest"
            info = info.model_copy(update={"ending": ending})

    trip, until_s = _trip(info, column, cells_v), np.inf
    if trip:
        until_s = trip.last_connected_s + _SAME_S
        kept = column["time_s"] <= until_s
        column, cells_v = {name: values[kept] for name, values in column.items()}, cells_v[kept]
    time_s, cut = column["time_s"].copy(), _cut(info)
    extent = Span(float(time_s[0]), float(time_s[-1])) if len(time_s) else None
    injections = tuple(event for event in info.events if event.end_s is not None)
    load = Signal("current_a", time_s, column["current_a"].copy(), injections=injections)

    def signal(group: str, name: str, at_s: Floats, values: Floats, **details: Any) -> Signal:
        details |= {"origin": (parts.path, group), "cut": cut, "extent": extent, "load": load}
        made = Signal(
            name, at_s, values, ends_tick=group != "reported", injections=injections, **details
        )
        if group == "reported" and extent and info.absences:
            made = made._narrowed(_presences(info, name, extent))
        return derived_by(made, Derivation(RECORDED, (group, name)))

    def on_ticks(group: str, columns: Mapping[str, Floats]) -> Signals:
        return Signals(f"run.{group}", {n: signal(group, n, time_s, columns[n]) for n in columns})

    reported = {}
    for name, about in info.signals.items():
        if name == _CELLS:
            table = _table(*lines(REPORTED_CELLS))
            at_s, values = table[:, 0], table[:, 1:]
        else:
            own = samples[samples["quantity"] == name]
            at_s, values = own["time_s"], own["value"]
        kept = at_s <= until_s
        details = {"step": about.step, "unit": about.measured_in, "link_heard_s": heard_s}
        # The extremes are taken from the cells, where the map has none of its own.
        if name in info.stood_in or (name.endswith(_CELLS) and _CELLS in info.stood_in):
            details["inconclusive"] = f"the firmware does not report {name}, though its map has it"
        reported[name] = signal("reported", name, at_s[kept], values[kept], **details)
    presented = {
        "current_a": load.values,
        "temperature_c": column["temperature_c"].copy(),
        "voltage_v": cells_v.sum(axis=1),
        "min_cell_voltage_v": cells_v.min(axis=1),
        "max_cell_voltage_v": cells_v.max(axis=1),
        _CELLS: cells_v,
    }
    if (channels_c := channel_temperatures_c(column)) is not None:
        of_cells = channel_of_each_cell(channels_c.shape[1], cells_v.shape[1])
        presented["cell_temperature_c"] = channels_c[:, of_cells]
        presented["channel_temperature_c"] = channels_c
    truth = {name[5:]: column[name].copy() for name in column if name.startswith("true_")}
    return Recording(
        path=parts.path,
        info=info,
        time_s=time_s,
        cell_voltage_v=cells_v,
        presented=on_ticks("presented", presented),
        truth=on_ticks("truth", truth),
        reported=Signals("the BMS's map", reported),
        steps=_steps(step_names, column),
        checks=tuple(version_1.upgrade_check(parts.json(name)) for name in parts.check_names),
        cut=cut,
        events=_events(info),
        trip=trip,
    )


def _presences(info: RunInfo, name: str, extent: Span) -> list[Span]:
    """The times in which the BMS owed this signal."""
    if name in TRUE_NAMES.values():
        return [extent]
    is_flag = name in QUANTITIES and QUANTITIES[name].is_flag
    is_flag |= any(rule.flag == name for rule in info.rig.rules.values())
    absences = [each for each in info.absences if each.is_silent or not is_flag]
    starts_s = [extent.start_s, *(each.end_s for each in absences)]
    ends_s = [*(each.start_s for each in absences), extent.end_s]
    return [span for span in map(Span, starts_s, ends_s) if span.duration_s > JUST_S]


def _lines(parts: Parts, name: str, *, is_complete: bool) -> tuple[list[str], str]:
    """The names of a table's columns, and its rows as text."""
    data = parts.read(name)
    if is_complete and (b"\0" in data or not data.endswith(b"\n")):
        raise parts.damage(f"{name} is cut off, or holds zero bytes")
    # A kill can cut the last line, and a cut number would read as another number.
    names, rows = data[: data.rfind(b"\n") + 1].decode("utf-8").split("\n", 1)
    return names.strip().split(","), rows


def _table(names: list[str], rows: str) -> Floats:
    if not rows:
        return np.empty((0, len(names)))
    return np.loadtxt(io.StringIO(rows), delimiter=",", ndmin=2)


def _ticks(names: list[str], rows: str) -> tuple[dict[str, Floats], Floats]:
    """The columns by name, and the presented cells."""
    table = _table(names, rows)
    cells_v = np.ascontiguousarray(table[:, [name.startswith("cell_") for name in names]])
    columns = zip(names, table.T, strict=True)
    return {name: values for name, values in columns if not name.startswith("cell_")}, cells_v


def _samples(rows: str, mapped: Mapping[str, Any]) -> NDArray[np.void]:
    table = np.empty(0, _SAMPLE)
    if rows:
        table = np.loadtxt(io.StringIO(rows), _SAMPLE, delimiter=",", quotechar='"', ndmin=1)
    if unmapped := set(table["quantity"]) - set(mapped):
        raise ValueError(f"{REPORTED} holds {min(unmapped)!r}, which its map does not")
    return table


def _trip(info: RunInfo, column: Mapping[str, Floats], cells_v: Floats) -> Trip | None:
    if info.opened is None:
        return None
    time_s, at_s = column["time_s"], info.opened.last_connected_s
    recent = time_s >= min(at_s, time_s[-1]) - TRIP_LOOK_BACK_S

    def extremes(**columns: Floats) -> dict[str, tuple[float, float]]:
        return {
            name: (v[recent].min().item(), v[recent].max().item()) for name, v in columns.items()
        }

    true_v = np.column_stack([column[f"true_{end}_{_CELLS}"] for end in ("min", "max")])
    given = {name: column[name] for name in ("current_a", "temperature_c")}
    if (channels_c := channel_temperatures_c(column)) is not None:
        given["temperature_c"] = channels_c
    sensed_a = column["true_current_a"] + column["true_sensor_error_a"]
    true = extremes(cell_voltage_v=true_v, current_a=column["true_current_a"], sensed_a=sensed_a)
    limit, obeyed_s = info.opened.obeyed or (None, 0.0)
    return Trip(at_s, limit, obeyed_s, extremes(cell_voltage_v=cells_v, **given), true)


def _events(info: RunInfo) -> tuple[Event, ...]:
    events, asked = list(info.events), info.conditions
    if asked.current_offset_a or asked.current_gain_error_pct:
        events.append(Event(0.0, EventKind.INJECTION, "current_a"))
    if info.opened:
        events.append(Event(info.opened.last_connected_s, EventKind.TRIP, "connected", "bms"))
    return tuple(sorted(events, key=lambda event: np.nan_to_num(event.time_s)))


def _cut(info: RunInfo) -> Cut | None:
    if (cause := info.early_end) is not None:
        return Cut(f"The recording was cut short, so it passes and fails nobody: {cause}", False)
    if info.opened is None and info.fed and info.fed.ends_in_a_trip:
        return Cut("Only the load up to the recorded BMS's trip was fed and judged.", True)
    if info.opened is None:
        return None
    judged_s, planned_s = info.opened.last_connected_s, info.planned_s
    part = f"the first {round(judged_s, 1):g} s"
    if judged_s < planned_s:
        part += f" of a planned {planned_s:.0f} s ({judged_s / planned_s * 100:.0f} %)"
    return Cut(f"Only {part} were judged, since the BMS opened.", True)


def _steps(names: Mapping[int, str], column: Mapping[str, Floats]) -> tuple[PlayedStep, ...]:
    time_s, step_index = column["time_s"], column["step_index"]
    # Row 0 is the rested start, which belongs to no step.
    ends = np.flatnonzero(np.diff(step_index, append=np.inf))
    return tuple(
        PlayedStep(
            names.get(int(step_index[last]), ""),
            float(time_s[before]),
            float(time_s[last]),
            bool(column["stopped"][last]),
            bool(column["clipped"][before + 1 : last + 1].any()),
        )
        for before, last in pairwise(ends)
    )
