"""From the keys of a CAN link to the arguments of python-can's back end.

A back end ignores a key that it does not know, and PCAN's opens at 500 kbit/s when it does not know
the rate. So each key is checked here against what the back end does with it.
"""

from __future__ import annotations

import difflib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from can import BitTiming, BitTimingFd, BusState
from can.util import cast_from_string

from hil.files import nearest
from hil.links.can.bit_rates import RATE_KEYS, BitRates, listed_as, take_bit_rates
from hil.links.can.config import CanConfig

Arguments = dict[str, Any]

_PCAN_BIT_S = [1000 * k for k in (5, 10, 20, 33, 47, 50, 83, 95, 100, 125, 250, 500, 800, 1000)]
_KVASER_BIT_S = [1000 * k for k in (10, 50, 62, 83, 100, 125, 250, 500, 1000)]
_KVASER_FD_BIT_S = [1000 * k for k in (500, 1000, 2000, 4000, 8000)]
_SLCAN_BIT_S = [10000, 20000, 50000, 83300, 100000, 125000, 250000, 500000, 750000, 1000000]
_SLCAN_DATA_BIT_S = [2_000_000, 5_000_000]
_SJA1000_CLOCK_HZ, _KVASER_CLOCK_HZ = 8_000_000, 16_000_000
_VECTOR_SEGMENTS = [
    f"{key}_{phase}" for phase in ("abr", "dbr") for key in ("sjw", "tseg1", "tseg2")
]
_OLD_NAMES = {"ttyBaudrate": "tty_baudrate"} | {
    key.replace("_a", "A").replace("_d", "D"): key for key in _VECTOR_SEGMENTS
}
_TEXT_KEYS = ("btr", "app_name", "host")
_FLAGS = (
    "accept_virtual auto_reset driver_mode exclusive fd_non_iso ignore_rx_error_frames listen_only "
    "local_loopback no_init_access override_exclusive receive_own_messages rtscts single_handle "
    "tcp_tune"
)
# Left over from another interface, these change neither the rate, the mode nor the channel.
_HARMLESS = (
    "accept_virtual app_name auto_reset can_filters ignore_config ignore_rx_error_frames "
    "local_loopback poll_interval preserve_timestamps receive_own_messages rtscts rx_queue_size "
    "single_handle sleep_after_open tcp_tune timeout tty_baudrate"
)


@dataclass(frozen=True)
class BusSettings:
    """A CAN link's checked keys: python-can's arguments, and what the bus can do."""

    arguments: Arguments
    """For `can.Bus`, beside the interface and the channel."""
    is_fd: bool
    switches_rate: bool
    """Whether a CAN FD frame's data go at the data rate."""
    is_passive: bool = False
    """It only listens, and does not even acknowledge."""
    lacks_fd: bool = False
    """It is known that it neither sends nor hears CAN FD frames."""
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class _BackEnd:
    keys: str
    """Those that are passed on as they stand."""
    rate_arguments: Callable[[BitRates, Arguments], Arguments] | None
    """It takes the back end's own timing keys out of the others. None if it sets no rate."""
    passive: Mapping[str, Any] | None = None
    needs_fd_key: bool = True


def _pcan(rates: BitRates, keys: Arguments) -> Arguments:
    if rates.is_fd:
        return {"timing": rates.fd_timing()}
    if not rates.timing and (listed := listed_as(rates.nominal_or_usual_bit_s, _PCAN_BIT_S)):
        return {"bitrate": listed}
    return {"timing": _at_clock(rates.classic_timing(_SJA1000_CLOCK_HZ), _SJA1000_CLOCK_HZ)}


def _vector(rates: BitRates, keys: Arguments) -> Arguments:
    if rates.timing:
        return {"timing": rates.timing}
    if not rates.is_fd:
        return {"bitrate": rates.nominal_bit_s}
    segments = {key: keys.pop(key) for key in _VECTOR_SEGMENTS if key in keys}
    bit_s = rates.nominal_or_usual_bit_s
    # By default python-can cuts a bit into ten quanta of an 80 MHz clock.
    if segments or not any(8_000_000 % each for each in (bit_s, rates.data_bit_s or bit_s)):
        return {"fd": True, "bitrate": bit_s, "data_bitrate": rates.data_bit_s, **segments}
    return {"timing": rates.fd_timing()}


