"""What the end of a run says of its links."""

import yaml

from tests.safety.proxy import Proxy

CASE = """
def test_short(replay):
    replay(Profile.from_steps("p", [{"current_a": 5, "duration_s": 1}]), initial_soc_pct=60)
"""


def test_a_run_outlives_a_wrong_crc_and_reports_it_and_a_key_with_no_effect(lab):
    links = {
        "vehicle": {"can": {"interface": "socketcand"}},
        "cells": {"modbus": {"host": "127.0.0.1", "framing": "rtu"}},
    }
    _, path = lab.stand_in_for_hardware(links=links)
    data, reads = yaml.safe_load(path.read_text()), []
    cable = Proxy(data["links"]["cells"]["modbus"]["port"])
    lab.resources.callback(cable.close)

    def noisy(reply):
        reads.extend([reply] * (reply[1] == 4))
        is_hit = reply[1] == 4 and len(reads) == 5
        return b"\0" + reply[:-1] + bytes([reply[-1] ^ is_hit])

    cable.to_rig = noisy
    data["links"]["cells"]["modbus"]["port"] = cable.port
    data["links"]["vehicle"]["can"]["bitrate"] = 500000
    path.write_text(yaml.safe_dump(data))
    _, output = lab.pytest("--rig", path, lab.write_case(CASE))
    assert "1 passed" in output, output
    assert "bench: link 'cells': reads retried: " in output
    assert "socketcand ignores bitrate" in output
