"""A link whose one device is reached through its Python driver."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress

from hil.links.base import Device, Link, Sample, describe
from hil.links.coding import Codings
from hil.links.config import LinkConfig
from hil.links.device_map import Counts, DeviceMap, Step, in_use
from hil.links.driver import Driver
from hil.links.driver.map_file import NUMBER, DriverMap
from hil.links.meanings import QUANTITIES


class DriverLink(Link):
    kind = "driver"

    def __init__(self, name: str, config: LinkConfig, now_s: Callable[[], float]) -> None:
        super().__init__(name, config.address, now_s)
        self._arguments = config.driver or {}
        self._drivers: list[Driver] = []

    def receive(self, frames: int) -> None:
        """Nothing comes unasked."""

    def keep_alive(self) -> None:
        """A driver keeps its own device alive."""

    def listen(self, *, sending: bool = True) -> None:
        """Nothing comes unasked."""

    def close(self) -> None:
        while self._drivers:
            with suppress(Exception):
                self._drivers.pop().close()

    @contextmanager
    def doing(self, what: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            raise self.fault(f"{what}: {describe(error)}") from None

    def _attach(self, device_map: DeviceMap, counts: Counts) -> Device:
        assert isinstance(device_map, DriverMap)
        make = device_map.load_class()
        with self.doing("cannot be opened"):
            self._drivers.append(make(**self._arguments))
        return _DriverDevice(self, self._drivers[-1], device_map, counts)


class _DriverDevice(Device):
    def __init__(self, link: DriverLink, driver: Driver, its: DriverMap, counts: Counts) -> None:
        super().__init__(its, counts)
        self._link, self._driver = link, driver
        self._signals = {
            quantity: Codings(channel.coding for channel in channels)
            for quantity, channels in in_use(its.signal_channels, counts).items()
        }

    def perform(self, step: Step) -> None:
        with self._link.doing(f"step {step.write!r}"):
            self._driver.command(step.write)

    def _read(self) -> list[Sample]:
        samples = []
        for quantity, codings in self._signals.items():
            count = len(codings.each)
            with self._link.doing(f"reading {quantity}"):
                numbers = self._driver.read(quantity, count)
                if len(numbers) != count:
                    raise ValueError(f"{len(numbers)} values came, not {count}")
                values = codings.decode([NUMBER.encode_as_firmware(n) or 0 for n in numbers])
            self._link.last_heard_s = time_s = self._link.now_s()
            value = values if QUANTITIES[quantity].per_cell else float(values[0])
            samples.append(Sample(time_s, quantity, value))
        return samples

    def _send(self, quantity: str, raws: Sequence[int]) -> None:
        with self._link.doing(f"writing {quantity}"):
            self._driver.write(quantity, [NUMBER.decode(raw) for raw in raws])
