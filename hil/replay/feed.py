"""A recording's inputs, presented again tick for tick to another BMS."""

from __future__ import annotations

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from hil.arrays import Floats
from hil.battery.pack import Pack
from hil.core.events import Event, EventKind
from hil.core.run_info import RunInfo
from hil.errors import InputError
from hil.links import Sample
from hil.profiles.tick import Tick
from hil.recording.store import channel_temperatures_c, load_ticks
from hil.rig.connection import Connection
from hil.rig.emulators import Presented
from hil.rig.rig import Rig
from hil.temperature_channels import cell_of_each_channel, channel_of_each_cell

_KEPT_FIELDS = ("profile", "conditions", "planned_s", "start_hysteresis", "absences")


@dataclass(frozen=True, eq=False)
class Feed:
    """What a rig presented in one recording, with the truth that went with it."""

    path: Path
    info: RunInfo
    column: Mapping[str, Floats]
    """Those of ticks.csv. Row 0 is the rested start."""
    cell_voltage_v: Floats
    step_names: Mapping[int, str]

    @classmethod
    def from_recording(cls, path: Path) -> Feed:
        feed = cls(path, *load_ticks(path))
        if len(feed.cell_voltage_v) < 2:
            raise InputError.at(path, f"holds no load to feed: {feed.info.early_end}")
        if feed.info.profile.probes_ocv:
            raise InputError.at(path, "is an OCV probe, whose resets cannot be fed; run its case")
        if feed.info.conditions.may_trip or any(
            each.end_s is not None for each in feed.info.events
        ):
            raise InputError.at(path, "goes on through trips, which cannot be fed; run its case")
        if feed.info.conditions.stored_soc_pct is not None:
            raise InputError.at(path, "starts from a wrong SOC, which cannot be fed; run its case")
        return feed

    @property
    def name(self) -> str:
        return self.info.profile.name

    @property
    def temperature_c(self) -> Floats:
        """As it was presented, or as it was stated where nothing presented one."""
        presented_c = self.column["temperature_c"]
        return np.where(np.isnan(presented_c), self.info.conditions.temperature_c, presented_c)

    @property
    def has_uneven_temperatures(self) -> bool:
        return channel_temperatures_c(self.column) is not None

    @property
    def commands(self) -> list[Event]:
        """The lists of steps that its profile had the rig perform, once for all devices."""
        events = self.info.events
        during = [each for each in events if each.kind == EventKind.COMMAND and each.time_s >= 0]
        return [next(same) for _, same in groupby(during, lambda each: (each.name, each.time_s))]

    def to_dict(self) -> dict[str, Any]:
        return self.info.profile.model_dump(mode="json")

    def header_fields(self) -> dict[str, Any]:
        """What the new recording's header takes from this one's."""
        kept = {key: getattr(self.info, key) for key in _KEPT_FIELDS}
        ends_in_a_trip = bool(self.info.opened or (self.info.fed and self.info.fed.ends_in_a_trip))
        fed = {"recording": self.path.name, "rig": self.info.rig.name}
        return kept | {"fed": fed | {"ends_in_a_trip": ends_in_a_trip}}

    def check_fits(self, rig: Rig) -> None:
        """Raise unless this rig can present it."""
        accuracy, series = rig.file.accuracy, self.cell_voltage_v.shape[1]
        if series != rig.series:
            cause = f"has {rig.series} cells in series, and {self.path.name} has {series}"
            raise InputError.at(rig.path, cause)
        ambient_c, celsius = rig.file.pack.temperature_c, self.temperature_c
        if not rig.sets_temperature and np.abs(celsius - ambient_c).max() > accuracy.temperature_c:
            raise InputError.at(
                rig.path,
                f"is at {ambient_c:g} °C, and {self.path.name} at {celsius.min():.0f} to "
                f"{celsius.max():.0f} °C; set pack.temperature_c, or add a temperature_emulator",
            )
        if self.has_uneven_temperatures and rig.temperature_channels < 2:
            cause = f"has one temperature for all cells, and in {self.path.name} they differ"
            raise InputError.at(rig.path, cause)
        for command in self.commands:
            if not rig.has_steps(command.name) and command.name not in ("connect", "disconnect"):
                cause = f"has no steps.{command.name}, which {self.path.name} performs"
                raise InputError.at(rig.path, cause)
        recorded = {
            "cell_voltage_v": self.cell_voltage_v,
            "current_a": self.column["current_a"],
            "temperature_c": celsius,
        }
        for quantity, values in recorded.items():
            # A read-back's noise may lie just outside, and is cut to the edge.
            (least, greatest), noise = getattr(rig.file.envelope, quantity), rig.accuracy(quantity)
            if values.min() < least - noise or values.max() > greatest + noise:
                reach = f"{quantity} from {values.min():.4g} to {values.max():.4g}"
                raise InputError.at(
                    rig.path, f"its envelope lacks room for {self.path.name}: {reach}"
                )


