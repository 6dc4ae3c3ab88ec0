"""The shipped maps of real devices: their quoted frames, their makers' DBCs, and their mirrors."""

import math

import can
import cantools
import numpy as np
import pytest

from hil.errors import InputError
from hil.quantities.maps import load_map
from hil.virtual.can.mirror import CanMirror


class Ends:
    """A map on a link, and its mirror at the other end of python-can's in-process bus."""

    def __init__(self, link, bus, device_map, cells):
        counts = {"cell_voltage_v": cells}
        self.link, self.bus, self.events, self.receivers = link, bus, [], {}
        self.device = link.attach(device_map, counts)
        self.mirror = CanMirror(device_map, counts, self.receivers, self.events.append)

    def tick(self, steps=None, **setpoints):
        for quantity, value in setpoints.items():
            self.device.write(quantity, value)
        for step in self.device.map.steps[steps] if steps else ():
            self.device.perform(step)
        self.link.keep_alive()
        self.events.clear()
        sent = list(iter(lambda: self.bus.recv(0), None))
        for message in sent:
            for receive in self.receivers[key := (message.arbitration_id, False)]:
                receive(key, bytes(message.data))
        return [f"{m.arbitration_id:03X}#{m.data.hex().upper()}" for m in sent]

    def hear(self, *frames):
        for identifier, data in map(split, frames):
            self.bus.send(can.Message(arbitration_id=identifier, is_extended_id=False, data=data))
        self.link.receive(len(frames))
        return {sample.quantity: sample.value for sample in self.device.read()}

    def report(self, values):
        frames = self.mirror.report(values, 0)
        return [f"{frame.message.key[0]:03X}#{frame.payload.hex().upper()}" for frame in frames]


def split(frame):
    return int(frame[:3], 16), bytes.fromhex(frame[4:])


@pytest.fixture
def ends(connect, repository):
    def ends(name, cells=4, offset=0):
        device_map = load_map(repository / f"rigs/{name}.yaml").shifted(offset)
        return Ends(connect(can={"interface": "virtual", "channel": "t"}), bus, device_map, cells)

    with can.Bus("t", "virtual", ignore_config=True) as bus:
        yield ends


def by_maker(measured, name):
    dbc = cantools.database.load_file(measured(f"devices/dbc/{name}.dbc"))
    return lambda frames: {
        k: v for frame in frames for k, v in dbc.decode_message(*split(frame), False).items()
    }


PYLON = (
    "i_max_charge_a",
    "i_max_a",
    "soc_pct",
    "soh_pct",
    "voltage_v",
    "current_a",
    "temperature_c",
)


@pytest.mark.parametrize(
    ("frames", "numbers"),
    [
        ("351#1402740E740ECC01 355#1A006400 356#021300004A01", (370, 370, 26, 100, 48.66, 0, 33)),
        (
            "351#4302E8039E07D001 355#3B0064000C170000 356#5114BAFEEA001A00",
            (100, 195, 59, 100, 52.01, 32.6, 23.4),
        ),
    ],
)
def test_published_home_storage_frames(ends, frames, numbers):
    battery, values = ends("bms/pylontech-can"), dict(zip(PYLON, numbers, strict=True))
    assert battery.hear(*frames.split()) == pytest.approx(values)
    assert battery.hear(*battery.report(values)) == pytest.approx(values)
    assert battery.hear("359#0000020001504E") == {"fault": 0}
    assert battery.hear("359#0008000001504E") == {"fault": 1}
    assert battery.tick() == ["305#0000000000000000"]
    assert battery.events == ["periodic"]


