"""A signal's samples, and the time that they cover."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from hil.arrays import Floats
from hil.core import sampling, spans, units
from hil.core.cut import Cut
from hil.core.derivation import Derivation
from hil.core.events import Event
from hil.core.spans import Span
from hil.errors import InputError

_GROUP_WORDS = {"reported": "reported", "presented": "presented", "truth": "true"}


@dataclass(frozen=True, eq=False, repr=False)
class SignalData:
    """Samples in time order. NaN is "not ready"; infinity is "beyond the horizon"."""

    name: str
    time_s: Floats
    values: Floats
    """For `cell_voltage_v`: a row for each sample, and a column for each cell."""
    step: float = 0.0
    """The resolution on the bus, in the signal's unit."""
    link_heard_s: Floats | None = None
    """When the BMS's link carried any traffic: it tells a stopped value from a dead link."""
    origin: tuple[Path, str] | None = None
    """The recording and the group that it was read from. A derived signal has no group."""
    cut: Cut | None = None
    unit: str = None  # type: ignore[assignment]
    """By default the end of its name tells it."""
    extent: Span | None = None
    """The time for which it should have samples, where that is more than they span."""
    ends_tick: bool = False
    """Each sample stands for the tick that ends at its stamp, as the rig's own do."""
    load: SignalData | None = None
    """The current of its recording, for the plot."""
    has_own_nan: bool = False
    """It has a NaN that the BMS did not send, such as 0 / 0."""
    inconclusive: str | None = None
    """Why no check on it can pass, if none can."""
    injections: tuple[Event, ...] = ()
    """Those of its recording's steps, for the plot."""
    windows: tuple[Span, ...] | None = field(default=None, init=False)
    """What `during` has narrowed it to."""
    derivation: Derivation | None = field(default=None, init=False)
    _whole: Self | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        try:
            for key in ("time_s", "values"):
                object.__setattr__(self, key, np.asarray(getattr(self, key), dtype=np.float64))
        except (TypeError, ValueError) as error:
            raise InputError(
                f"the {key} of the signal {self.name} must be numbers: {error}"
            ) from None
        if self.unit is None:
            object.__setattr__(self, "unit", units.unit_of(self.name))

    def __repr__(self) -> str:
        return f"<Signal {self.name}: {self.time_s.size} samples>"

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        return np.array(self.values, dtype=dtype, copy=copy)

    @property
    def is_reported(self) -> bool:
        """Whether it came from the BMS, or was derived from a signal that did."""
        return self.link_heard_s is not None

    @property
    def whole(self) -> Self:
        """This signal with the samples that `during` left out."""
        return self if self._whole is None else self._whole

    @property
    def covers(self) -> Span | None:
        """The time for which the whole signal should have samples."""
        ends_s = [*self.whole.time_s[:1], *self.whole.time_s[-1:], *(self.extent or ())]
        return Span(float(min(ends_s)), float(max(ends_s))) if ends_s else None

    @property
    def judged(self) -> list[Span]:
        """The time that a check on it looks at."""
        return list(filter(None, [self.covers]) if self.windows is None else self.windows)

    @property
    def label(self) -> str:
        """Its name, with the group that tells it from a namesake."""
        group = _GROUP_WORDS.get(self.origin[1]) if self.origin else None
        return f"{group} {self.name}" if group else self.name

    def hole(self) -> str | None:
        """Where it first lacks a value, in words, if it does."""
        whole, covers = self.whole, self.covers
        at_s = sampling.first_hole_s(whole.time_s, whole.values, covers) if covers else 0.0
        return None if at_s is None else f"{self.label} has no value from {round(at_s, 2):g} s"

    def shortfall(self, judged: Sequence[Span]) -> str | None:
        """Where it starts late or ends early for another signal's judged time, if it does.

        That time would otherwise pass unjudged. A signal that `during` narrowed is short by intent.
        """
        covers = self.covers
        if self.windows is not None or not covers or not judged:
            return None
        longest_s = sampling.longest_pause_s(self.time_s)
        # A rate states its own start, which lies one base after that of its samples.
        is_late = self.extent is None and covers.start_s - judged[0].start_s > longest_s
        if not is_late and judged[-1].end_s - covers.end_s <= longest_s:
            return None
        at_s = round(judged[0].start_s if is_late else covers.end_s, 2)
        return f"{self.label} has no value from {at_s:g} s; if that is meant, narrow it with during"

    def true_spans(self) -> list[Span]:
        """When this flag or condition held."""
        whole = self._as_flag().whole
        held = sampling.true_spans(whole.time_s, whole.values == 1, ends_tick=self.ends_tick)
        return spans.overlap(held, self.judged)

    def _as_flag(self) -> Self:
        values = self._checked().values
        if values.ndim > 1 or not np.isin(values[~np.isnan(values)], (0, 1)).all():
            raise InputError(f"{self.name} is not one flag of 0 or 1; compare it, as in signal > 0")
        return self

    def _checked(self) -> Self:
        """The whole signal, once its arrays are known to fit each other."""
        whole = self.whole
        column = (
            whole.values[:, 0] if whole.values.ndim == 2 and whole.values.size else whole.values
        )
        spans.check_samples(self.name, whole.time_s, column if column.size else None)
        return whole

    def _changed(self, **changes: Any) -> Self:
        """A signal in the same windows, derived by these changes to the whole one."""
        origin = self.origin and (self.origin[0], "")
        if not changes.keys() & {"name", "values"}:
            origin = self.origin
        return replace(self.whole, **{"origin": origin, **changes})._narrowed(self.windows)

    def _narrowed(self, windows: Sequence[Span] | None) -> Self:
        """The whole signal's samples in these windows."""
        if windows is None:
            return self
        whole = self.whole
        kept = spans.inside(whole.time_s, windows)
        part = replace(whole, time_s=whole.time_s[kept], values=whole.values[kept])
        object.__setattr__(part, "windows", tuple(windows))
        object.__setattr__(part, "_whole", whole)
        return part


def windows_of(
    when: SignalData | Iterable[Any], within: Span | None, after_s: float = 0.0
) -> tuple[list[Span], str | None]:
    """The windows that `during` was given, and why they cannot be judged, if they cannot."""
    if not 0 <= after_s < math.inf:
        raise InputError(f"during needs after_s of 0 or more, but it is {after_s}")
    if isinstance(when, SignalData):
        windows, fault = when.true_spans(), when.inconclusive or when.hole()
        fault = fault or (None if windows else f"{when.label} never held")
        if when.cut and not when.cut.allows_verdicts:
            fault = f"the recording of {when.label} was cut short"
    else:
        windows = spans.spans_of(when)
        lost = [w for w in windows if not (within and spans.overlap([w], [within]))]
        lost += [w for w in windows if not w.duration_s >= 0]
        fault = None
        if lost:
            fault = f"the window from {lost[0].start_s:g} s to {lost[0].end_s:g} s holds no sample"
    later = (Span(w.start_s + after_s, w.end_s) for w in spans.merged(windows))
    return [window for window in later if window.duration_s >= 0], fault
