"""What one replay did, as it is judged."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, overload

import numpy as np

from hil.arrays import Floats
from hil.core.cut import Cut
from hil.core.events import Event, EventKind, Trip
from hil.core.quantity import QUANTITIES, AnyMeaning, Meaning
from hil.core.run_info import RunInfo
from hil.core.signal import Signal
from hil.errors import InconclusiveError, InputError, UnknownNameError
from hil.files import nearest

AMBIENT_TOLERANCE_K = 10.0
"""How far from the stated temperature a BMS may be, where no emulator presents one."""


class PlayedStep(NamedTuple):
    """One step of the profile, as it was played."""

    name: str
    start_s: float
    end_s: float
    stopped: bool
    """It ended on its stop condition, and not on time."""
    clipped: bool
    """At some tick its demand was cut to what the pack may give."""


class Signals:
    """Signals by name: `run.reported.soc_pct`, or `run.reported["soc_pct"]`."""

    def __init__(self, what: str, signals: Mapping[str, Signal]) -> None:
        self._what = what
        self._signals = dict(signals)

    def __getattr__(self, name: str) -> Signal:
        if name.startswith("_"):
            raise AttributeError(name)
        return self[name]

    def __getitem__(self, name: str) -> Signal:
        if name not in self._signals:
            hint = nearest(name, self._signals)
            raise UnknownNameError(f"{self._what} has no {name!r}; {hint}")
        return self._signals[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._signals)


@dataclass(frozen=True, eq=False, repr=False)
class Recording:
    """The curves, steps and events of one replay."""

    path: Path
    info: RunInfo
    time_s: Floats
    cell_voltage_v: Floats
    """As presented: a row for each tick, a column for each cell."""
    presented: Signals
    """What the BMS was given. temperature_c is NaN where no emulator presented one."""
    truth: Signals
    """The pack model's own state: current_a, soc_pct, soh_pct, min_cell_voltage_v."""
    reported: Signals
    """What came over the bus: every signal and extra of the BMS's map."""
    steps: tuple[PlayedStep, ...]
    checks: tuple[Mapping[str, Any], ...] = ()
    """Those that tests had made on it when it was opened."""
    cut: Cut | None = None
    events: tuple[Event, ...] = ()
    """In time order."""
    trip: Trip | None = None

    @property
    def header(self) -> dict[str, Any]:
        """`info` with the keys and plain values of header.json."""
        return self.info.as_header()

    @overload
    def meaning(self, quantity: str) -> Any: ...
    @overload
    def meaning(self, quantity: str, kind: type[AnyMeaning]) -> AnyMeaning: ...
    def meaning(self, quantity: str, kind: type[Meaning] | None = None) -> Any:
        """What the BMS meant by a quantity, as that quantity's class of meaning or as `kind`."""
        if quantity not in self.info.signals:
            raise InputError(f"the BMS's map has no signals.{quantity} to judge")
        kind = kind or (QUANTITIES[quantity].meaning if quantity in QUANTITIES else Meaning)
        # Not validated: with its defaults filled in, it may hold keys that a map cannot combine.
        return kind.model_construct(**dict(self.info.signals[quantity]))

    def events_of(self, kind: str, name: str | None = None) -> list[Event]:
        """The events of one kind, and of one name if that is given."""
        if kind not in list(EventKind):
            raise InputError(f"there is no kind of event {kind!r}; {nearest(kind, EventKind)}")
        return [each for each in self.events if each.kind == kind and name in (None, each.name)]

    @property
    def injections(self) -> tuple[Event, ...]:
        """The events of the steps' `inject`."""
        return self.presented.current_a.injections

    def spans(self, step_name: str) -> list[PlayedStep]:
        """Each time that the step of this name was played."""
        found = [span for span in self.steps if span.name == step_name]
        if not found and self.cut:
            raise InconclusiveError(f"step {step_name!r} was never reached. {self.cut.text}")
        if not found:
            names = {span.name for span in self.steps}
            raise InputError(f"no step {step_name!r} was played; {nearest(step_name, names)}")
        return found

    def index_at(self, time_s: float) -> int:
        """The last tick at or before this time."""
        return max(int(np.searchsorted(self.time_s, time_s, side="right")) - 1, 0)

    def __repr__(self) -> str:
        return f"<Recording of {self.info.profile.name} on {self.info.rig.name}>"
