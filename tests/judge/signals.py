"""Signals as a recording gives them: the BMS's, and the rig's own."""

from pathlib import Path

import numpy as np

from hil import Signal
from hil.core.spans import Span

RUN = Path("run.zip")


def reported(name, values, time_s=None, *, end_s=None, heard_s=None, **details):
    time_s = np.arange(len(values), dtype=float) if time_s is None else np.asarray(time_s, float)
    end_s = time_s[-1] if end_s is None else end_s
    heard_s = np.arange(0, end_s + 0.01, 0.5) if heard_s is None else heard_s
    details |= {"link_heard_s": heard_s, "origin": (RUN, "reported"), "extent": Span(0, end_s)}
    return Signal(name, time_s, values, **details)


def true(name, values, tick_s=1.0):
    time_s = tick_s * np.arange(len(values))
    extent = Span(0, time_s[-1])
    return Signal(name, time_s, values, origin=(RUN, "truth"), extent=extent, ends_tick=True)
