"""An FMU's variables, found by name, and read and written in the same way in FMI 2 and 3."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import Any

from hil.errors import InputError

_ELEMENT = re.compile(r"(.+)\[(\d+)\]")
_REALS = ("Real", "Float32", "Float64")
_TEXTS = ("String", "Binary")


class Variable:
    """A scalar, an array of FMI 3, or the scalars NAME[1], NAME[2] and so on of FMI 2."""

    def __init__(self, name: str, parts: Sequence[Any], is_fmi2: bool) -> None:
        first = parts[0]
        self.name = name
        self.causality: str = first.causality
        self.size = sum(math.prod(part.shape or ()) for part in parts)
        self.type: str = first.type
        if self.type == "Enumeration":
            self.type = "Integer" if is_fmi2 else "Int64"
        self._references = [part.valueReference for part in parts]
        self._get_arguments = (self._references,) if is_fmi2 else (self._references, self.size)

    @property
    def is_number(self) -> bool:
        return self.type not in (*_TEXTS, "Clock")

    def get(self, instance: Any) -> list[Any]:
        return list(getattr(instance, f"get{self.type}")(*self._get_arguments))

    def set(self, instance: Any, values: Sequence[Any]) -> None:
        if self.type == "String":
            values = [v.decode() if isinstance(v, bytes) else str(v) for v in values]
        elif self.type == "Binary":
            values = [v.encode() if isinstance(v, str) else v or b"" for v in values]
        elif self.type not in _REALS:
            values = [round(value) if math.isfinite(value) else 0 for value in values]
        getattr(instance, f"set{self.type}")(self._references, values)

    def require(self, causality: str, size: int | None = None) -> Variable:
        """Itself, if it is a number or an array of numbers with that part to play."""
        if self.causality != causality or not self.is_number:
            found = f"a {self.type} {self.causality}"
            raise InputError(f"its {self.name} is {found}, and must be a numeric {causality}")
        if size is not None and self.size != size:
            raise InputError(f"its {self.name} has {self.size} elements, and must have {size}")
        return self


def variables_of(description: Any) -> dict[str, Variable]:
    """The variables of an FMPy model description, by name."""
    parts: dict[str, list[tuple[int, Any]]] = {}
    for variable in description.modelVariables:
        element = _ELEMENT.fullmatch(variable.name)
        name, number = (element[1], int(element[2])) if element else (variable.name, 0)
        parts.setdefault(name, []).append((number, variable))
    is_fmi2 = description.fmiVersion == "2.0"
    return {
        name: Variable(name, [part for _, part in sorted(found, key=lambda n: n[0])], is_fmi2)
        for name, found in parts.items()
    }
