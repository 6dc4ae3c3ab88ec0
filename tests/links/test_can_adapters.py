"""What a link's keys make of each maker's driver, through python-can's own back ends."""

import pytest

from hil.errors import InputError, LinkError
from hil.links.can.config import CanConfig
from hil.links.can.settings import bus_settings
from hil.links.can.suitability import check_link
from hil.rig.rig import load_rig
from tests.links.drivers import BUS_HEAVY, STATUS_FRAME

SETS_A_RATE = ["pcan", "vector", "kvaser", "slcan"]
TIMED_250K = {"f_clock": 8_000_000, "brp": 2, "tseg1": 13, "tseg2": 2, "sjw": 1}
TIMED_FD = {
    **{"nom_brp": 2, "nom_tseg1": 63, "nom_tseg2": 16, "nom_sjw": 16},
    **{"data_brp": 2, "data_tseg1": 15, "data_tseg2": 4, "data_sjw": 4},
}
FD_DBC = 'BO_ 16 Long: 12 Rig\n SG_ Current : 0|16@1+ (1,0) [0|0] "" Box\n'
SOH = "{dbc: acme.dbc, signals: {soh_pct: {signal: State.Soh}}}"


@pytest.fixture
def opened(plug_in, connect):
    def opened(interface, **keys):
        driver = plug_in(interface)
        return driver, connect(can=driver.config | keys)

    return opened


@pytest.mark.parametrize("interface", SETS_A_RATE)
@pytest.mark.parametrize(
    ("keys", "bit_s"),
    [
        ({"bitrate": 250000}, 250000),
        ({"bitrate": "250k"}, 250000),
        ({"bitrate": "125000"}, 125000),
        ({"bitrate": "1 Mbit/s"}, 1e6),
        ({"bitrate": 83333}, 83333),
        (TIMED_250K, 250000),
        (TIMED_250K | {"nof_samples": 1, "bitrate": 250000}, 250000),
        ({"timing": TIMED_250K | {"f_clock": 16_000_000, "brp": 4}}, 250000),
        ({"bitrate": 250000, "fd": False, "data_bitrate": 2000000, "state": "ACTIVE"}, 250000),
    ],
)
def test_the_bit_rate_reaches_the_driver(opened, interface, keys, bit_s):
    driver, _ = opened(interface, **keys)
    assert (driver.bit_s, driver.data_bit_s, driver.is_passive) == (bit_s, None, False)


@pytest.mark.parametrize("interface", ["pcan", "vector", "kvaser"])
@pytest.mark.parametrize("bit_s", [33333, 200000, 666667])
def test_a_rate_that_the_driver_does_not_list_is_worked_out(opened, interface, bit_s):
    assert opened(interface, bitrate=bit_s)[0].bit_s == pytest.approx(bit_s, abs=1)


@pytest.mark.parametrize("interface", [*SETS_A_RATE, "socketcan"])
@pytest.mark.parametrize(
    ("keys", "rates"),
    [
        ({"fd": True, "bitrate": 500000, "data_bitrate": 2000000}, (5e5, 2e6)),
        ({"bitrate": "250k", "data_bitrate": "5M"}, (25e4, 5e6)),
        ({"fd": True, "f_clock_mhz": 80, **TIMED_FD}, (5e5, 2e6)),
        ({"f_clock": 80_000_000, **TIMED_FD}, (5e5, 2e6)),
    ],
)
def test_can_fd_gets_both_rates_and_switches(
    opened, make_map, tmp_path, wait_until, interface, keys, rates
):
    (tmp_path / "fd.dbc").write_text(FD_DBC)
    driver, link = opened(interface, **keys)
    source = link.attach(make_map("{dbc: fd.dbc, setpoints: {current_a: {signal: Current}}}"))
    source.write("current_a", 5)
    wait_until(lambda: driver.sent, 5)
    assert [(number, data[0], switches) for number, data, switches in driver.sent] == [
        (16, 5, True)
    ]
    if interface == "socketcan":
        assert driver.options[101, 5] == 1  # CAN_RAW_FD_FRAMES
    else:
        assert (driver.bit_s, driver.data_bit_s) == rates


@pytest.mark.parametrize(
    ("interface", "keys"),
    [
        ("kvaser", {"bitrate": 400000, "tseg1": 7, "tseg2": 2, "sjw": 1, "single_handle": True}),
        ("vector", {"bitrate": 400000, "fd": True, "tseg1Abr": 15, "tseg2_abr": 4, "serial": None}),
        ("slcan", {"btr": "002F", "ttyBaudrate": 9600}),
    ],
)
def test_a_back_end_s_own_timing_keys_are_passed_on(opened, interface, keys):
    assert opened(interface, **keys)[0].bit_s == 400000


@pytest.mark.parametrize("interface", SETS_A_RATE)
@pytest.mark.parametrize("keys", [{"state": "PASSIVE"}, {"listen_only": True}])
def test_a_passive_link_only_listens(opened, make_map, interface, keys):
    driver, link = opened(interface, bitrate=500000, **keys)
    assert driver.is_passive
    source = link.attach(
        make_map("{dbc: acme.dbc, setpoints: {current_a: {signal: Demand.Current}}}")
    )
    with pytest.raises(LinkError, match="is passive, so it cannot send frame 0x600"):
        source.write("current_a", 0)


