"""A rule on a lost frame, against a firmware with its own CAN stack."""

import pytest

from hil.judge.protection import protects

FILES = {
    "bms/alive.dbc": """VERSION ""
NS_ :
BS_:
BU_: Rig Bms
BO_ 16 Alive: 3 Rig
 SG_ On : 0|8@1+ (1,0) [0|255] "" Bms
 SG_ Count : 8|8@1+ (1,0) [0|255] "" Bms
 SG_ Sum : 16|8@1+ (1,0) [0|255] "" Bms
BO_ 32 Status: 1 Bms
 SG_ Closed : 0|1@1+ (1,0) [0|1] "" Rig
 SG_ Lost : 1|1@1+ (1,0) [0|1] "" Rig
""",
    "bms/alive.yaml": """dbc: alive.dbc
signals: {connected: {signal: Status.Closed}}
checks: {Alive: {counter: Count, checksum: {signal: Sum}}}
periodic: [{write: {Alive.On: 1}, period_s: 0.1}]
protections:
  lost_frame:
    {frame: Alive, rejects: [counter, crc], delay_s: [0.8, 1.3], flag: {signal: Status.Lost}}
""",
    "watchdog.py": """from hil import CanFrame

class Watchdog:
    period_s = 0.01

    def __init__(self, memory, ignores):
        self.ignores, self.count, self.silent_s = ignores, None, 0.0

    def save(self):
        return b""

    def step(self, dt_s, sensed):
        self.silent_s += dt_s
        for on, count, total in (frame.data for frame in sensed.frames if frame.id == 16):
            sound = {"counter": count != self.count, "crc": total == (on + count) % 256}
            self.count = count
            if all((sound | {self.ignores: True}).values()):
                self.silent_s = 0.0
        return {"frames": [CanFrame(32, bytes([2 if self.silent_s > 1 else 1]))]}
""",
}


@pytest.mark.parametrize("ignores", ["nothing", "counter", "crc"])
def test_a_check_that_the_firmware_ignores_fails(bench, lab, ignores):
    for name, text in FILES.items():
        (lab.folder / "rigs" / name).write_text(text, encoding="utf-8")
    firmware = {
        "firmware": "watchdog.py:Watchdog",
        "level": "frames",
        "options": {"ignores": ignores},
    }
    rig = lab.rig_file(bms={"map": "bms/alive.yaml", "link": "vehicle"}, virtual_bms=firmware)
    run = bench.probe(rig, "lost_frame")
    assert protects(run, "delay").worst.reported == pytest.approx(1, abs=0.1)
    verdict = protects(run, "corruption")
    assert verdict.outcome == ("passed" if ignores == "nothing" else "failed")
    assert verdict.passed or f"with a wrong {ignores}" in verdict.message
