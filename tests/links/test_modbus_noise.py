"""A noisy RS-485 line: reads are asked for again, writes are not, and no value is ever wrong."""

import random
import socket
import threading
import time
from functools import partial

import pytest

from hil.errors import LinkError
from hil.links.modbus.exchanges import decode_exchanges
from hil.links.modbus.messages import with_crc
from tests.links.rtu_line import CURRENT, TWO_READS, agree, tcp_reply

# A wait for a time-out would outlast the test's patience, whatever the PC's speed.
FOR_EVER_S = 600


def values(device):
    read = []
    thread = threading.Thread(target=lambda: read.extend(device.read()), daemon=True)
    thread.start()
    thread.join(20)
    return [sample.value for sample in read]


def flipped(frame, byte, bit=0):
    return frame[:byte] + bytes([frame[byte] ^ 1 << bit]) + frame[byte + 1 :]


def spoiling(number, spoil):
    """Answers every request well but that one, counted from 1."""
    requests = []

    def reply(request):
        requests.append(request)
        return spoil(agree(request)) if len(requests) == number else agree(request)

    return reply


@pytest.mark.parametrize(
    "spoil",
    [
        *[partial(flipped, byte=byte, bit=6) for byte in (0, 1, 2, 4, 6)],
        lambda good: good[:5],
        lambda good: b"\xff\x12",
        lambda good: b"",
    ],
    ids=["unit", "function", "length", "data", "crc", "cut", "junk", "lost"],
)
def test_one_damaged_or_lost_reply_costs_one_retry_and_no_time_out(line, make_map, spoil):
    link, _ = line(spoiling(3, spoil), FOR_EVER_S)
    bms = link.attach(make_map(TWO_READS))
    assert [values(bms) for _ in range(3)] == [[7, 9]] * 3
    assert link.retries == {"reads retried": 1}
    assert any(cause.startswith("reads retried: holding register 7") for cause in link.discarded)


def test_a_line_that_damages_every_reply_is_a_fault(line, make_map):
    link, requests = line(lambda request: flipped(agree(request), 4), timeout_s=1)
    with pytest.raises(LinkError, match=r"wrong CRC \(3 tries\)"):
        link.attach(make_map(TWO_READS)).read()
    assert len(requests) == 3


@pytest.mark.parametrize("unit", [0, 1])
@pytest.mark.parametrize("shape", [b"\0%s", b"\0\0%s\0"])
def test_stray_zeros_are_passed_over_and_not_counted(line, make_map, unit, shape):
    link, requests = line(lambda request: shape % agree(request), FOR_EVER_S)
    bms = link.attach(make_map(f"unit: {unit}\n{TWO_READS}"))
    assert (values(bms), values(bms), len(requests), link.discarded) == ([7, 9], [7, 9], 4, {})


def test_stray_zeros_are_passed_over_in_a_capture(make_map):
    request = with_crc(bytes.fromhex("010300070001"))
    pairs = [(request, shape % agree(request)) for shape in (b"\0%s", b"%s\0", b"\0\0%s\0")]
    samples, discarded = decode_exchanges(make_map(TWO_READS), pairs)
    assert ([value for _, _, value in samples], discarded) == ([7, 7, 7], {})


def test_an_adapter_s_echo_is_neither_a_reply_nor_a_confirmation(line, make_map):
    link, _ = line(lambda r: r + (with_crc(b"\1\x86\4") if r[1] == 6 else agree(r)), FOR_EVER_S)
    device = link.attach(make_map(f"function: 6\n{TWO_READS}\n{CURRENT}"))
    assert values(device) == [7, 9]
    with pytest.raises(LinkError, match="exception 4"):
        device.write("current_a", 5)


@pytest.mark.parametrize("spoil", [lambda echo: b"\xff" + echo, partial(flipped, byte=5)])
def test_a_damaged_echo_is_not_taken_for_the_reply(line, make_map, spoil):
    def slow(request):
        yield spoil(request) if len(requests) == 3 else request
        time.sleep(0.13)
        yield agree(request)

    link, requests = line(slow, FOR_EVER_S)
    bms = link.attach(make_map(TWO_READS))
    assert [values(bms), values(bms), link.retries] == [[7, 9], [7, 9], {}]


def test_a_damaged_echo_confirms_no_write(line, make_map):
    link, _ = line(
        lambda request: flipped(request, 7) if request[1] == 6 else request + agree(request)
    )
    device = link.attach(make_map(f"function: 6\n{TWO_READS}\n{CURRENT}"))
    assert values(device) == [7, 9]
    with pytest.raises(LinkError, match="no valid reply"):
        link.repeat("current", partial(device.write, "current_a", 5), may_lose=False)


