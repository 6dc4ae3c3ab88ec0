"""RTU on a serial line and over TCP, against scripted devices that misbehave."""

import os
import struct
import threading
import time
from contextlib import suppress
from itertools import pairwise

import pytest

from hil.errors import LinkError
from hil.links.kinds import LinkConfig
from hil.links.modbus.exchanges import decode_exchanges
from hil.links.modbus.messages import with_crc
from hil.quantities.maps import load_map
from tests.links.rtu_line import CURRENT, TWO_READS, agree, no_ptys


@pytest.fixture
def seplos(measured):
    lines = measured("devices/captures/seplos-v3-modbus-rtu.txt").read_text("ascii").splitlines()
    frames = [bytes.fromhex(line[1:]) for line in lines]
    return list(zip(frames[::2], frames[1::2], strict=True))


def test_the_ngi_guides_example_frame(line, make_map):
    link, requests = line(agree, timeout_s=5)
    traffic = []
    link.on_traffic = lambda time_s, text: traffic.append(text)
    entry = "{register: 2, type: u32, word_order: low_first}"
    link.attach(make_map(f"setpoints: {{current_a: {entry}}}")).write("current_a", 0x12345678)
    assert requests == [bytes.fromhex("01 10 00 02 00 02 04 56 78 12 34 EE 90")]
    assert traffic == ["> 01 10 00 02 00 02 04 56 78 12 34 EE 90", "< 01 10 00 02 00 02 E0 08"]


def test_seplos_as_unit_0_asks_and_reads_as_in_the_capture(line, seplos, repository):
    link, requests = line(dict(seplos[:6]).get, timeout_s=5)
    samples = link.attach(load_map(repository / "rigs/bms/seplos-v3-system.yaml")).read()
    assert requests == [seplos[0][0]]
    assert [each.value for each in samples] == pytest.approx([53.25, 1.3, 180, 180, 83.2, 99.9])


def test_the_seplos_capture_decodes(seplos, repository):
    samples, discarded = decode_exchanges(load_map(repository / "rigs/bms/seplos-v3.yaml"), seplos)
    pack = [value for index, _, value in samples if index == 3]
    assert pack == pytest.approx([53.25, 1.37, 83.2, 99.9, 180, 180])
    assert [(i, round(v, 2)) for i, q, v in samples if q == "voltage_v"] == [(3, 53.25), (9, 53.24)]
    cells = next(value for _, quantity, value in samples if quantity == "cell_voltage_v")
    assert (len(cells), cells.min(), cells.max()) == pytest.approx((16, 3.327, 3.328))
    assert sum(discarded.values()) == 4
    assert all("exception 2" in cause for cause in discarded)


def test_damaged_exchanges_are_counted_and_give_no_value(make_map):
    request = with_crc(bytes.fromhex("010300070001"))
    good = agree(request)
    replies = [good[:-1] + b"\0", good[:3], b"", with_crc(b"\1\3"), with_crc(b"\2" + good[1:-2])]
    pairs = [(request, reply) for reply in replies] + [(request[:-1], good), (request, good)]
    samples, discarded = decode_exchanges(make_map(TWO_READS), pairs)
    assert samples == [(6, "soc_pct", 7)]
    assert sum(discarded.values()) == 6


def test_a_sunspec_capture_needs_no_discovery(repository):
    words = [802, 62, *[0] * 62]
    words[11], words[56] = 832, 0xFFFF
    request = with_crc(struct.pack(">BBHH", 1, 3, 40200, 64))
    pair = (request, with_crc(struct.pack(">BBB64H", 1, 3, 128, *words)))
    samples, _ = decode_exchanges(load_map(repository / "rigs/bms/sunspec-802.yaml"), [pair])
    assert samples[0] == (0, "soc_pct", pytest.approx(83.2))


@pytest.mark.parametrize("late_replies", [1, 2])
def test_a_late_reply_is_never_taken_for_a_later_one(line, make_map, late_replies):
    """Each comes only once the next request is out, so emptying the buffer first is no help."""
    held = []

    def behind(request):
        held.append(agree(request))
        if len(requests) <= late_replies:
            return [held.pop(0)] if len(held) > 1 else []
        return trickle()

    def trickle():
        while held:
            yield held.pop(0)
            time.sleep(0.02)

    link, requests = line(behind, retries=0)
    other = link.attach(make_map("signals: {i_max_a: {register: 99}}"))
    bms = link.attach(make_map(TWO_READS))
    with pytest.raises(LinkError, match="no valid reply"):
        other.read()
    for _ in range(2):
        assert [sample.value for sample in bms.read()] == [7, 9]
    assert link.discarded


def test_a_late_confirmation_does_not_hide_a_refused_write(line, make_map):
    def reply(request):
        if len(requests) == 1:
            return b""
        late = agree(requests[0]) if len(requests) == 2 else b""
        return late + (with_crc(b"\1\x90\4") if request[1] == 16 else agree(request))

    link, requests = line(reply)
    source = link.attach(make_map(CURRENT))
    for current_a, cause in ((5, "no valid reply"), (0, "exception 4")):
        with pytest.raises(LinkError, match=cause):
            source.write("current_a", current_a)
    assert [request[8] for request in requests if request[1] == 16] == [5, 0]


