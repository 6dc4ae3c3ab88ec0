"""A link's bit rates, whether it gives them as rates or as timing keys."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from can import BitTiming, BitTimingFd

from hil.links.can.config import CanConfig

CLASSIC_KEYS = ("brp", "tseg1", "tseg2", "sjw")
FD_KEYS = tuple(f"{phase}_{key}" for phase in ("nom", "data") for key in CLASSIC_KEYS)
_CLOCK_KEYS = ("f_clock", "f_clock_mhz")
TIMING_KEYS = ("timing", *_CLOCK_KEYS, *CLASSIC_KEYS, "nof_samples", *FD_KEYS)
RATE_KEYS = ("bitrate", "data_bitrate", "fd", *TIMING_KEYS)

_RATE = re.compile(r"(\d+(?:\.\d+)?) ?([km]?)(?:bit/s|bit|bps|baud|bd)?")
_LEAST_BIT_S, _MOST_BIT_S = 5_000, {"bitrate": 1_000_000, "data_bitrate": 20_000_000}
# Drivers call 83,333 bit/s 83000, and 47,619 bit/s 47000.
_NICKNAMES = {33_000: 33_333, 47_000: 47_619, 62_000: 62_500, 83_000: 83_333, 95_000: 95_238}
_SAME_SHARE = 0.002
_FD_CLOCK_HZ, _FD_SAMPLE_POINT_PCT, _SAMPLE_POINT_PCT = 80_000_000, 80.0, 87.5
_USUAL_BIT_S = 500_000


@dataclass(frozen=True)
class BitRates:
    """A link's nominal and data bit rates, and its bit timing."""

    nominal_bit_s: int | None
    data_bit_s: int | None
    is_fd: bool
    timing: BitTiming | BitTimingFd | None
    """Only if the link gives timing keys."""

    @property
    def nominal_or_usual_bit_s(self) -> int:
        return self.nominal_bit_s or _USUAL_BIT_S

    def classic_timing(self, clock_hz: int) -> BitTiming:
        """The classic timing, as given or else worked out. A ValueError if there is none."""
        if isinstance(self.timing, BitTiming):
            return self.timing
        # The search rounds down, and so would miss a rate that was rounded up, such as 666667.
        bit_s = self.nominal_or_usual_bit_s - 1
        return BitTiming.from_sample_point(clock_hz, bit_s, _SAMPLE_POINT_PCT)

    def fd_timing(self) -> BitTimingFd:
        """The CAN FD timing, as given or else worked out. A ValueError if there is none."""
        if isinstance(self.timing, BitTimingFd):
            return self.timing
        bit_s, point_pct = self.nominal_or_usual_bit_s, _FD_SAMPLE_POINT_PCT
        data_bit_s = self.data_bit_s or bit_s
        return BitTimingFd.from_sample_point(_FD_CLOCK_HZ, bit_s, point_pct, data_bit_s, point_pct)


def listed_as(bit_s: int, listed: Iterable[int]) -> int | None:
    """The number by which a driver's list of rates knows this one."""
    return next((each for each in listed if _is_same(each, bit_s)), None)


def take_bit_rates(config: CanConfig, keys: dict[str, Any]) -> BitRates:
    """Read the bit rates, and take their keys out of `keys`. `RATE_KEYS` left there do nothing."""
    is_fd = keys.pop("fd", None)
    if is_fd not in (None, True, False):
        raise config.error(f"fd should be true or false, but is {is_fd!r}", "fd")
    if isinstance(keys.get("timing"), dict):
        keys.update(keys.pop("timing"))
    stated = ("bitrate",) if is_fd is False else ("bitrate", "data_bitrate")
    rates = {key: _rate(config, key, keys.pop(key)) for key in stated if key in keys}
    timing = _take_timing(config, keys, may_be_fd=is_fd is not False)
    timed = {}
    if isinstance(timing, BitTimingFd):
        timed = {"bitrate": timing.nom_bitrate, "data_bitrate": timing.data_bitrate}
    elif timing is not None:
        if is_fd or "data_bitrate" in rates:
            cause = f"these timing keys are for classic CAN; CAN FD takes {', '.join(FD_KEYS)}"
            raise config.error(cause, "brp")
        timed = {"bitrate": timing.bitrate}
    for key, bit_s in timed.items():
        if not _is_same(rates.get(key, bit_s), bit_s):
            raise config.error(f"{key} is {rates[key]}, but the timing keys give {bit_s}", key)
    rates |= timed
    nominal_bit_s, data_bit_s = rates.get("bitrate"), rates.get("data_bitrate")
    return BitRates(nominal_bit_s, data_bit_s, bool(is_fd or data_bit_s), timing)


def _is_same(one_bit_s: int, other_bit_s: int) -> bool:
    one, other = (_NICKNAMES.get(bit_s, bit_s) for bit_s in (one_bit_s, other_bit_s))
    return abs(one - other) <= _SAME_SHARE * other


def _rate(config: CanConfig, key: str, given: Any) -> int:
    found = _RATE.fullmatch(str(given).lower().replace("_", ""))
    bit_s = round(float(found[1]) * {"": 1, "k": 1e3, "m": 1e6}[found[2]]) if found else 0
    if not _LEAST_BIT_S <= bit_s <= _MOST_BIT_S[key]:
        raise config.error(
            f"{key} is {given!r}; give {_LEAST_BIT_S} to {_MOST_BIT_S[key]} bits a second, "
            "such as 250000 or 250k",
            key,
        )
    return bit_s


def _take_timing(
    config: CanConfig, keys: dict[str, Any], *, may_be_fd: bool
) -> BitTiming | BitTimingFd | None:
    has_fd_keys = any(key in keys for key in FD_KEYS)
    is_fd = has_fd_keys and may_be_fd
    # Kvaser takes tseg1, tseg2 and sjw of its own, with no clock.
    marks = FD_KEYS if is_fd else ("brp",) if has_fd_keys else ("brp", *_CLOCK_KEYS)
    first = next((key for key in marks if key in keys), None)
    if first is None:
        return None
    clock = "f_clock_mhz" if "f_clock_mhz" in keys and "f_clock" not in keys else "f_clock"
    needed = (clock, *(FD_KEYS if is_fd else CLASSIC_KEYS))
    if missing := [key for key in needed if key not in keys]:
        raise config.error(f"a bit timing needs {', '.join(missing)} too", first)
    taken = needed if is_fd else (*needed, "nof_samples")
    numbers = {key: keys.pop(key) for key in taken if key in keys}
    for key, number in numbers.items():
        if isinstance(number, bool) or not isinstance(number, int | float) or number % 1:
            raise config.error(f"{key} should be a whole number, but is {number!r}", key)
    whole: dict[str, Any] = {key: int(number) for key, number in numbers.items()}
    whole["f_clock"] = whole.pop(clock) * (1_000_000 if clock == "f_clock_mhz" else 1)
    try:
        timing = BitTimingFd(**whole) if is_fd else BitTiming(**whole)
    except (ValueError, ZeroDivisionError) as error:
        raise config.error(f"this is no bit timing: {error}", first) from None
    bit_s = timing.nom_bitrate if isinstance(timing, BitTimingFd) else timing.bitrate
    if not _LEAST_BIT_S <= bit_s <= _MOST_BIT_S["bitrate"]:
        raise config.error(f"the timing keys give {bit_s} bits a second; check {clock}", clock)
    return timing
