"""The call that made a signal or a reference, kept so that `hil judge` can make it again."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple, TypeVar

RECORDED = "recorded"
"""The name of the derivation of a signal that was read from a recording."""

Curve = TypeVar("Curve")


class Derivation(NamedTuple):
    """A method's name and its arguments. The first is the signal, reference or recording used."""

    name: str
    arguments: tuple[Any, ...]
    options: Mapping[str, Any] = {}


def derived_by(curve: Curve, derivation: Derivation) -> Curve:
    """Note how a new curve was made. A copy by `dataclasses.replace` does not keep that."""
    object.__setattr__(curve, "derivation", derivation)
    return curve
