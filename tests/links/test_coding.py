import math

import cantools
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hil.links.can.frames import Bits
from hil.links.coding import Coding, Codings


@settings(max_examples=300)
@given(
    start=st.integers(0, 63),
    length=st.integers(1, 40),
    big_endian=st.booleans(),
    signed=st.booleans(),
    payload=st.binary(min_size=16, max_size=16),
)
def test_bits_agree_with_cantools(start, length, big_endian, signed, payload):
    layout = f"{start}|{length}@{0 if big_endian else 1}{'-' if signed else '+'}"
    text = f'VERSION ""\nBO_ 1 M: 16 A\n SG_ S : {layout} (0.25,-3) [0|0] "" B\n'
    message = cantools.database.load_string(text, "dbc").messages[0]
    bits = Bits.from_dbc(start, length, big_endian=big_endian)
    coding = Coding(length, signed, scale=0.25, offset=-3)

    value = message.decode(payload)["S"]
    assert coding.decode(bits.get(payload)) == value
    ours = bytearray(16)
    bits.put(ours, coding.encode(value))
    assert ours == message.encode({"S": value})


def test_putting_a_signal_keeps_its_neighbours():
    payload = bytearray(b"\xff\xff\xff")
    Bits.from_dbc(4, 8, big_endian=False).put(payload, 0x12)
    assert payload.hex() == "2ff1ff"


@pytest.mark.parametrize("value", [327.68, -327.69, 1e300, math.inf, -math.inf, math.nan])
def test_a_set_point_never_wraps_or_saturates(value):
    with pytest.raises(ValueError, match=r"-327.68 to 327.67|not a number"):
        Coding(16, signed=True, scale=0.01).encode(value)


@pytest.mark.parametrize("value", [1e39, math.inf, math.nan])
def test_a_float_takes_only_finite_set_points(value):
    with pytest.raises(ValueError, match=r"outside|not a number"):
        Coding(32, is_float=True).encode(value)


def test_a_set_point_is_never_sent_as_a_code():
    with pytest.raises(ValueError, match="reserves"):
        Coding(8, codes={255: math.nan}).encode(255)


def test_an_infinite_float_is_no_measurement():
    assert math.isnan(Coding(32, is_float=True).decode(0x7F800000))


@pytest.mark.parametrize(
    ("value", "raw"), [(math.nan, 255), (math.inf, 254), (254, 253), (900, 253), (-5, 0), (7.4, 7)]
)
def test_firmware_saturates_short_of_its_codes(value, raw):
    assert Coding(8, codes={255: math.nan, 254: math.inf}).encode_as_firmware(value) == raw


@given(st.lists(st.floats(-300, 300), min_size=12, max_size=12), st.sampled_from([0.01, -0.5]))
def test_an_array_is_coded_like_its_elements(values, scale):
    coding = Coding(16, signed=True, scale=scale, offset=2)
    raws = Codings([coding] * 12).encode(np.array(values))
    assert raws == [coding.encode(value) for value in values]
    assert Codings([coding] * 12).decode(raws).tolist() == [coding.decode(raw) for raw in raws]


def test_codes_hold_in_a_long_array():
    codings = Codings([Coding(8, codes={255: math.nan})] * 12)
    assert np.isnan(codings.decode([1] * 11 + [255])).tolist() == [False] * 11 + [True]
    with pytest.raises(ValueError, match=r"cell 12 .* reserves"):
        codings.encode(np.array([1] * 11 + [255]))
