"""YAML files checked against pydantic models."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from types import NoneType
from typing import Annotated, Any, Self, TypeVar, get_args, get_origin

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    ModelWrapValidatorHandler,
    PrivateAttr,
    ValidationError,
    ValidationInfo,
    model_validator,
)
from pydantic_core import ErrorDetails, PydanticCustomError

from hil.errors import InputError, nearest
from hil.files.text import printable
from hil.files.yaml_tree import LinedDict, LinedList, read_yaml


class FileModel(BaseModel):
    """A part of a user's file. It refuses unknown keys, and knows where it was written."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True
    )

    _path: Path | None = PrivateAttr(default=None)
    _lines: dict[str, int] = PrivateAttr(default_factory=dict)

    @model_validator(mode="wrap")
    @classmethod
    def _check_keys(cls, data: Any, handler: ModelWrapValidatorHandler[Self]) -> Self:
        given = data
        if isinstance(data, LinedDict):
            texts = _text_keys(cls)
            given = {key: _as_typed(data, key) if key in texts else data[key] for key in data}
        if isinstance(given, dict):
            cls._refuse_typos(given)
        model = handler(given)
        if isinstance(data, LinedDict):
            model._path, model._lines = data.path, {"": data.line, **data.lines}
        return model

    @classmethod
    def _refuse_typos(cls, data: dict[str, Any]) -> None:
        fields = {field.alias or name: field for name, field in cls.model_fields.items()}
        for key, value in data.items():
            if key not in fields:
                if cls.model_config.get("extra") == "forbid":
                    raise key_error(key, f"unknown key; {nearest(key, fields)}")
            # pydantic would take true for 1.
            elif isinstance(value, bool) and not _admits_bool(fields[key].annotation):
                raise key_error(key, f"{str(value).lower()} is not a value that it takes")
            elif (number := _comma_number_in(value)) and _is_open_list(fields[key].annotation):
                advice = "write a decimal point, or a space after the comma"
                raise key_error(key, f"{number} may be one number or two; {advice}")

    @property
    def source_path(self) -> Path | None:
        return self._path

    def error(self, cause: str, key: str = "") -> InputError:
        """An error at this part's `key`, for what only shows once other files are read."""
        if self._path is None:
            return InputError(cause)
        return InputError.at(self._path, cause, self._lines.get(key, self._lines[""]))

    def __eq__(self, other: object) -> bool:
        # Where a part was written is no part of its value.
        return (
            type(other) is type(self)
            and self.__dict__ == other.__dict__
            and self.model_extra == other.model_extra
        )


def _admits_bool(annotation: Any) -> bool:
    return annotation in (bool, Any) or any(map(_admits_bool, get_args(annotation)))


def _is_text(annotation: Any) -> bool:
    if get_origin(annotation) is Annotated:
        return _is_text(get_args(annotation)[0])
    parts = get_args(annotation)
    return all(map(_is_text, parts)) if parts else annotation in (str, Path, NoneType, ...)


@cache
def _text_keys(model: type[BaseModel]) -> frozenset[str]:
    fields = model.model_fields.items()
    return frozenset(field.alias or name for name, field in fields if _is_text(field.annotation))


def _as_typed(parent: Any, key: str | int) -> Any:
    """The value, with each number in it as the text that was typed."""
    value = parent[key]
    if isinstance(value, LinedDict):
        return {inner: _as_typed(value, inner) for inner in value}
    if isinstance(value, LinedList):
        return [_as_typed(value, index) for index in range(len(value))]
    return parent.typed.get(key, value)


def _comma_number_in(value: Any) -> str | None:
    return value.comma_number if isinstance(value, LinedList) else None


def _is_open_list(annotation: Any) -> bool:
    """Whether it is a list of floats of any length, in which a number cut in two would pass."""
    origin, parts = get_origin(annotation), get_args(annotation)
    if origin in (list, Sequence) or (origin is tuple and ... in parts):
        return _admits_float(parts[0])
    return any(map(_is_open_list, parts))


