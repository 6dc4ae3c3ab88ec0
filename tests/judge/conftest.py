import numpy as np
import pytest

from hil.judge import Limit, Reference, follows
from hil.recording.signal import Signal


class Case:
    """100 s at 50 %, with a limit of 5 points. A test bends one thing and asks for the verdict."""

    def __init__(self):
        self.time_s = np.arange(101.0)
        self.reported = np.full(101, 50.0)
        self.reference = np.full(101, 50.0)
        self.sent = np.full(101, True)
        self.heard = np.full(101, True)
        self.name, self.step, self.windows = "soc_pct", 0.0, None
        self.limit = {"upper": 5, "lower": 5, "source": "requirement 7"}

    def judge(self, check=follows, **about_reference):
        sent, heard_s = self.sent & self.heard, self.time_s[self.heard]
        signal = Signal(self.name, self.time_s[sent], self.reported[sent], self.step, heard_s)
        reference = Reference(self.name, self.time_s, self.reference, "counting", **about_reference)
        if self.windows is not None:
            reference = reference.during(self.windows)
        return check(signal, reference, Limit(**self.limit))

    def outcome(self, **about_reference):
        return self.judge(**about_reference).outcome


@pytest.fixture
def case():
    return Case()
