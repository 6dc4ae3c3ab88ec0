"""The `reference` fixture: the references of every quantity in the table, as methods."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import TYPE_CHECKING, Any

from hil.core.derivation import Derivation, derived_by
from hil.core.quantity import QUANTITIES
from hil.core.recording import Recording
from hil.core.reference import Reference
from hil.errors import InputError


class References:
    """The curves that reported quantities are judged against, each a pure function of a recording.

    An estimator gets only what the BMS was given, and its result is put as the BMS means it. The
    pack model's truth goes beside it, so that a reference which strays makes the test inconclusive.
    """

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Callable[..., Reference]: ...


def _method(name: str, function: Callable[..., Reference]) -> Callable[..., Reference]:
    """The function as a method that notes each call, so that `hil judge` can make it again."""

    @wraps(function)
    def method(self: References, run: Recording, *arguments: Any, **options: Any) -> Reference:
        __tracebackhide__ = True
        reference = function(run, *arguments, **options)
        return derived_by(reference, Derivation(name, (run, *arguments), options))

    return method


def _add_methods() -> None:
    for name, quantity in QUANTITIES.items():
        for key, function in quantity.references.items():
            if hasattr(References, key):
                raise InputError(f"the reference {key!r} of the quantity {name} has another's name")
            setattr(References, key, _method(key, function))


_add_methods()