def _admits_float(annotation: Any) -> bool:
    return annotation is float or any(map(_admits_float, get_args(annotation)))


def key_error(key: str, cause: str) -> PydanticCustomError:
    """What a validator raises for a fault at one of its model's keys."""
    return PydanticCustomError("key", "{cause}", {"key": key, "cause": cause})


def _beside_its_file(path: Path, info: ValidationInfo) -> Path:
    if not str(path).isprintable():
        raise ValueError("a backslash in double quotes starts an escape; use single quotes or '/'")
    folder = (info.context or {}).get("folder", Path())
    found = Path(folder, str(path).replace("\\", "/"))
    try:
        if found.is_file():
            return found
        beside = [entry.name for entry in found.parent.glob("*") if entry.suffix == found.suffix]
    except OSError as error:
        raise ValueError(f"{found} cannot be read: {error.strerror}") from None
    hint = f"; {nearest(found.name, beside)}" if beside else ""
    raise ValueError(f"there is no file {found}{hint}")


ExistingFile = Annotated[Path, AfterValidator(_beside_its_file)]
"""A path relative to the file that names it."""

Name = Annotated[str, AfterValidator(printable)]
"""Text that is shown on one line. A control character becomes a space."""


def _ordered(bounds: tuple[float, float]) -> tuple[float, float]:
    if bounds[0] >= bounds[1]:
        raise ValueError("should be [least, greatest]")
    return bounds


Bounds = Annotated[tuple[float, float], AfterValidator(_ordered)]

Model = TypeVar("Model", bound=BaseModel)


def load_model(path: Path, model: type[Model]) -> Model:
    return parse_model(read_yaml(path), path, model)


def parse_model(data: Any, path: Path, model: type[Model]) -> Model:
    """Check what `read_yaml` gave, for a caller that looks at it to choose the model."""
    try:
        return model.model_validate(data, context={"folder": path.parent})
    except ValidationError as error:
        messages = dict.fromkeys(_describe(detail, data, path) for detail in error.errors())
        raise InputError("\n".join(list(messages)[:5])) from None


def _describe(detail: ErrorDetails, data: Any, path: Path) -> str:
    steps = list(detail["loc"])
    if detail["type"] == "key":
        steps.append(detail["ctx"]["key"])
    place, line = "", getattr(data, "line", None)
    # A step that is not in the data is a union's tag or the missing key.
    for step in steps:
        if isinstance(data, LinedDict) and isinstance(step, str) and step in data:
            name = step if step.isprintable() else repr(step)
            place, line, data = f"{place}.{name}", data.lines[step], data[step]
        elif isinstance(data, LinedList) and isinstance(step, int) and step < len(data):
            place, line, data = f"{place}[{step}]", data.lines[step], data[step]
    cause = _cause(detail)
    return str(InputError.at(path, f"{place.lstrip('.')}: {cause}" if place else cause, line))


def _cause(detail: ErrorDetails) -> str:
    kind, given = detail["type"], detail["input"]
    if kind == "missing":
        last = detail["loc"][-1]
        return f"needs {last!r}" if isinstance(last, str) else "needs more values"
    if kind in ("model_type", "dict_type"):
        message = "should be 'key: value' pairs"
    elif kind == "path_type":
        message = "should be a file's path"
    else:
        message = detail["msg"].removeprefix("Value error, ").removeprefix("Input ")
    if isinstance(given, str) and re.fullmatch(r"[-+]?[0-9.]+,[0-9]+", given) and "parsing" in kind:
        return f"{message.partition(',')[0]}, but is {given[:60]!r}; write no comma in a number"
    if kind == "too_long" and (number := _comma_number_in(given)):
        return f"{message}; if {number} is one number, write a decimal point"
    if kind in ("key", "value_error") or isinstance(given, dict | list):
        return message
    return f"{message}, but is {'empty' if given is None else repr(given)[:60]}"
