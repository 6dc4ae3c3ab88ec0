"""One step of a profile and its stop condition, as a user writes them."""

from __future__ import annotations

from typing import Annotated, Any, Literal, Self

from pydantic import (
    Field,
    NonNegativeFloat,
    PositiveFloat,
    PositiveInt,
    ValidationError,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    field_validator,
    model_validator,
)

from hil.files import FileModel, Name
from hil.files.models import key_error
from hil.profiles.injection import Inject, Injection, ValueInjection
from hil.profiles.table import LoadTable

_KINDS = (
    "current_a",
    "c_rate",
    "power_w",
    "e_rate",
    "cell_voltage_v",
    "rest_s",
    "table",
    "repeat",
    "reported",
)
DEFAULT_WITHIN_S = 24 * 3600.0
MAX_DAYS = 100
MAX_S = MAX_DAYS * 24 * 3600
MAX_PASSES = 10_000_000


def _either(choices: str) -> WrapValidator:
    """A validator that gives one message for a union, where pydantic gives one for each member."""

    def check(value: Any, handler: ValidatorFunctionWrapHandler) -> Any:
        try:
            return handler(value)
        except ValidationError:
            raise ValueError(f"should be {choices}, but is {repr(value)[:60]}") from None

    return WrapValidator(check)


CellVoltage = Annotated[
    Annotated[float, Field(gt=0, le=6)] | Literal["cell_min", "cell_max"],
    _either("one cell's voltage in V, cell_min or cell_max"),
]
Passes = Annotated[
    Annotated[int, Field(gt=0, le=MAX_PASSES)] | Literal["always"],
    _either(f"a whole number from 1, or always (at most {MAX_PASSES:,})"),
]
Duration = Annotated[float, Field(gt=0, le=MAX_S)]
Soc = Annotated[float, Field(ge=0, le=100)]


class Until(FileModel):
    """A step's stop conditions. The first to be met ends the step."""

    cell_below_v: CellVoltage | None = None
    cell_above_v: CellVoltage | None = None
    margin_v: NonNegativeFloat = 0.0
    """Stop this much sooner than either voltage."""
    soc_below_pct: Soc | None = None
    soc_above_pct: Soc | None = None
    back_to_start_soc: bool = False
    """The SOC at which the enclosing repeat, or else the profile, started."""
    current_below_a: PositiveFloat | None = None
    current_below_c_rate: PositiveFloat | None = None
    within_s: Duration | None = None
    """It is an error if no condition is met in this time."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.conditions:
            raise ValueError("needs a condition, such as cell_below_v or soc_below_pct")
        if self.margin_v and self.cell_below_v is None and self.cell_above_v is None:
            raise ValueError("margin_v needs cell_below_v or cell_above_v")
        return self

    @property
    def conditions(self) -> dict[str, Any]:
        return self.model_dump(exclude_defaults=True, exclude={"margin_v", "within_s"})


class Temperature(FileModel):
    """The temperature that a step takes the pack, or one cell of it, to."""

    to: float = Field(ge=-60, le=100)
    over_s: float = Field(default=0.0, ge=0, le=MAX_S)
    cell: PositiveInt | None = None
    """Only this one, counted from 1, and those that share its temperature channel."""


class Step(FileModel):
    """One step, with one kind of load. Positive is discharge; amperes and watts are the pack's."""

    name: Name | None = None
    current_a: float | None = None
    c_rate: float | None = None
    power_w: float | None = None
    e_rate: float | None = None
    cell_voltage_v: CellVoltage | None = None
    limit_a: PositiveFloat | None = None
    limit_c_rate: PositiveFloat | None = None
    rest_s: Duration | None = None
    table: LoadTable | None = None
    repeat: Passes | None = None
    steps: tuple[Step, ...] = ()
    reported: Literal["i_max_a", "i_max_charge_a"] | None = None
    duration_s: Duration | None = None
    until: Until | None = None
    fade_pct: float = Field(default=0.0, ge=0, le=50)
    """The points of SOH that the pack loses as the step starts."""
    do: tuple[str, ...] = ()
    """Lists of steps in the rig's maps, which are performed before this step's load."""
    inject: Inject | None = None
    """Faults that last as long as this step does."""
    temperature_c: Temperature | None = None
    current_offset_a: float | None = None
    """This and the gain error hold from this step on."""
    current_gain_error_pct: float | None = Field(default=None, ge=-50, le=50)

    @field_validator("do", mode="before")
    @classmethod
    def _one_or_many(cls, names: Any) -> Any:
        return names if isinstance(names, list | tuple) else [names]

    @field_validator("temperature_c", mode="before")
    @classmethod
    def _a_bare_number_is_at_once(cls, given: Any) -> Any:
        return given if isinstance(given, dict | Temperature | None) else {"to": given}

    @model_validator(mode="after")
    def _check(self) -> Self:
        kinds = [kind for kind in _KINDS if getattr(self, kind) is not None]
        if not kinds:
            raise ValueError(f"a step needs one of {', '.join(_KINDS)}")
        if len(kinds) > 1:
            raise ValueError(f"a step is of one kind, but this has {' and '.join(kinds)}")
        if (self.repeat is None) == bool(self.steps):
            raise ValueError("'repeat' and a list of 'steps' go together")
        limits = (self.limit_a is not None) + (self.limit_c_rate is not None)
        if self.cell_voltage_v is not None and limits != 1:
            raise ValueError("a voltage hold needs either limit_a or limit_c_rate")
        if self.cell_voltage_v is None and limits:
            raise ValueError("only a voltage hold (cell_voltage_v) takes a current limit")
        if self.rest_s and self.duration_s:
            raise ValueError("rest_s is the rest's duration: leave out duration_s")
        if self.is_open_ended and self.until is None:
            raise ValueError("the step would never end: give it duration_s or until")
        for name in {"start", "shutdown"} & set(self.do):
            raise key_error("do", f"{name} is for the ends of a run, and switches the emulators")
        for each in self.injections:
            is_ramp = isinstance(each, ValueInjection) and each.ramp_to is not None
            if is_ramp and not (getattr(each, "over_s", None) or self.certain_s or self.longest_s):
                raise key_error("inject", "a ramp in a step of no fixed length needs over_s")
        return self

    @property
    def injections(self) -> list[Injection]:
        return self.inject.every if self.inject else []

    @property
    def kind(self) -> str:
        return next(kind for kind in _KINDS if getattr(self, kind) is not None)

    @property
    def longest_s(self) -> float | None:
        """The time after which it is over by itself. A count of passes is not looked into."""
        lengths = (self.duration_s, self.rest_s, self.table.load.duration_s if self.table else None)
        return min(filter(None, lengths), default=None)

    @property
    def certain_s(self) -> float:
        """The time that it takes on any pack: none, if a condition can stop it."""
        if self.until:
            return 0.0
        if isinstance(self.repeat, int):
            passes_s = self.repeat * sum(step.certain_s for step in self.steps)
            return min(passes_s, self.duration_s or passes_s)
        return self.longest_s or 0.0

    @property
    def is_open_ended(self) -> bool:
        """Whether only its stop condition can end it."""
        return self.longest_s is None and not isinstance(self.repeat, int)