def _kvaser(rates: BitRates, keys: Arguments) -> Arguments:
    bit_s = rates.nominal_or_usual_bit_s
    given = {"bitrate": bit_s, "fd": rates.is_fd, "data_bitrate": rates.data_bit_s}
    if rates.is_fd and "fd_non_iso" in keys:
        given["fd_non_iso"] = keys.pop("fd_non_iso")
    if not rates.timing and "tseg1" in keys:
        return given | {k: keys.pop(k) for k in ("tseg1", "tseg2", "sjw", "no_samp") if k in keys}
    if rates.is_fd:
        is_listed = {bit_s, rates.data_bit_s or bit_s} <= {*_KVASER_FD_BIT_S}
        return given if is_listed and not rates.timing else given | {"timing": rates.fd_timing()}
    if not rates.timing and (listed := listed_as(bit_s, _KVASER_BIT_S)):
        return {"bitrate": listed}
    # As a rate and its segments: registers would mean another rate at another clock.
    timing = rates.classic_timing(_KVASER_CLOCK_HZ)
    segments = {key: timing[key] for key in ("tseg1", "tseg2", "sjw")}
    return {"bitrate": timing.bitrate, "no_samp": timing.nof_samples, **segments}


def _slcan(rates: BitRates, keys: Arguments) -> Arguments:
    if isinstance(rates.timing, BitTiming):
        return {"timing": _at_clock(rates.timing, _SJA1000_CLOCK_HZ)}
    if rates.nominal_bit_s is None:
        if rates.data_bit_s:
            raise ValueError("a data_bitrate needs a bitrate")
        return {"btr": keys.pop("btr")} if "btr" in keys else {}
    if not (listed := listed_as(rates.nominal_bit_s, _SLCAN_BIT_S)):
        raise ValueError(f"it takes {', '.join(map(str, _SLCAN_BIT_S))}")
    if rates.data_bit_s is None:
        return {"bitrate": listed}
    if rates.data_bit_s not in _SLCAN_DATA_BIT_S:
        raise ValueError(f"its data_bitrate is {' or '.join(map(str, _SLCAN_DATA_BIT_S))}")
    return {"timing": rates.fd_timing()}


def _at_clock(timing: BitTiming, clock_hz: int) -> BitTiming:
    return timing if timing.f_clock == clock_hz else timing.recreate_with_f_clock(clock_hz)


_BACK_ENDS = {
    "pcan": _BackEnd(
        "device_id auto_reset receive_own_messages can_filters", _pcan, {"state": BusState.PASSIVE}
    ),
    "vector": _BackEnd(
        "app_name serial channel_index poll_interval rx_queue_size receive_own_messages "
        "can_filters _testing",
        _vector,
        {"listen_only": True},
    ),
    "kvaser": _BackEnd(
        "accept_virtual exclusive override_exclusive no_init_access single_handle driver_mode "
        "receive_own_messages can_filters",
        _kvaser,
        {"driver_mode": False},
    ),
    "slcan": _BackEnd(
        "tty_baudrate sleep_after_open rtscts timeout", _slcan, {"listen_only": True}, False
    ),
    # No receive_own_messages: an echo could not be told from the frame of another program.
    "socketcan": _BackEnd("local_loopback ignore_rx_error_frames can_filters", None),
    "socketcand": _BackEnd("host port tcp_tune can_filters", None, needs_fd_key=False),
}


def bus_settings(config: CanConfig) -> BusSettings:
    """Check and convert a link's keys. An InputError for one that would be ignored to its harm."""
    back_end = _BACK_ENDS.get(config.interface or "")
    if back_end is None:
        return _unchecked(config)
    keys = _converted(config)
    is_passive = _take_passive(config, keys)
    if is_passive and back_end.passive is None:
        cause = f"{config.interface} cannot be made passive from here; use `ip link set` with "
        key = "state" if "state" in config.options else "listen_only"
        raise config.error(f"{cause}`listen-only on`", key)
    arguments = {key: keys.pop(key) for key in back_end.keys.split() if key in keys}
    if back_end.rate_arguments is None:
        # These two keys still say how frames are sent.
        switches_rate = bool(keys.pop("data_bitrate", None)) or "data_brp" in keys
        is_fd = bool(keys.pop("fd", switches_rate))
        arguments |= {"fd": is_fd} if back_end.needs_fd_key else {}
        warnings = _take_rates_set_elsewhere(config, keys)
    else:
        rates = take_bit_rates(config, keys)
        is_fd, switches_rate = rates.is_fd, bool(rates.data_bit_s)
        arguments |= _rate_arguments(config, back_end.rate_arguments, rates, keys)
        warnings = []
        if config.interface == "slcan" and isinstance(rates.timing, BitTimingFd):
            cause = "slcan takes the two rates of these timing keys, but not their sample points"
            warnings.append(str(config.error(cause, "nom_brp")))
    arguments |= (is_passive and back_end.passive) or {}
    warnings += [_of_unused(config, key, back_end) for key in keys]
    lacks_fd = back_end.needs_fd_key and not is_fd
    return BusSettings(arguments, is_fd, switches_rate, is_passive, lacks_fd, warnings)


