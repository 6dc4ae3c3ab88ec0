"""Limits as data, each with its source beside it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, RootModel, StringConstraints, field_validator, model_validator

from hil.arrays import Floats
from hil.core.sampling import MAX_AGE_S
from hil.errors import UnknownNameError
from hil.files import FileModel, Name, load_model, nearest
from hil.judge.inputs import require_size

LAG_S = 3.0
"""How late a BMS may be, unless a limit or a check says otherwise."""


class Width(FileModel):
    """How far a value may be from its reference on one side. The largest part holds."""

    absolute: float = Field(default=0.0, ge=0)
    """In the signal's unit."""
    relative_pct: float = Field(default=0.0, ge=0, le=100)
    """In per cent of the reference."""
    c_rate: float = Field(default=0.0, ge=0, le=1000)
    """In amperes for each ampere-hour of rated capacity."""

    @model_validator(mode="after")
    def _states_a_part(self) -> Self:
        if not self.model_fields_set:
            raise ValueError("needs 'absolute', 'relative_pct' or 'c_rate'")
        return self

    def for_pack(self, rated_capacity_ah: float) -> Width:
        absolute = max(self.absolute, self.c_rate * rated_capacity_ah)
        return Width(absolute=absolute, relative_pct=self.relative_pct)

    def at(self, reference: Floats) -> Floats:
        if self.c_rate:
            raise self.error("c_rate needs a pack: call limits.for_pack(capacity_ah)", "c_rate")
        return np.maximum(self.absolute, np.abs(reference) * self.relative_pct / 100)


class Limit(FileModel):
    """What a BMS is allowed for one quantity."""

    upper: Width
    lower: Width
    settle_s: float = Field(default=10.0, ge=0)
    """Nothing is judged for this long after the start of the reference."""
    lag_s: float = Field(default=LAG_S, ge=0)
    excursion_s: float = Field(default=0.0, ge=0)
    """The longest that one stay outside the band may last."""
    excursion_total_s: float | None = Field(default=None, ge=0)
    """The longest that all of them may last together: three times `excursion_s` unless given."""
    max_age_s: float = Field(default=MAX_AGE_S, gt=0)
    reference_budget: float = Field(default=0.5, gt=0, le=1)
    """The share of the narrower width by which the reference itself may be wrong."""
    source: Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)] = "the test case"
    """Where it comes from. A file must say."""
    requirement: tuple[Annotated[Name, StringConstraints(min_length=1)], ...] = ()
    """The lab's requirements that this limit states. A file may give one, or a list."""

    @field_validator("requirement", mode="before")
    @classmethod
    def _one_or_many(cls, names: Any) -> Any:
        return names if isinstance(names, list | tuple) else [names]

    @field_validator("upper", "lower", mode="before")
    @classmethod
    def _a_bare_number_is_absolute(cls, width: Any) -> Any:
        if isinstance(width, str):
            raise ValueError(f"{width!r} is no number; write 5, or {{relative_pct: 5}} for 5 %")
        return {"absolute": width} if isinstance(width, int | float) else width

    @property
    def allowed_total_s(self) -> float:
        return 3 * self.excursion_s if self.excursion_total_s is None else self.excursion_total_s

    def stretched(self, factor: float) -> Limit:
        """The same limit, on a scale with `factor` times as many points."""
        widths = {"upper": self.upper, "lower": self.lower}
        update = {
            s: w.model_copy(update={"absolute": factor * w.absolute}) for s, w in widths.items()
        }
        return self.model_copy(update=update)

    def for_pack(self, rated_capacity_ah: float) -> Limit:
        widths = {"upper": self.upper, "lower": self.lower}
        return self.model_copy(
            update={side: width.for_pack(rated_capacity_ah) for side, width in widths.items()}
        )


class Limits:
    """The entries of a limits file: `limits.soc_pct`, or `limits["soc_pct"]`."""

    def __init__(self, entries: Mapping[str, Limit], path: Path) -> None:
        self._entries = dict(entries)
        self._path = path

    def for_pack(self, rated_capacity_ah: float) -> Limits:
        """These limits with every `c_rate` turned into amperes."""
        entries = {name: self[name].for_pack(rated_capacity_ah) for name in self}
        return Limits(entries, self._path)

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __getitem__(self, name: str) -> Limit:
        __tracebackhide__ = True
        if name not in self._entries:
            raise UnknownNameError.at(self._path, f"has no entry {name!r}; {nearest(name, self)}")
        return self._entries[name]

    def __getattr__(self, name: str) -> Limit:
        __tracebackhide__ = True
        # pickle, copy and pytest probe for private names, and expect Python's own error.
        if name.startswith("_"):
            raise AttributeError(name)
        return self[name]

    def __repr__(self) -> str:
        return f"Limits({self._path.name})"


def load_limits(path: str | Path) -> Limits:
    entries = load_model(Path(path), RootModel[dict[str, Limit]]).root
    for name, limit in entries.items():
        if "source" not in limit.model_fields_set:
            raise limit.error(f"{name}: needs 'source'")
    return Limits(entries, Path(path))


def as_limit(limit: Limit | float) -> Limit:
    """A limit, or one of this width on both sides with every default."""
    if isinstance(limit, Limit):
        return limit
    width = Width(absolute=require_size(limit, "a limit that is not a Limit"))
    return Limit(upper=width, lower=width)
