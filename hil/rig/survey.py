"""A first look at a rig: what each link and value does, with no load."""

from __future__ import annotations

import math
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field

import numpy as np

from hil.errors import HilError
from hil.rig.connection import Connection
from hil.rig.emulators import Presented
from hil.rig.opening import RunOptions, prepare
from hil.rig.rig import Rig
from hil.rig.safe_state import not_safe


@dataclass
class Survey:
    """What was heard from each link and device while the pack rested."""

    rig: Rig
    presented: Presented | None
    """The set-points, or None if the rig only listened."""
    unreached: list[str] = field(default_factory=list)
    heard: dict[str, bool] = field(default_factory=dict)
    """Whether anything came, for each link that was reached."""
    discarded: Counter[str] = field(default_factory=Counter)
    latest: dict[tuple[str, str], float] = field(default_factory=dict)
    """The last value by device and quantity. Of an array, its least element."""
    greatest: dict[tuple[str, str], float] = field(default_factory=dict)
    """As `latest`, with an array's greatest element."""
    samples: Counter[tuple[str, str]] = field(default_factory=Counter)
    near_misses: dict[tuple[str, str], str] = field(default_factory=dict)
    """What came in place of a value that never did."""
    faults: dict[str, None] = field(default_factory=dict)
    busy_s: list[float] = field(default_factory=list)
    elapsed_s: float = 0.0


def survey(
    rig: Rig, duration_s: float, soc_pct: float | None, on_tick: Callable[[Survey], None]
) -> Survey:
    """Presents a resting pack at `soc_pct` and zero current; with None it writes nothing at all."""
    presented = None
    if soc_pct is not None:
        cells_v = np.full(rig.series, float(rig.cell.ocv_v(soc_pct)))
        presented = Presented(0.0, cells_v, rig.file.pack.temperature_c)
    found = Survey(rig, presented)
    with ExitStack() as stack:
        connection, _ = prepare(stack, rig, RunOptions(real_time=True), lambda _: None)
        found.unreached = connection.open(listen=presented is not None, skipping_faults=True)
        if found.unreached:
            found.presented = None
        if found.presented is None:
            for link in connection.links.by_name.values():
                link.listen(sending=False)
        try:
            _watch(connection, found, duration_s, on_tick)
        finally:
            if found.presented and (failures := connection.safe_state.reach()):
                raise not_safe(rig, failures)
    return found


def _watch(
    connection: Connection, found: Survey, duration_s: float, on_tick: Callable[[Survey], None]
) -> None:
    tick_s = min(found.rig.tick_s, 0.1) if found.rig.virtual else found.rig.tick_s
    connection.clock.tick_s = tick_s
    if found.presented:
        _collecting_fault(found, connection.start, found.presented)
        _collecting_fault(found, connection.steps.perform, "connect")
    started_s = time.monotonic()
    while found.elapsed_s < duration_s:
        before_s = time.monotonic()
        if found.presented:
            _collecting_fault(found, connection.emulators.present, found.presented)
            for link in connection.links.by_name.values():
                _collecting_fault(found, link.keep_alive)
        if connection.probe:
            _collecting_fault(found, connection.probe.read)
        for name in connection.links.devices:
            _collecting_fault(found, _read, connection, name, found)
        found.busy_s.append(time.monotonic() - before_s)
        found.heard = {
            name: link.last_heard_s is not None for name, link in connection.links.by_name.items()
        }
        time.sleep(max(tick_s - found.busy_s[-1], 0))
        found.elapsed_s = time.monotonic() - started_s
        on_tick(found)
    for name, link in connection.links.by_name.items():
        found.discarded.update({f"link {name!r}: {why}": n for why, n in link.discarded.items()})
    for name, device in connection.links.devices.items():
        link = connection.links.of(name)
        for quantity, places in device.map.places(setpoints=False).items():
            found.near_misses[name, quantity] = link.near_miss(places[0])


def _read(connection: Connection, name: str, found: Survey) -> None:
    for _, quantity, value in connection.links.devices[name].read():
        found.latest[name, quantity] = single = float(np.min(value))
        found.greatest[name, quantity] = float(np.max(value))
        found.samples[name, quantity] += 1
        if name == "bms" and not math.isnan(single):
            connection.bms.latest[quantity] = single


def _collecting_fault(found: Survey, action: Callable[..., object], *arguments: object) -> None:
    try:
        action(*arguments)
    except HilError as error:
        found.faults[str(error)] = None
