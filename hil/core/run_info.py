"""What made a recording: the typed form of its header.json."""

from __future__ import annotations

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from hil.core.events import Event
from hil.core.protection import Protection
from hil.core.rules import Balancing, Rule

FORMAT_VERSION = 2
COMPLETE, UNFINISHED = "complete", "unfinished"
"""The two endings that are not the cause of an early end."""


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True, extra="allow", validate_by_name=True)


class OptionsInfo(_Part):
    """The options of the run."""

    seed: int = 0
    defect: str | None = None
    real_time: bool = False


class RigInfo(_Part):
    """What judging must know of the rig."""

    name: str
    virtual: bool
    rated_current_a: float
    protection: Protection
    sets_temperature: bool
    vouched_for: tuple[str, ...]
    """The quantities of which the rig knows what it really presented."""
    resistance_factor: float = 1.0
    """The rig file's, which the pack's cell already holds."""
    least_current_a: float = 0.0
    """Its source cannot be trusted with a smaller one."""
    rules: dict[str, Rule] = {}
    balancing: Balancing | None = None
    latency_s: float = 0.0
    """How much later than the BMS gave it a sample may be stamped."""


class SignalInfo(_Part):
    """One reported signal. Its further keys are those of its meaning."""

    step: float
    measured_in: str | None = None


class FileInfo(_Part):
    """One of the files that described the rig."""

    name: str
    text: str


class ProfileInfo(_Part):
    """The load that was asked for. A profile has its `steps` too."""

    name: str
    playback: bool

    @property
    def probes_ocv(self) -> bool:
        """Whether the pack jumped from one rested voltage to the next."""
        return "visits" in (self.model_extra or {})

    @property
    def rule(self) -> str | None:
        """The protection rule that it tried, if it is such a probe."""
        return (self.model_extra or {}).get("rule")


class ConditionsInfo(_Part):
    """The start state and the sensor error. It has the other arguments of `replay` too."""

    initial_soc_pct: float
    temperature_c: float
    current_offset_a: float = 0.0
    current_gain_error_pct: float = 0.0
    stored_soc_pct: float | None = None
    obey_limits: bool = False
    may_trip: bool = False


class StimulusInfo(_Part):
    """How finely the rig could present the quantity of a protection probe."""

    error: float
    """How far a presented value may be from its set-point."""
    channels: int
    """How many cells or temperature channels can each provoke the rule."""


class OpeningInfo(_Part):
    """When the BMS was last connected, and which limit the load had then obeyed for how long."""

    last_connected_s: float
    obeyed: tuple[str, float] | None = None


class AbsenceInfo(_Part):
    """A time in which an action of the profile kept the BMS from reporting its estimates."""

    start_s: float
    end_s: float
    is_silent: bool
    """It may have sent nothing at all. Otherwise it was only disconnected, and its flags hold."""


class StartInfo(_Part):
    """A start at which the BMS showed a wrong SOC, although it had what its SOC starts from."""

    soc_from: Literal["voltage", "memory", "write", "full"]
    shown_pct: float
    expected_pct: float
    tolerance_pct: float
    fits_pct: tuple[float, float]
    """The least and the greatest SOC that a good BMS could have made of what it was given."""


class FirmwareFailureInfo(_Part):
    """How a user's firmware on the virtual bench died."""

    what: str
    time_s: float | None
    """None if the load had not begun."""
    uptime_s: float | None
    last_output: tuple[str, ...]


class FedInfo(_Part):
    """The recording whose inputs were presented again to make this one."""

    recording: str
    rig: str
    ends_in_a_trip: bool


class RunInfo(_Part):
    """The rig, the pack, the profile and the ending of one replay."""

    format: str = "bms-hil recording"
    format_version: int = FORMAT_VERSION
    bms_hil_version: str
    started: str
    run: OptionsInfo
    firmware: str | None = None
    rig: RigInfo
    signals: dict[str, SignalInfo]
    files: tuple[FileInfo, ...]
    """The rig file, each map and DBC, and last the limits."""
    tick_s: float
    planned_s: float = 0.0
    pack: dict[str, Any]
    """The whole pack model, in the form that `Pack.from_dict` reads."""
    profile: ProfileInfo
    conditions: ConditionsInfo
    stimulus: StimulusInfo | None = None
    opened: OpeningInfo | None = None
    absences: tuple[AbsenceInfo, ...] = ()
    start: StartInfo | None = None
    soc_read_at_pct: float | None = None
    """The true SOC at which the BMS took its own from the voltage before the load, if it did."""
    soc_misread_pct: float = 0.0
    """How much too high its SOC was there, in its own points."""
    start_hysteresis: float = 0.0
    """Where a load took the pack to its start: +1 after a long charge, -1 after a discharge."""
    firmware_failure: FirmwareFailureInfo | None = None
    stood_in: tuple[str, ...] = ()
    """The signals that the virtual bench sent for a firmware which does not report them."""
    fed: FedInfo | None = None
    events: tuple[Event, ...] = ()
    """Those that the other keys do not imply. `Recording.events` has them all."""
    discarded: dict[str, dict[str, int]] = Field(default={}, alias="spoiled")
    """By link and by cause: how often traffic was thrown away or asked for again."""
    ending: str = UNFINISHED

    @property
    def is_complete(self) -> bool:
        return self.ending == COMPLETE

    @property
    def early_end(self) -> str | None:
        """Why the replay did not run to its end, if it did not."""
        causes = {COMPLETE: None, UNFINISHED: "its run was killed"}
        return causes.get(self.ending, self.ending)

    def as_header(self) -> dict[str, Any]:
        """The content of header.json."""
        optional = ["opened", "absences", "start", "soc_misread_pct", "start_hysteresis"]
        optional += ["firmware_failure", "stood_in", "fed", "stimulus"]
        absent = {key for key in optional if not getattr(self, key)}
        absent |= {"soc_read_at_pct"} if self.soc_read_at_pct is None else set()
        return self.model_dump(mode="json", by_alias=True, exclude=absent)
