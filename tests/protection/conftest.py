import itertools

import pytest
import yaml

from hil import Conditions, Profile, ProtectionProbe, RigSession, load_recording
from hil.rig.opening import RunOptions
from hil.rig.rig import load_rig


class Bench:
    """Plays steps and probes on a rig of a lab, in this process."""

    def __init__(self, lab):
        self._lab, self._numbers = lab, itertools.count()

    def map_with(self, base, name="own", **changes):
        """A copy of a shipped BMS map. None removes a key."""
        folder = self._lab.folder / "rigs/bms"
        data = yaml.safe_load((folder / f"{base}.yaml").read_text("utf-8")) | changes
        kept = {key: value for key, value in data.items() if value is not None}
        (folder / f"{name}.yaml").write_text(yaml.safe_dump(kept, sort_keys=False), "utf-8")
        return f"bms/{name}.yaml"

    def rig_with(self, rules, built_with=None, map_keys=(), **changes):
        """The rig with two switches, on these rules. Its firmware may follow others."""
        own = self.map_with("virtual-switches", protections=rules, balancing=None, **dict(map_keys))
        firmware = {"make": "libresolar"}
        if built_with is not None:
            firmware["means"] = self.map_with("virtual-switches", "built", protections=built_with)
        bms = {"map": own, "link": "bms"}
        changes = {"bms": bms, "virtual_bms": firmware} | changes
        return self._lab.rig_file("own", "virtual-libresolar", **changes)

    def play(self, rig, load, options=None, **conditions):
        path = self._lab.folder / f"rigs/{rig}.yaml" if isinstance(rig, str) else rig
        load = Profile.from_steps("steps", load) if isinstance(load, list) else load
        kept = self._lab.folder / f"{next(self._numbers)}.zip"
        with RigSession(load_rig(path), options or RunOptions()) as session:
            session.replay(load, Conditions(**{"initial_soc_pct": 55} | conditions), kept)
            self.cuts = session.cuts
        return load_recording(kept)

    def probe(self, rig, rule, defect=None):
        return self.play(rig, ProtectionProbe(rule), RunOptions(defect=defect))


@pytest.fixture
def bench(lab):
    return Bench(lab)