FOX = {
    "soc_pct": 61.3,
    "current_a": -123.45,
    "voltage_v": 48.7,
    "i_max_a": 200.25,
    "i_max_charge_a": 77.5,
    "connected": 0,
    "precharging": 1,
    "fault": 0,
}
FOX_FLAGS = {
    "cell_over_voltage": "OvervoltageMslError",
    "cell_over_voltage_alarm": "OvervoltageRslWarning",
    "cell_over_voltage_warning": "OvervoltageMolWarning",
    "cell_under_voltage": "UndervoltageMslError",
    "cell_under_voltage_alarm": "UndervoltageRslWarning",
    "cell_under_voltage_warning": "UndervoltageMolWarning",
    "charge_over_current": "CellOvercurrentChargeMslError",
    "discharge_over_current": "CellOvercurrentDischargeMslError",
    "charge_over_temperature": "OvertemperatureChargeMslError",
    "charge_under_temperature": "UndertemperatureChargeMslError",
    "discharge_over_temperature": "OvertemperatureDischargeMslError",
    "discharge_under_temperature": "UndertemperatureDischargeMslErro",
    "lost_frame_of_requests": "CanTimingError",
    "lost_frame_of_current": "StringCurrentMeasurementError",
}
FOX_CELLS = np.array([3.1, 3.2, 3.3, 3.4, math.nan, 3.6])


def test_foxbms_both_ways(ends):
    fox = ends("bms/foxbms-2", cells=6)
    heard = fox.hear(*fox.report(FOX | {"cell_voltage_v": FOX_CELLS}))
    assert heard.pop("cell_voltage_v") == pytest.approx(FOX_CELLS, nan_ok=True)
    assert heard == pytest.approx(FOX | dict.fromkeys(FOX_FLAGS, 0))
    assert fox.tick() == ["210#0000000000000000"]
    assert fox.tick("connect") == fox.tick() == ["210#0100000000000000"]
    assert fox.events == ["periodic", "connect"]
    assert fox.tick("disconnect") == ["210#0000000000000000"]
    assert "disconnect" in fox.events


def test_foxbms_and_its_front_end_agree_with_the_maker_s_dbc(ends, measured):
    fox = ends("bms/foxbms-2", cells=6)
    frames = fox.report(FOX | {"cell_voltage_v": FOX_CELLS}) + fox.tick("connect")
    front = ends("emulators/foxbms-can-front-end", cells=8)
    cells_v = 2.5 + np.arange(8) / 1000
    told = front.tick(cell_voltage_v=cells_v, temperature_c=-7)
    decoded = by_maker(measured, "foxbms-v1.11.0")
    expected = {
        "MinimumSoc": 61.3,
        "Current": -123.45,
        "BatteryVoltage": 48.7,
        "MaximumDischargeCurrent": 200.25,
        "MaximumChargeCurrent": 77.5,
        "BmsState": 6,
        "RequestBmsMode": 1,
    }
    for n, volts in enumerate(FOX_CELLS):
        expected[f"CellVoltage_{n:03}"] = np.nan_to_num(volts) * 1000
        expected[f"CellVoltage_{n:03}_invalidFlag"] = int(n != 4)
    heard = decoded(frames)
    assert {name: heard[name] for name in expected} == pytest.approx(expected)
    heard = decoded(told)
    assert [heard[f"CellVoltage_{n:03}"] for n in range(8)] == list(range(2500, 2508))
    assert [heard[f"CellTemperature_{n:03}"] for n in range(12)] == [-7] * 8 + [0] * 4
    assert [heard[f"CellTemperature_{n:03}_invalidFlag"] for n in range(12)] == [1] * 8 + [0] * 4


def test_each_of_foxbms_s_flags_is_the_maker_s(ends, measured):
    fox, decoded = ends("bms/foxbms-2"), by_maker(measured, "foxbms-v1.11.0")
    for rule, signal in FOX_FLAGS.items():
        fox.mirror.restart()
        heard = decoded(fox.report(FOX | {each: float(each == rule) for each in FOX_FLAGS}))
        assert [each for each in FOX_FLAGS.values() if heard[each]] == [signal]


