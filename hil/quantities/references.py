"""The `reference` fixture: the references of every quantity in the table, as methods."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial, wraps
from typing import Any

from hil.core.derivation import Derivation, derived_by
from hil.core.quantity import QUANTITIES
from hil.core.recording import Recording
from hil.core.reference import Reference
from hil.errors import InputError, UnknownNameError
from hil.files import nearest
from hil.registry import SHIPPED


class References:
    """The curves that reported quantities are judged against, each a pure function of a recording.

    An estimator gets only what the BMS was given, and its result is put as the BMS means it. The
    pack model's truth goes beside it, so that a reference which strays makes the test inconclusive.
    """

    def __getattr__(self, name: str) -> Callable[..., Reference]:
        __tracebackhide__ = True
        # An installed quantity is loaded only now, since its module may itself import this class.
        known = {} if name.startswith("_") else _references_of(QUANTITIES)
        if name not in known:
            raise UnknownNameError(f"there is no reference {name!r}; {nearest(name, known)}")
        return partial(_method(name, known[name]), self)


def _method(name: str, function: Callable[..., Reference]) -> Callable[..., Reference]:
    """The function as a method that notes each call, so that `hil judge` can make it again."""

    @wraps(function)
    def method(self: References, run: Recording, *arguments: Any, **options: Any) -> Reference:
        __tracebackhide__ = True
        reference = function(run, *arguments, **options)
        return derived_by(reference, Derivation(name, (run, *arguments), options))

    return method


def _references_of(names: Iterable[str]) -> dict[str, Callable[..., Reference]]:
    found: dict[str, Callable[..., Reference]] = {}
    for name in names:
        for key, function in QUANTITIES[name].references.items():
            if found.setdefault(key, function) is not function:
                raise InputError(f"the reference {key!r} of the quantity {name} has another's name")
    return found


# As attributes of the class, a subclass reaches them through super().
for _name, _function in _references_of(SHIPPED["hil.quantities"]).items():
    setattr(References, _name, _method(_name, _function))
