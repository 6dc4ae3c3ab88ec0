"""What the rig learns of a user's firmware without the bus, as a probe on a board would."""

from __future__ import annotations

from collections.abc import Callable

from hil.errors import FirmwareError, InputError
from hil.firmware.protocol import CONTACTORS
from hil.links import Sample
from hil.virtual.control import BenchControl


class FirmwareProbe:
    """Watches a user's firmware on the virtual bench."""

    def __init__(self, bench: BenchControl, now_s: Callable[[], float]) -> None:
        self._bench, self._now_s = bench, now_s
        self.replace_firmware = bench.replace_firmware

    def read(self) -> list[Sample]:
        """The contactors' real states since the last call. Raises if the firmware has died."""
        if not (news := self._bench.take_news()):
            return []
        ahead_s, failure = self._now_s() - news[-1]["now_s"], news[-1]["failure"]
        if failure and "input_error" in failure:
            raise InputError(failure["input_error"])
        if failure:
            raise FirmwareError(**failure | {"time_s": failure["time_s"] + ahead_s})
        states = [state for each in news for state in each["contactors"]]
        return [Sample(at_s + ahead_s, CONTACTORS, float(bool(closed))) for at_s, closed in states]

    def without_a_number(self) -> tuple[list[str], list[str]]:
        """The signals that the bench sends in the firmware's place, and those that are NaN."""
        told = self._bench.describe_firmware()
        return told["stood_in"], told["not_ready"]

    def take_printed(self) -> list[tuple[float, str]]:
        """The lines that it has printed since the last call, each with the rig's time."""
        told = self._bench.take_printed()
        return [(at_s + self._now_s() - told["now_s"], text) for at_s, text in told["printed"]]