def test_another_unit_s_late_and_damaged_reply_is_not_taken_for_this_one(line, make_map):
    def reply(request):
        if request[0] == 1:
            yield flipped(agree(requests[0]), 4)
            time.sleep(0.15)
            yield agree(request)

    link, requests = line(reply, timeout_s=1, retries=0)
    with pytest.raises(LinkError):
        link.attach(make_map("unit: 2\nsignals: {i_max_a: {register: 99}}")).read()
    assert values(link.attach(make_map("signals: {soc_pct: {register: 7}}"))) == [7]


def test_a_connection_that_was_closed_while_idle_is_made_anew_for_a_write(serve, connect, make_map):
    closed = threading.Semaphore(0)

    def one_request(peer):
        peer.sendall(tcp_reply(peer.recv(300)))
        peer.shutdown(socket.SHUT_RDWR)
        closed.release()

    link = connect(modbus={"host": "127.0.0.1", "port": serve(one_request)})
    source = link.attach(make_map(CURRENT))
    for current_a in (5, 0):
        source.write("current_a", current_a)
        assert closed.acquire(timeout=10)


def test_one_lost_reply_on_modbus_tcp_costs_no_time_out(serve, connect, make_map):
    requests = []

    def gateway(peer):
        while request := peer.recv(300):
            requests.append(request)
            peer.sendall(b"" if len(requests) == 2 else tcp_reply(request))

    link = connect(modbus={"host": "127.0.0.1", "port": serve(gateway), "timeout_s": FOR_EVER_S})
    assert (values(link.attach(make_map(TWO_READS))), link.retries) == (
        [7, 9],
        {"reads retried": 1},
    )


def test_a_gateway_that_got_no_reply_is_asked_again(line, make_map):
    link, _ = line(spoiling(1, lambda good: with_crc(b"\1\x83\x0b")), FOR_EVER_S)
    assert values(link.attach(make_map(TWO_READS))) == [7, 9]


def test_a_write_with_a_damaged_reply_is_never_sent_again(line, make_map):
    link, requests = line(lambda request: flipped(agree(request), 7), timeout_s=30)
    source = link.attach(make_map(CURRENT))
    with pytest.raises(LinkError, match=r"writing .* wrong CRC"):
        source.write("current_a", 5)
    for current_a in (6, 7):
        link.repeat("current", partial(source.write, "current_a", current_a), may_lose=False)
    with pytest.raises(LinkError, match=r"writing .* wrong CRC"):
        link.repeat("current", partial(source.write, "current_a", 8), may_lose=False)
    assert [request[8] for request in requests] == [5, 6, 7, 8]
    assert link.retries == {"writes not confirmed": 2}


@pytest.mark.parametrize(("may_lose", "forgiven"), [(True, 2), (False, 0)])
def test_only_a_set_point_with_a_read_back_may_be_lost_and_not_for_long(
    line, make_map, may_lose, forgiven
):
    link, requests = line(lambda request: agree(request) if request[1] == 3 else b"")
    source = link.attach(make_map(CURRENT))
    for current_a in range(forgiven):
        link.repeat("current", partial(source.write, "current_a", current_a), may_lose=may_lose)
    with pytest.raises(LinkError, match="no valid reply"):
        link.repeat("current", partial(source.write, "current_a", 9), may_lose=may_lose)
    assert [request[8] for request in requests if request[1] == 16] == [*range(forgiven), 9]


def test_whatever_the_line_does_no_register_gets_another_s_value(line, make_map):
    chance, held = random.Random(3), []

    def hostile(request):
        """It answers in order, but may lose, damage or hold back any reply."""
        good, fate = agree(request), chance.random()
        held.append(
            b"" if fate < 0.1 else flipped(good, chance.randrange(7)) if fate < 0.2 else good
        )
        noise = chance.randbytes(chance.randrange(9)) * (chance.random() < 0.15)
        keep = chance.random() < 0.2
        out, held[:] = (held[:-1], held[-1:]) if keep else (held[:], [])
        return noise + b"".join(out)

    link, _ = line(hostile, timeout_s=0.03)
    bms, right = link.attach(make_map(TWO_READS)), 0
    for _ in range(40):
        try:
            assert [sample.value for sample in bms.read()] == [7, 9]
            right += 1
        except LinkError:
            pass
    assert right > 10
