"""The rig's hold on a running virtual bench, wherever that runs."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Mapping
from typing import Any, Self

from hil.errors import RigError
from hil.links.kinds import LinkConfig

_MOST_NEWS = 1000


class BenchControl(ABC):
    """Clocks a bench, and asks it what no link tells.

    `frames_sent` is each link's total so far: the bench takes those frames in before it acts.
    """

    links: dict[str, LinkConfig]
    pid: int

    def __init__(self, real_time: bool) -> None:
        self._real_time = real_time
        self._news: deque[dict[str, Any]] = deque(maxlen=_MOST_NEWS)

    def advance(self, dt_s: float, frames_sent: Mapping[str, int]) -> dict[str, int]:
        """Do one step of lockstep. Returns how many frames it emitted on each link."""
        if self._real_time:
            raise RigError("the virtual bench runs in real time, so it cannot be advanced")
        request = {"do": "advance", "dt_ns": round(dt_s * 1e9), "frames_sent": dict(frames_sent)}
        emitted: dict[str, int] = self._noting_news(self._exchange(request))["emitted"]
        return emitted

    def rewind(self, frames_sent: dict[str, int] | None = None) -> None:
        """Reseed all noise and restart the frames' phases. The firmware keeps its memory."""
        self._exchange({"do": "rewind", "frames_sent": frames_sent})

    def outputs(self, frames_sent: dict[str, int] | None = None) -> dict[str, Any]:
        """What the emulators give now: current_a, cell_voltage_v, temperature_c and cells_on."""
        return self._exchange({"do": "outputs", "frames_sent": frames_sent})

    def take_news(self) -> list[dict[str, Any]]:
        """What has become of the firmware since the last call: its failure and its contactors."""
        if self._real_time:
            self._noting_news(self._exchange({"do": "tell news", "frames_sent": {}}))
        return [self._news.popleft() for _ in range(len(self._news))]

    def describe_firmware(self) -> dict[str, Any]:
        """The signals that the firmware gives no number for."""
        return self._exchange({"do": "describe firmware", "frames_sent": {}})

    def take_printed(self) -> dict[str, Any]:
        """What the firmware has printed since the last call."""
        return self._exchange({"do": "tell printed", "frames_sent": {}})

    def replace_firmware(self) -> None:
        """Put in a fresh firmware for one that has died, once all that was sent has arrived."""
        self._exchange({"do": "replace firmware", "frames_sent": None})
        self._news.clear()

    def distort(self, quantity: str, *, offset: float = 0.0, most: float = 1e9) -> None:
        """Inject a fault of the rig: from now on an emulator's output is offset and clamped."""
        request = {"quantity": quantity, "offset": offset, "most": most}
        self._exchange({"do": "distort", "frames_sent": None, **request})

    @abstractmethod
    def stop(self) -> None: ...

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.stop()

    def _noting_news(self, reply: dict[str, Any]) -> dict[str, Any]:
        if "news" in reply:
            self._news.append(reply["news"])
        return reply

    @abstractmethod
    def _exchange(self, request: Mapping[str, Any]) -> dict[str, Any]: ...
