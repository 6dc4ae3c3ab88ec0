"""A whole profile: from a shipped name, a YAML file, a measured log or Python."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, ValidationError, field_validator

from hil.core.load_columns import Discharge
from hil.errors import InputError
from hil.files import FileModel, nearest, parse_model
from hil.files.text import printable
from hil.files.yaml_tree import LinedDict, read_yaml
from hil.profiles.steps import MAX_DAYS, MAX_S, Step

_LIBRARY = Path(__file__).parent / "library"


class _ProfileFile(FileModel):
    format_version: int = 1
    name: str | None = None
    steps: Annotated[list[Step], Field(min_length=1)]

    @field_validator("steps")
    @classmethod
    def _within_length(cls, steps: list[Step]) -> list[Step]:
        if (time_s := sum(step.certain_s for step in steps)) > MAX_S:
            raise ValueError(f"take {time_s / 86400:.4g} days; the limit is {MAX_DAYS}")
        return steps


@dataclass(frozen=True)
class Profile:
    """A named list of load steps. Its tables are read already, so it needs no file."""

    name: str
    steps: tuple[Step, ...]

    def __post_init__(self) -> None:
        object.__setattr__(self, "name", printable(self.name))

    @classmethod
    def from_steps(cls, name: str, steps: Iterable[Mapping[str, Any] | Step]) -> Profile:
        """Build one from steps with the YAML's keys. Files are relative to the working folder."""
        try:
            return cls(name, tuple(_ProfileFile.model_validate({"steps": list(steps)}).steps))
        except ValidationError as error:
            first = error.errors()[0]
            keys = [*first["loc"], *([first["ctx"]["key"]] if first["type"] == "key" else [])]
            place = "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in keys)
            cause = first["msg"].removeprefix("Value error, ").removeprefix("Input ")
            raise InputError(f"profile {name!r}: {place.lstrip('.')}: {cause}") from None

    def repeated(self, times: int) -> Profile:
        return Profile.from_steps(self.name, [{"repeat": times, "steps": self.steps}])

    def with_rests(self, at_least_s: float) -> Profile:
        """A copy with every `rest_s` step at least this long."""
        return Profile(self.name, _lengthened(self.steps, at_least_s))

    def walk(self) -> Iterator[Step]:
        """Every step as written, nested ones too."""
        return _walk(self.steps)

    @property
    def needs(self) -> frozenset[str]:
        """The reported quantities that it reads."""
        return frozenset(step.reported for step in self.walk() if step.reported)

    @property
    def has_uneven_temperatures(self) -> bool:
        return any(
            (step.temperature_c and step.temperature_c.cell)
            or (step.inject and step.inject.temperature_c)
            for step in self.walk()
        )

    @property
    def notes(self) -> tuple[str, ...]:
        """What was taken for the columns, signs and gaps of its files."""
        tables = (step.table for step in self.walk() if step.table)
        return tuple(dict.fromkeys(note for table in tables for note in table.load.notes))

    def to_dict(self) -> dict[str, Any]:
        """JSON-able arguments of `from_steps`. A table's file is named, not copied."""
        steps = [step.model_dump(mode="json", exclude_defaults=True) for step in self.steps]
        return {"name": self.name, "steps": steps}


def shipped_names() -> list[str]:
    return sorted(path.stem for path in _LIBRARY.glob("*.yaml"))


def load_profile(source: str | PathLike[str], *, discharge: Discharge | None = None) -> Profile:
    """Load a shipped profile or a file. `discharge` is for a CSV that does not show its sign."""
    path = _LIBRARY / f"{source}.yaml" if source in shipped_names() else Path(source)
    if path.suffix.lower() in (".yaml", ".yml"):
        if discharge:
            raise InputError.at(path, "in a YAML profile, 'discharge' is a key of each table")
        return _from_yaml(path)
    if not path.is_file():
        if path.suffix:
            raise InputError.at(path, "there is no such file")
        hint = nearest(str(source), shipped_names())
        raise InputError(f"there is no profile {str(source)!r}; {hint}")
    name = Path(path.name.removesuffix(".gz")).stem
    step = {"name": name, "table": {"file": path.resolve(), "discharge": discharge}}
    return Profile(name, tuple(parse_model({"steps": [step]}, path, _ProfileFile).steps))


def _from_yaml(path: Path) -> Profile:
    data = read_yaml(path)
    # Before the keys are checked, since another version has other keys.
    if isinstance(data, LinedDict) and (version := data.get("format_version", 1)) not in (1, "1"):
        cause = f"this release reads format_version 1, not {version!r}"
        raise InputError.at(path, cause, data.lines["format_version"])
    written = parse_model(data, path, _ProfileFile)
    return Profile(written.name or path.stem, tuple(written.steps))


def _walk(steps: tuple[Step, ...]) -> Iterator[Step]:
    for step in steps:
        yield step
        yield from _walk(step.steps)


def _lengthened(steps: tuple[Step, ...], at_least_s: float) -> tuple[Step, ...]:
    return tuple(
        step.model_copy(update={"rest_s": max(step.rest_s, float(at_least_s))})
        if step.rest_s
        else step.model_copy(update={"steps": _lengthened(step.steps, at_least_s)})
        for step in steps
    )
