"""What each operator does to two signals' values, unit and resolution."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from hil.arrays import Floats
from hil.core import units
from hil.errors import InputError

Scale = tuple[str, float]
"""A signal's unit and step."""
_Rule = Callable[[Sequence[str], Scale | float, Scale | float], Scale]


class Operator(NamedTuple):
    """One of + - * / and the comparisons."""

    function: Callable[[Floats, Floats], Any]
    scale: _Rule
    """The result's unit and step, from the operands' names and each one's scale or number."""
    gives_flag: bool = False
    joins_flags: bool = False

    def apply(self, left: Floats, right: Floats) -> Floats:
        """The result at each sample. It is NaN where an operand is, or where it has no meaning."""
        # Transposed, one value for each sample goes with every cell.
        left, right = left.T, right.T
        with np.errstate(all="ignore"):
            values = np.asarray(self.function(left, right), dtype=np.float64)
        is_unknown = np.isnan(left) | np.isnan(right)
        is_unknown = is_unknown | (np.isinf(values) & np.isfinite(left) & np.isfinite(right))
        return np.where(is_unknown, np.nan, values).T


def _sum(names: Sequence[str], *operands: Scale | float) -> Scale:
    scales = [each for each in operands if isinstance(each, tuple)]
    if not units.agree(scales[0][0], scales[-1][0]):
        raise InputError(f"{names[0]} is in {scales[0][0]}, but {names[1]} is in {scales[1][0]}")
    return scales[0][0] or scales[-1][0], sum(step for _, step in scales)


def _difference(names: Sequence[str], left: Scale | float, right: Scale | float) -> Scale:
    unit, step = _sum(names, left, right)
    are_signals = isinstance(left, tuple) and isinstance(right, tuple)
    return units.of_difference(unit) if are_signals else unit, step


def _comparison(names: Sequence[str], left: Scale | float, right: Scale | float) -> Scale:
    _sum(names, left, right)
    return "", 0.0


def _product(_: Sequence[str], left: Scale | float, right: Scale | float) -> Scale:
    if isinstance(left, tuple) and isinstance(right, tuple):
        return units.of_product(left[0], right[0]), 0.0
    (unit, step), factor = (left, right) if isinstance(left, tuple) else (right, left)  # type: ignore[misc]
    assert isinstance(factor, float)
    # A factor may convert the unit, and no unit is better than a wrong one.
    return unit if abs(factor) == 1 else "", step * abs(factor)


def _quotient(names: Sequence[str], left: Scale | float, right: Scale | float) -> Scale:
    if not isinstance(right, tuple):
        return _product(names, left, 1 / right if right else 0.0)
    return units.of_quotient(left[0], right[0]) if isinstance(left, tuple) else "", 0.0


OPERATORS = {
    "+": Operator(np.add, _sum),
    "-": Operator(np.subtract, _difference),
    "*": Operator(np.multiply, _product),
    "/": Operator(np.divide, _quotient),
    "<": Operator(np.less, _comparison, gives_flag=True),
    "<=": Operator(np.less_equal, _comparison, gives_flag=True),
    ">": Operator(np.greater, _comparison, gives_flag=True),
    ">=": Operator(np.greater_equal, _comparison, gives_flag=True),
    # A scale and an offset leave dust on a decoded value.
    "==": Operator(lambda a, b: np.isclose(a, b, 1e-12, 1e-12), _comparison, gives_flag=True),
    "and": Operator(np.minimum, _comparison, gives_flag=True, joins_flags=True),
    "or": Operator(np.maximum, _comparison, gives_flag=True, joins_flags=True),
}
