"""A damaged file gives a result or an InputError, and nothing else.

HIL_FUZZ_ROUNDS sets the number of files for each reader, and HIL_FUZZ_SEED gives other files.
"""

import gzip
import os
import random
import re

import can
import pytest

from hil.battery.cell import load_cell
from hil.errors import InputError
from hil.importers.captures import decode_capture, read_capture
from hil.judge.limits import load_limits
from hil.profiles import load_profile
from hil.profiles.drive import Drive
from hil.quantities.maps import load_map
from hil.rig.rig import load_rig

ROUNDS = int(os.environ.get("HIL_FUZZ_ROUNDS", "15"))
SEED = os.environ.get("HIL_FUZZ_SEED", "0")
NUMBERS = ["0", "-1", "1", "7", "64", "65", "0.5", "1e-320", "1e308", "1e999", "9" * 30, "0xFFFF"]
WORDS = [
    *("", "~", "true", "nan", "inf", "1,5", "[]", "{}", "[[]]", "[1, x]", "{a: 1}", "always"),
    *("&a", "*a", "<<", "!x", '"\\0"', '"\\ud800"', "'", '"', "\t", "배터리", "²", "..", "."),
    *("x" * 300, "{n}", "{", "%s", "\\", "**", "#"),
]
TOKEN = re.compile(r"[\w./+-]+|\[[^\[\]\n]*\]|\{[^{}\n]*\}")
NUMBER = re.compile(r"(?<!\w)-?\d+(\.\d+)?")


def damaged(content, dice):
    text = re.sub(r"(?m)^#.*\n", "", content.decode("latin-1"))
    for _ in range(dice.choice([1, 1, 1, 2])):
        kind, at = dice.random(), dice.randrange(len(text) + 1)
        places = list((NUMBER if kind < 0.4 else TOKEN).finditer(text))
        if kind < 0.75 and places:
            others = [*WORDS, *(place[0] for place in dice.choices(places, k=20))]
            new = dice.choice(NUMBERS if kind < 0.4 else others)
            start, end = dice.choice(places).span()
            text = text[:start] + new.encode().decode("latin-1") + text[end:]
        elif kind < 0.87:
            lines = text.split("\n")
            lines[dice.randrange(len(lines))] = dice.choice(["", dice.choice(lines)])
            text = "\n".join(lines)
        else:
            text = text[:at] + chr(dice.randrange(256)) + (text[at + 1 :] if kind < 0.97 else "")
    return text.encode("latin-1")


def try_damaged(paths, read):
    """`read` gets each damaged file in its sample's place."""
    samples, refused, faults = {path: path.read_bytes() for path in sorted(paths)}, 0, {}
    for path in samples:
        read(path)
    for number in range(ROUNDS):
        dice = random.Random(f"{SEED} {min(samples).name} {number}")
        path = dice.choice(list(samples))
        path.write_bytes(damaged(samples[path], dice))
        try:
            read(path)
        except InputError:
            refused += 1
        except Exception as error:
            kept = path.rename(path.with_suffix(f".round-{number}"))
            faults.setdefault(repr(error)[:90], kept)
        path.write_bytes(samples[path])
    assert not faults, "\n".join(f"{path}: {error}" for error, path in faults.items())
    assert refused


@pytest.fixture
def rigs(lab):
    return lab.folder / "rigs"


def maps_in(rigs):
    return [*rigs.glob("bms/*.yaml"), *rigs.glob("emulators/*.yaml")]


def test_rig_files(rigs):
    try_damaged(rigs.glob("*.yaml"), load_rig)


def test_maps(rigs):
    try_damaged(maps_in(rigs), load_map)


def test_dbc_files(rigs):
    named = (
        (re.search(r"(?m)^dbc: (\S+)", path.read_text("utf-8")), path) for path in maps_in(rigs)
    )
    map_of = {path.parent / dbc[1]: path for dbc, path in sorted(named, key=lambda p: p[1]) if dbc}
    try_damaged(map_of, lambda dbc: load_map(map_of[dbc]))


def test_limits(rigs):
    try_damaged(rigs.glob("limits/*.yaml"), lambda path: load_limits(path).for_pack(9))


def test_cells(rigs):
    try_damaged(rigs.glob("cells/*.yaml"), load_cell)


def test_profiles(rigs, repository, tmp_path):
    for path in (repository / "hil/profiles/library").iterdir():
        (tmp_path / path.name).write_bytes(path.read_bytes())
    (tmp_path / "inline.yaml").write_text(
        "steps:\n- repeat: 3\n  steps:\n"
        "  - table: {columns: [duration_s, current_a], rows: [[5, 1], [10, -2]]}\n"
        "  - {reported: i_max_a, duration_s: 10}\n"
    )
    pack = load_rig(rigs / "virtual-ev.yaml").pack(0)

    def stage(path):
        Drive(pack, pack.rested(50, 25), load_profile(path), rated_current_a=100, tick_s=1)

    try_damaged(tmp_path.glob("*.yaml"), stage)


def test_captures(rigs, tmp_path):
    bms = load_map(rigs / "bms/virtual-can.yaml")
    identifiers = re.findall(r"(?m)^BO_ (\d+)", (rigs / "bms/virtual.dbc").read_text("utf-8"))
    for suffix in ("log", "asc", "trc", "blf"):
        with can.Logger(tmp_path / f"can.{suffix}") as logger:
            for row, number in enumerate(map(int, identifiers * 2)):
                frame = (1.7e9 + row, number % 2**31, number > 0x7FF)
                logger(can.Message(*frame, data=bytes(range(8)), channel=0))
    (tmp_path / "can.gz").write_bytes(gzip.compress((tmp_path / "can.log").read_bytes(), mtime=0))
    (tmp_path / "can.rtu").write_text("> 01 03 00 00 00 01 84 0A\n< 01 03 02 00 01 79 84\n" * 3)
    modbus = load_map(rigs / "bms/virtual-modbus.yaml")

    def decode(path):
        decode_capture(read_capture(path), modbus if path.suffix == ".rtu" else bms)

    try_damaged(tmp_path.glob("can.*"), decode)