def test_a_mute_device_still_gets_each_write_once(line, make_map):
    link, requests = line(lambda request: b"", timeout_s=0.1)
    source = link.attach(make_map(CURRENT))
    for current_a in (5, 0):
        with pytest.raises(LinkError, match="no valid reply"):
            source.write("current_a", current_a)
    assert [request[8] for request in requests if request[1] == 16] == [5, 0]


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda good: good[:4] + b"\x55" + good[5:], "wrong CRC"),
        (lambda good: good[:4], "only 01 03 02 00 came"),
        (lambda good: with_crc(b"\1\x83\2"), "exception 2"),
        (lambda good: with_crc(b"\2" + good[1:-2]), "from unit 2"),
    ],
)
def test_a_bad_reply_is_named_and_the_next_poll_is_right(line, make_map, spoil, cause):
    link, requests = line(lambda r: spoil(agree(r)) if len(requests) == 1 else agree(r), retries=0)
    bms = link.attach(make_map(TWO_READS))
    with pytest.raises(LinkError, match=f"Modbus RTU.*register 7 of unit 1: .*{cause}"):
        bms.read()
    assert [sample.value for sample in bms.read()] == [7, 9]


def test_a_single_write_must_be_echoed(line, make_map):
    link, _ = line(lambda request: with_crc(request[:5] + b"\x09"), timeout_s=5)
    with pytest.raises(LinkError, match="confirms 9 at 7"):
        link.attach(make_map(f"function: 6\n{CURRENT}")).write("current_a", 5)


def test_a_flooded_line_is_an_error(line, make_map):
    over = threading.Event()

    def flood(request):
        while not over.wait(0.002):
            yield b"\x55" * 20

    bms = line(flood)[0].attach(make_map(TWO_READS))
    try:
        for _ in range(2):
            with pytest.raises(LinkError, match=r"only 55 55|never falls quiet|still unanswered"):
                bms.read()
    finally:
        over.set()


def test_frames_keep_their_pause(line, make_map):
    times_s = []
    link, _ = line(lambda r: times_s.append(time.perf_counter()) or agree(r), 5, pause_s=0.05)
    bms = link.attach(make_map(TWO_READS))
    bms.read()
    bms.read()
    assert min(b - a for a, b in pairwise(times_s)) >= 0.05


@no_ptys
def test_a_port_that_is_unplugged_and_comes_back(connect, make_map, tmp_path):
    port = tmp_path / "ttyUSB0"

    def plug_in():
        near, far = os.openpty()
        port.unlink(missing_ok=True)
        port.symlink_to(os.ttyname(far))
        return near, far

    with pytest.raises(LinkError, match=r"ttyUSB0 at 19200 8N1.: cannot be opened: No such file"):
        connect(modbus={"serial": str(port)})
    ends = plug_in()
    link = connect(modbus={"serial": str(port), "timeout_s": 0.3})
    with pytest.raises(LinkError, match="another program has the port"):
        connect(modbus={"serial": str(port)})
    bms = link.attach(make_map("signals: {soc_pct: {register: 7}}"))
    for end in ends:
        os.close(end)
    with pytest.raises(LinkError, match="reading holding register 7"):
        bms.read()
    near, far = plug_in()

    def talk():
        with suppress(OSError):
            while True:
                os.write(near, agree(os.read(near, 8)))

    thread = threading.Thread(target=talk, daemon=True)
    thread.start()
    assert bms.read()[0].value == 7
    link.close()
    os.close(far)
    thread.join(5)
    os.close(near)


@no_ptys
def test_a_full_transmit_buffer_is_an_error(connect, make_map):
    import termios

    near, far = os.openpty()
    link = connect(modbus={"serial": os.ttyname(far), "timeout_s": 0.1})
    termios.tcflow(far, termios.TCOOFF)
    with pytest.raises(LinkError, match="Write timeout"):
        link.attach(make_map(CURRENT)).write("current_a", 1)
    os.close(near)
    os.close(far)


@pytest.mark.parametrize("junk", [b"\x55" * 20, bytes.fromhex("7777000000050103020063")])
def test_a_flood_on_modbus_tcp_is_an_error(serve, connect, make_map, junk):
    def flood(peer):
        while True:
            peer.sendall(junk)
            time.sleep(0.002)

    link = connect(modbus={"host": "127.0.0.1", "port": serve(flood), "timeout_s": 0.1})
    with pytest.raises(LinkError):
        link.attach(make_map(TWO_READS)).read()


@pytest.mark.parametrize("keys", [{"host": "127.0.0.1"}, {"framing": "tcp"}])
def test_a_serial_link_takes_no_tcp_keys(keys):
    with pytest.raises(ValueError, match="serial"):
        LinkConfig.model_validate({"modbus": {"serial": "COM3", **keys}})