def _converted(config: CanConfig) -> Arguments:
    keys = {}
    for key, value in config.options.items():
        if isinstance(value, str) and key not in _TEXT_KEYS:
            value = cast_from_string(value)
        if key in _FLAGS.split() and value not in (None, True, False):
            raise config.error(f"{key} should be true or false, but is {value!r}", key)
        # An empty app_name tells Vector's driver to count the channels itself.
        if value is not None or key == "app_name":
            keys[_OLD_NAMES.get(key, key)] = value
    return keys


def _state(config: CanConfig, given: Any) -> BusState:
    name = str(given).upper().removeprefix("BUSSTATE.")
    if name not in ("ACTIVE", "PASSIVE"):
        raise config.error(f"state is ACTIVE or PASSIVE, not {given!r}", "state")
    return BusState[name]


def _take_passive(config: CanConfig, keys: Arguments) -> bool:
    by_state = _state(config, keys.pop("state", "ACTIVE")) is BusState.PASSIVE
    by_mode = config.interface == "kvaser" and not keys.get("driver_mode", True)
    return bool(keys.pop("listen_only", False)) or by_state or by_mode


def _rate_arguments(
    config: CanConfig,
    convert: Callable[[BitRates, Arguments], Arguments],
    rates: BitRates,
    keys: Arguments,
) -> Arguments:
    try:
        return convert(rates, keys)
    except ValueError as error:
        asked = " and ".join(
            str(bit_s) for bit_s in (rates.nominal_bit_s, rates.data_bit_s) if bit_s
        )
        cause = f"{config.interface} cannot be set to {asked} bits a second: {error}"
        raise config.error(cause, "bitrate") from None


def _take_rates_set_elsewhere(config: CanConfig, keys: Arguments) -> list[str]:
    ignored = {key: keys.pop(key) for key in list(keys) if key in (*RATE_KEYS, "sample_point")}
    if not ignored:
        return []
    command = f"ip link set {config.channel} type can bitrate {ignored.get('bitrate', 'RATE')}"
    where = " on the server" if config.interface == "socketcand" else ""
    cause = f"{config.interface} ignores {', '.join(ignored)}; set the rate{where} with `{command}`"
    return [str(config.error(cause, next(iter(ignored))))]


def _of_unused(config: CanConfig, key: str, back_end: _BackEnd) -> str:
    """The warning for a harmless key. Any other raises."""
    is_of_fd = key.startswith(("nom_", "data_", "f_clock")) and key in RATE_KEYS
    is_of_fd = is_of_fd or key in (*_VECTOR_SEGMENTS, "fd_non_iso")
    if is_of_fd and config.options.get("fd") is False:
        return str(config.error(f"{key} has no effect, since fd is false", key))
    if key in _HARMLESS.split() or (key == "fd_non_iso" and not config.options[key]):
        return str(config.error(f"{key} has no effect on {config.interface}", key))
    if is_of_fd or key in (*RATE_KEYS, "btr", "no_samp"):
        cause = f"{config.interface} would ignore {key} beside these other keys"
        raise config.error(f"{cause}; give 'bitrate', or a whole set of timing keys", key)
    known = {*back_end.keys.split(), *RATE_KEYS, *CanConfig.model_fields, "state", "listen_only"}
    raise config.error(f"{config.interface} takes no {key!r}; {nearest(key, known)}", key)


def _unchecked(config: CanConfig) -> BusSettings:
    """The settings of an interface that is not listed here. Only rates and state are converted."""
    keys = config.options
    for key in keys:
        close = difflib.get_close_matches(key.lower(), ("bitrate", "data_bitrate"), 1, cutoff=0.8)
        if close and key not in (*close, "fd_bitrate"):
            raise config.error(f"{key!r} would be ignored; did you mean {close[0]!r}?", key)
    rates = take_bit_rates(config, _converted(config))
    converted = {"bitrate": rates.nominal_bit_s, "data_bitrate": rates.data_bit_s}
    keys |= {key: value for key, value in (converted | {"timing": rates.timing}).items() if value}
    if "state" in keys:
        keys["state"] = _state(config, keys["state"])
    is_passive = keys.get("state") is BusState.PASSIVE or bool(keys.get("listen_only"))
    cause = f"{config.interface} may not know this key for a passive link, and still acknowledge"
    warnings = [
        str(config.error(cause, "state" if "state" in keys else "listen_only"))
    ] * is_passive
    return BusSettings(keys, rates.is_fd, bool(rates.data_bit_s), is_passive, warnings=warnings)