@pytest.mark.parametrize(
    ("interface", "keys", "cause"),
    [
        *[
            (each, {"bit_rate": 250000}, "did you mean 'bitrate'")
            for each in (*SETS_A_RATE, "socketcan", "socketcand", "virtual")
        ],
        ("pcan", {"bitrate": 250}, "give 5000 to 1000000 bits a second"),
        ("pcan", {"bitrate": "fast"}, "such as 250000 or 250k"),
        ("pcan", {"bitrate": 777777}, "pcan cannot be set to 777777"),
        ("pcan", TIMED_250K | {"bitrate": 500000}, "timing keys give 250000"),
        ("pcan", TIMED_250K | {"fd": True}, "for classic CAN"),
        ("pcan", TIMED_250K | {"f_clock": 8}, "check f_clock"),
        ("pcan", TIMED_250K | {"brp": 0}, "no bit timing"),
        ("pcan", {"fd": True, **TIMED_FD}, "needs f_clock too"),
        ("pcan", {"bitrate": 250000, "tseg1": 13}, "would ignore tseg1"),
        ("pcan", {"serial": 1234}, "takes no 'serial'"),
        ("pcan", {"state": "quiet"}, "ACTIVE or PASSIVE"),
        ("pcan", {"fd": "maybe"}, "true or false"),
        ("vector", {"bitrate": 250000, "tseg1_abr": 13}, "would ignore tseg1_abr"),
        ("kvaser", {"bitrate": 250000, "sjw": 2}, "would ignore sjw"),
        ("kvaser", {"driver_mode": "silent"}, "true or false"),
        ("slcan", {"bitrate": 200000}, "it takes 10000, 20000"),
        ("slcan", {"bitrate": 500000, "data_bitrate": 4000000}, "2000000 or 5000000"),
        ("socketcan", {"state": "PASSIVE"}, "listen-only on"),
    ],
)
def test_a_key_that_would_be_ignored_is_an_error(connect, interface, keys, cause):
    with pytest.raises(InputError, match=cause):
        connect(can={"interface": interface, "channel": "none", **keys})


@pytest.mark.parametrize(
    ("refused", "keys", "cause"),
    [(b"S9", {"bitrate": 83333}, "bit rate"), (b"Y", {"bitrate": 5e5, "data_bitrate": 2e6}, "FD")],
)
def test_a_rate_that_an_slcan_dongle_refuses_is_a_fault(plug_in, connect, refused, keys, cause):
    dongle = plug_in("slcan")
    dongle.refuses = refused
    with pytest.raises(LinkError, match=f"cannot be opened: the adapter refuses .*{cause}"):
        connect(can=dongle.config | keys)


def rig_with(lab, **keys):
    return lab.rig_file(virtual=None, links={"vehicle": {"can": keys}, "cells": {"modbus": {}}})


def test_a_rig_file_is_checked_before_anything_is_opened(lab):
    with pytest.raises(InputError, match=r"bench\.yaml, line \d+: pcan takes no 'bitrat'"):
        load_rig(rig_with(lab, interface="pcan", bitrat=250000), rehearse=True)
    path = rig_with(lab, interface="pcan", state="PASSIVE")
    with pytest.raises(InputError, match=r"virtual-current-can\.yaml sends .* is passive"):
        load_rig(path)
    assert load_rig(path, listen_only=True).warnings == ()
    links = {"plant": {"modbus": {}}, "rack": {"can": {"interface": "socketcan"}}}
    with pytest.raises(InputError, match="a CAN FD frame, so this link needs 'fd: true'"):
        load_rig(lab.rig_file(base="virtual-ess", virtual=None, links=links))


def test_a_harmless_key_only_warns(lab):
    keys = {"interface": "socketcan", "channel": "can0", "bitrate": 500, "sleep_after_open": 0}
    rate, other = load_rig(rig_with(lab, **keys)).warnings
    assert "socketcan ignores bitrate; set the rate with `ip link set can0 type can" in rate
    assert other.endswith("sleep_after_open has no effect on socketcan")


def test_another_interface_keeps_its_text_and_gets_its_rate():
    keys = {"serial": "00123456", "bitrate": "250k", "listen_only": True}
    settings = bus_settings(CanConfig(interface="usb2can", **keys))
    assert settings.arguments == keys | {"bitrate": 250000}
    assert "may not know this key" in settings.warnings[0]


def test_kvaser_s_silent_mode_is_a_passive_link():
    assert bus_settings(CanConfig(interface="kvaser", driver_mode=False)).is_passive


def test_reading_can_fd_frames_on_a_classic_link_warns(make_map, tmp_path):
    (tmp_path / "fd.dbc").write_text(FD_DBC)
    bms = make_map("{dbc: fd.dbc, signals: {current_a: {signal: Current}}}")
    (warning,) = check_link(CanConfig(interface="socketcan"), bms, is_virtual=False, sends=True)
    assert "reads Long, a CAN FD frame" in warning


def test_socketcan_hears_this_pc_and_asks_for_no_echo(opened, make_map):
    kernel, link = opened("socketcan", receive_own_messages=True, bitrate=500000)
    bms = link.attach(make_map(SOH))
    kernel.give(0x100, b"\0\0\xb6", is_local=True)
    link.receive(1)
    assert bms.read() == [(7, "soh_pct", 91)]
    assert kernel.options[101, 4] == 0  # CAN_RAW_RECV_OWN_MSGS


def test_socketcan_says_how_to_leave_bus_off(opened):
    kernel, link = opened("socketcan", timeout_s=0.05)
    kernel.give(0x20000040, bytes(8))
    with pytest.raises(LinkError):
        link.receive(1)
    assert "`ip link set vcan0 type can restart-ms 100`" in link.take_bus_error()


def test_a_pcan_status_is_not_traffic(opened):
    library, link = opened("pcan", timeout_s=0.05)
    library.give(1, BUS_HEAVY.to_bytes(4), STATUS_FRAME)
    with pytest.raises(LinkError, match="0 of 1 frames"):
        link.receive(1)
    assert (link.last_heard_s, link.take_bus_error()) == (None, "PCAN reports bus heavy")