class Feeder:
    """Gives a feed's ticks as `Drive` gives a profile's, each with its length and its inputs."""

    obeyed_limit = None

    def __init__(self, feed: Feed, rig: Rig) -> None:
        envelope, conditions = rig.file.envelope, feed.info.conditions
        self._feed, self._at = feed, 0
        self._current_a = np.clip(feed.column["current_a"], *envelope.current_a)
        self._cells_v = np.clip(feed.cell_voltage_v, *envelope.cell_voltage_v)
        self._temperature_c = np.clip(feed.temperature_c, *envelope.temperature_c)
        self.pack = Pack.from_dict(feed.info.pack)
        rested = self.pack.rested(conditions.initial_soc_pct, conditions.temperature_c)
        self.start = replace(
            rested, cell_voltage_v=self._cells_v[0], temperature_c=float(self._temperature_c[0])
        )
        self.soh_pct = float(feed.column["true_soh_pct"][0])
        self.expected_s = float(feed.column["time_s"][-1])
        self._commands = deque(feed.commands)
        self._channels_c = channel_temperatures_c(feed.column)
        if self._channels_c is not None:
            cells = cell_of_each_channel(rig.temperature_channels, rig.series)
            recorded = channel_of_each_cell(self._channels_c.shape[1], rig.series)[cells]
            self._channels_c = np.clip(self._channels_c[:, recorded], *envelope.temperature_c)

    @property
    def progress(self) -> float:
        return self._at / (len(self._current_a) - 1)

    @property
    def is_bms_away(self) -> bool:
        """Whether the recorded BMS was, in the last tick."""
        time_s = self._feed.column["time_s"][self._at]
        return any(each.start_s < time_s <= each.end_s for each in self._feed.info.absences)

    def play_on(self, connection: Connection) -> list[Sample]:
        """Play the last tick, after the writes of any list that the recorded rig began then."""
        at, time_s = self._at, self._feed.column["time_s"]
        # Those of a rig on the wall clock differ in length.
        connection.clock.tick_s = float(time_s[at] - time_s[at - 1])
        while self._commands and self._commands[0].time_s < time_s[at]:
            connection.steps.send_writes(self._commands.popleft().name)
        channels_c = None if self._channels_c is None else self._channels_c[at]
        inputs = float(self._current_a[at]), self._cells_v[at], float(self._temperature_c[at])
        connection.emulators.present(Presented(*inputs, channels_c))
        if self.is_bms_away:
            connection.links.count_from_now()
        return connection.tick()

    def tick(self, reported: Mapping[str, float]) -> Tick | None:
        if self._at == len(self._current_a) - 1:
            return None
        self._at += 1
        row = {name: float(values[self._at]) for name, values in self._feed.column.items()}
        # Of the true cell voltages, a recording holds only the extremes.
        extremes_v = np.array([row["true_min_cell_voltage_v"], row["true_max_cell_voltage_v"]])
        state = replace(
            self.start,
            current_a=row["true_current_a"],
            soc_pct=row["true_soc_pct"],
            cell_voltage_v=extremes_v,
            temperature_c=row["true_temperature_c"],
        )
        index = int(row["step_index"])
        flags = bool(row["stopped"]), bool(row["clipped"])
        name = self._feed.step_names.get(index, "")
        return Tick(state, index, name, *flags, row["true_soh_pct"], row["true_sensor_error_a"])
