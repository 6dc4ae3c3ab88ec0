"""A link whose one device is reached through its Python driver."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial

from hil.links.base import Device, Link, Sample, describe
from hil.links.coding import Codings
from hil.links.device_map import Counts, DeviceMap, DeviceStep, in_use
from hil.links.driver import Driver
from hil.links.driver.map_file import NUMBER, DriverMap
from hil.links.kinds import LinkSettings


class DriverLink(Link):
    """A link to drivers. After a failure each is made anew, so that no late reply is believed."""

    def __init__(self, name: str, config: LinkSettings, now_s: Callable[[], float]) -> None:
        super().__init__(name, config.address, now_s)
        self._arguments = dict(config)
        self._devices: list[_DriverDevice] = []
        self.is_closed = False

    def receive(self, frames: int, *, stamped: bool = False) -> None:
        """Do nothing: a driver gives values only when it is asked."""

    def keep_alive(self) -> None:
        """Do nothing: a driver keeps its own device alive."""

    def listen(self, *, sending: bool = True) -> None:
        """Do nothing: a driver gives values only when it is asked."""

    def close(self) -> None:
        self.is_closed = True
        for device in self._devices:
            device.drop_driver()

    def _attach(self, device_map: DeviceMap, counts: Counts) -> Device:
        assert isinstance(device_map, DriverMap)
        make = partial(device_map.load_class(), **self._arguments)
        self._devices.append(_DriverDevice(self, make, device_map, counts))
        return self._devices[-1]


class _DriverDevice(Device):
    def __init__(
        self, link: DriverLink, make: Callable[[], Driver], its: DriverMap, counts: Counts
    ) -> None:
        super().__init__(its, counts)
        self._link, self._make = link, make
        self._driver: Driver | None = None
        self._signals = {
            quantity: Codings(channel.coding for channel in channels)
            for quantity, channels in in_use(its.signal_channels, counts).items()
        }
        self._opened()

    def perform(self, step: DeviceStep) -> None:
        with self._doing(f"step {step.write!r}") as driver:
            driver.command(step.write)

    def rejoin(self) -> None:
        self._read()

    def drop_driver(self) -> None:
        driver, self._driver = self._driver, None
        if driver is not None:
            with suppress(Exception):
                driver.close()

    def _opened(self) -> Driver:
        if self._link.is_closed:
            raise self._link.fault("is closed")
        if self._driver is None:
            try:
                self._driver = self._make()
            except Exception as error:
                raise self._link.fault(f"cannot be opened: {describe(error)}") from None
        return self._driver

    @contextmanager
    def _doing(self, what: str) -> Iterator[Driver]:
        driver = self._opened()
        try:
            yield driver
        except BaseException as error:  # Ctrl-C too leaves a reply on its way.
            self.drop_driver()
            if isinstance(error, Exception):
                raise self._link.fault(f"{what}: {describe(error)}") from None
            raise

    def _read(self) -> list[Sample]:
        samples = []
        for quantity, codings in self._signals.items():
            count = len(codings.each)
            with self._doing(f"reading {quantity}") as driver:
                numbers = driver.read(self._address(quantity, setpoints=False), count)
                if len(numbers) != count:
                    raise ValueError(f"{len(numbers)} values came, not {count}")
                values = codings.decode([NUMBER.encode_as_firmware(n) or 0 for n in numbers])
            self._link.last_heard_s = time_s = self._link.now_s()
            form = self.map.signals[quantity].form
            value = (
                values if form.is_array or (form.has_channels and count > 1) else float(values[0])
            )
            samples.append(Sample(time_s, quantity, value))
        return samples

    def _send(self, quantity: str, raws: Sequence[int]) -> None:
        with self._doing(f"writing {quantity}") as driver:
            driver.write(self._address(quantity, setpoints=True), list(map(NUMBER.decode, raws)))

    def _address(self, quantity: str, *, setpoints: bool) -> str:
        return self.map.places(setpoints=setpoints)[quantity][0].where