def test_foxbms_clears_faults_by_standby_and_its_flag(ends, measured):
    fox, decoded = ends("bms/foxbms-2"), by_maker(measured, "foxbms-v1.11.0")
    fox.tick("connect")
    requests = []
    for step in fox.device.map.steps["clear_faults"][::2]:
        fox.device.perform(step)
        heard = decoded(fox.tick())
        requests.append((heard["RequestBmsMode"], heard["ResetPersistentFlags"]))
    assert requests == [(0, 1), (0, 0)]
    assert "clear_faults" in fox.events


def test_the_front_end_is_silent_until_it_has_voltages(ends):
    front, cells_v = ends("emulators/foxbms-can-front-end"), np.array([2.5, 2.501, 2.502, 2.503])
    assert front.tick() == []
    assert front.tick(cell_voltage_v=cells_v) == front.tick() == ["270#00F4E2271538C9C7"]
    front.tick(temperature_c=31)
    assert front.mirror.setpoints["cell_voltage_v"] == pytest.approx(cells_v)
    assert front.mirror.setpoints["temperature_c"].tolist() == [31] * 8


IVT = {
    "current_a": -12.345,
    "voltage_v": 48.1,
    "link_voltage_v": 1.5,
    "power_w": -594,
    "charge_ah": 2,
    "energy_wh": 96,
}


def test_the_sensor_counts_its_frames(ends):
    sensor = ends("emulators/ivt-s-sensor")
    frames = [sensor.tick(**IVT)[0] for _ in range(17)]
    assert frames == [f"521#00{n % 16:02X}FFFFCFC7" for n in range(17)]
    assert sensor.mirror.setpoints == pytest.approx(IVT)


def test_the_sensor_agrees_with_the_maker_s_dbc(ends, measured):
    sensor = ends("emulators/ivt-s-sensor")
    sensor.tick(**IVT)
    heard = by_maker(measured, "IVT-S_12082020")(sensor.tick())
    results = {"I": -12345, "U1": 48100, "U2": 48100, "U3": 1500, "W": -594, "As": 7200, "Wh": 96}
    for index, (name, value) in zip((0, 1, 2, 3, 5, 6, 7), results.items(), strict=True):
        assert heard[f"IVT_Result_{name}"] == value
        assert heard[f"IVT_MsgCount_Result_{name}"] == 1
        assert heard[f"IVT_ID_Result_{name}"] == index


def test_a_bloomy_box_starts_only_the_cells_in_use(ends):
    box = ends("emulators/bloomy-bs1200", cells=2)
    assert box.tick(cell_voltage_v=np.array([3.7, 4])) == ["511#008890", "511#01409C"]
    limits = ["4A1#00C409", "4A1#01C409", "4B1#00C409", "4B1#01C409"]
    assert box.tick("start") == ["081#00", *limits, "551#0001", "551#0101"]
    assert box.events == ["start"]
    assert box.tick("shutdown") == ["541#00"]
    assert box.events == ["shutdown"]


def test_another_bloomy_box_has_every_identifier_moved(ends):
    box, cells_v = ends("emulators/bloomy-bs1200", cells=12, offset=2), np.linspace(3, 4.1, 12)
    sent = box.tick("start", cell_voltage_v=cells_v)
    assert {frame[:3] for frame in sent} == {"513", "083", "4A3", "4B3", "553"}
    frames = box.report(box.mirror.setpoints)
    assert [frame[:8] for frame in frames] == ["123#3075", "133#D084", "143#7094"]
    assert box.hear(*frames)["cell_voltage_v"] == pytest.approx(cells_v)


@pytest.mark.parametrize(
    ("name", "offset", "cause"),
    [("emulators/bloomy-bs1200", 15, "0 to 14, not 15"), ("bms/foxbms-2", 0x600, "of 11 bits")],
)
def test_an_offset_out_of_range_is_refused(ends, name, offset, cause):
    with pytest.raises(InputError, match=cause):
        ends(name, offset=offset)
