"""The worked example of a driver, against a mock of its device."""

import re

import numpy as np
import pytest

from hil.errors import InputError, LinkError
from hil.quantities.maps import load_map


def test_the_example_sets_and_reads_cells_and_a_dead_device_is_a_link_fault(
    repository, serve, connect
):
    heard = []

    def abs_box(connection):
        with connection, connection.makefile("rb") as lines:
            for line in lines:
                heard.append(line.decode())
                if heard.count("MEAS:VOLT? (@1:2)\r\n") > 1:
                    return
                if line.startswith(b"MEAS"):
                    volts = re.findall(r"VOLT (\d\.\d+)", "".join(heard))
                    connection.sendall(",".join(volts).encode() + b"\r\n")

    device_map = load_map(repository / "rigs/emulators/bloomy-abs.yaml")
    link = connect(driver={"host": "127.0.0.1", "port": serve(abs_box)})
    device = link.attach(device_map, {"cell_voltage_v": 2})
    device.write("cell_voltage_v", np.array([3.7, 3.65]))
    device.perform(device_map.steps["start"][0])
    assert device.read()[0].value.tolist() == [3.7, 3.65]
    assert heard[:3] == [
        "SOUR:VOLT 3.7000,(@1)\r\n",
        "SOUR:VOLT 3.6500,(@2)\r\n",
        "OUTP 1,(@1:8)\r\n",
    ]
    with pytest.raises(LinkError, match="reading cell_voltage_v: the device closed"):
        device.read()


def test_a_driver_is_found_by_its_entry_point(make_map, tmp_path, monkeypatch):
    text = "driver: odd-box\nsignals: {soc_pct: {}}"
    with pytest.raises(InputError, match="no driver 'odd-box' is installed"):
        make_map(text)
    (tmp_path / "odd-1.dist-info").mkdir()
    (tmp_path / "odd-1.dist-info/METADATA").write_text("Name: odd\nVersion: 1\n")
    (tmp_path / "odd-1.dist-info/entry_points.txt").write_text(
        "[hil.drivers]\nodd-box = odd_box:Box\n"
    )
    (tmp_path / "odd_box.py").write_text("class Box: ...")
    monkeypatch.syspath_prepend(tmp_path)
    assert make_map(text).load_class().__name__ == "Box"


def test_after_a_time_out_the_driver_is_made_anew_and_no_late_reply_is_believed(
    repository, serve, connect
):
    connections = []

    def slow_at_first(connection):
        connections.append(connection)
        volts = b"3.7\r\n" if len(connections) > 1 else b""
        while connection.recv(300):
            connection.sendall(volts)

    link = connect(driver={"host": "127.0.0.1", "port": serve(slow_at_first), "timeout_s": 0.2})
    device = link.attach(
        load_map(repository / "rigs/emulators/bloomy-abs.yaml"), {"cell_voltage_v": 1}
    )
    with pytest.raises(LinkError, match="timed out"):
        device.read()
    connections[0].sendall(b"9.9\r\n")
    assert device.read()[0].value.tolist() == [3.7]
    link.close()
    with pytest.raises(LinkError, match="is closed"):
        device.read()
