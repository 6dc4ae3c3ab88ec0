import pickle
import re
from contextlib import suppress

import cantools
import numpy as np
import pytest

from hil.errors import InputError
from hil.links.can.dbc import Dbc
from hil.links.kinds import LinkConfig
from hil.quantities.maps import load_map, load_map_with_meanings


def can(entry, section="signals"):
    return f"dbc: acme.dbc\n{section}:\n  {entry}\n"


def modbus(entry, section="signals"):
    return f"unit: 1\n{section}:\n  {entry}\n"


CURRENT = "setpoints: {current_a: {signal: Demand.Current}}"

MISTAKES = [
    (can("soc: {signal: State.Soh}"), "did you mean 'soc_pct'"),
    (can("soh_pct: {signal: State.Soh}", "setpoints"), "setpoints cannot hold 'soh_pct'"),
    (can("soh_pct: {signal: State.SOH}"), "did you mean 'State.Soh'"),
    (can("soh_pct: {signal: Pack.Soh}"), "did you mean 'State.Soh'"),
    (can("soh_pct: {signal: Voltage}"), "Pack.Voltage or SetOne.Voltage"),
    (can("soh_pct: {signal: State.Soh, scal: 2}"), "did you mean 'scale'"),
    (can("soh_pct: {signal: State.Soh, scale: 0}"), "cannot be 0"),
    (can("soh_pct: {signal: State.Soh, horizon_s: 5}"), "takes no 'horizon_s'"),
    (can("soh_pct: {signal: State.Soh, invalid: [255]}"), "decode to 127.5"),
    (can("soh_pct: {signal: State.Soh, count: 3}"), "takes no 'count'"),
    (can("current_a: {signal: '*.Current'}"), "Pack.Current or Demand.Current"),
    (can("time_to_limit_s: {signal: State.Soh, invalid: 1, beyond: 1}"), "both"),
    (can("cell_voltage_v: {signal: 'Cells.Cell_{n}'}"), "did you mean 'Cells.Cell_001'"),
    (can("cell_voltage_v: {signal: 'Cells.Cell_{i}'}"), "{n:03}"),
    (can("cell_voltage_v: {signal: 'Cells.Cell_{n:03}', count: 4}"), "carry 3 cells"),
    (can("cell_voltage_v: {signal: [SetOne.Voltage, SetOne.Voltage]}"), "twice"),
    (can("cell_voltage_v: {signal: SetOne.Voltage, index: Cells.Page}"), "must all be in"),
    (can("cell_voltage_v: {signal: Cells.Cell_001, index: Cells.Page}"), "multiplexer"),
    (can("start: [{write: {Demand.Output: Onn}}]", "steps") + CURRENT, "did you mean 'On'"),
    (can("start: [{write: {Demand.Output: 2}}]", "steps") + CURRENT, "0 to 1"),
    (can("start: [{write: {Demand.Slew: 1, State.Soh: 1}}]", "steps") + CURRENT, "one frame"),
    (can("start: [{write: {Demand.Slew: 1}, wait_s: 1}]", "steps") + CURRENT, "either"),
    (can("stat: []", "steps") + CURRENT, "did you mean 'start'"),
    (modbus("soc_pct: {registr: 1}"), "did you mean 'register'"),
    (modbus("soc_pct: {register: 1, word_order: little}"), "'high_first' or 'low_first'"),
    (modbus("soc_pct: {register: 65535, type: u32}"), "past the last register"),
    (modbus("soc_pct: {register: 1, type: s16, invalid: [0x8000]}"), "decode to -32768"),
    (modbus("cell_voltage_v: {register: 1}"), "needs 'count'"),
    (modbus("cell_voltage_v: {register: 1, count: 2, type: f32, stride: 1}"), "takes 2 registers"),
    (modbus("current_a: {register: 1, table: input}", "setpoints"), "cannot be written"),
    (modbus("start: [{write: {register: 1, value: 70000}}]", "steps"), "0 to 65535"),
    (modbus("start: [{write: {register: 1, value: 1.5}}]", "steps"), "whole number"),
    ("signals:\n  current_a: {register: 1, type: s32}\n  soc_pct: {register: 2}", "both use"),
]


@pytest.mark.parametrize(("text", "cause"), MISTAKES, ids=[cause for _, cause in MISTAKES])
def test_a_mistake_is_named_with_file_and_line(make_map, text, cause):
    with pytest.raises(InputError, match=r"acme\.yaml, line 3: .*" + re.escape(cause)):
        make_map(text)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("signals: {soh_pct: {signal: State.Soh}}", "needs 'dbc'"),
        ("dbc: acne.dbc", "did you mean 'acme.dbc'"),
        ("dbc: acme.dbc", "names no 'signals'"),
        ("- 1", "'key: value' pairs"),
    ],
)
def test_a_file_that_is_no_map_is_refused(make_map, text, cause):
    with pytest.raises(InputError, match=cause):
        make_map(text)


def test_a_damaged_dbc_is_named_with_its_line(make_map, tmp_path):
    (tmp_path / "acme.dbc").write_text('VERSION ""\n\nBO_ x State: 8 Box\n', encoding="ascii")
    with pytest.raises(InputError, match=r"acme\.dbc, line 3"):
        make_map(can("soh_pct: {signal: State.Soh}"))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_dbc_loads_as_windows_saves_it(make_map, tmp_path, encoding):
    dbc = tmp_path / "acme.dbc"
    text = dbc.read_text(encoding="ascii").replace('"%"', '"\N{DEGREE SIGN}"')
    dbc.write_text(text, encoding=encoding, newline="\r\n")
    assert make_map(can("soh_pct: {signal: State.Soh}")).resolution("soh_pct") == 0.5


def test_meanings_have_their_defaults_and_survive_pickling(make_map):
    path = make_map("""
        signals:
          i_max_a: {register: 0, scale: -0.1}
          time_to_limit_s: {register: 1}
        steps:
          reset: [{write: {register: 9, value: 1}}, {wait_s: 2}]
    """).path
    loaded, meanings, *_ = pickle.loads(pickle.dumps(load_map_with_meanings(path)))
    assert meanings["i_max_a"].horizon_s is None
    assert meanings["time_to_limit_s"].horizon_s == 3600
    assert loaded.resolution("i_max_a") == 0.1
    assert [step.wait_s for step in loaded.steps["reset"]] == [None, 2]


@pytest.mark.parametrize("kind", ["can", "modbus"])
def test_the_shipped_cell_emulators_carry_256_cells(repository, kind):
    emulator = load_map(repository / f"rigs/emulators/virtual-cells-{kind}.yaml")
    emulator.check_channels({"cell_voltage_v": 256})
    assert emulator.resolution("cell_voltage_v") == 0.0001
    with pytest.raises(InputError, match=r"line \d+: .* 256 cells, but the pack has 257"):
        emulator.check_channels({"cell_voltage_v": 257})


@pytest.mark.parametrize(
    ("config", "cause"),
    [
        ({}, "exactly one"),
        ({"can": {}, "modbus": {}}, "exactly one"),
        ({"can": {"interface": "pcn"}}, "did you mean 'pcan'"),
    ],
)
def test_a_wrong_link_is_refused(config, cause):
    with pytest.raises(ValueError, match=cause):
        LinkConfig.model_validate(config)


def test_the_maps_in_the_manual_load(repository, make_map):
    manual = (repository / "docs/meanings.md").read_text(encoding="utf-8")
    examples = re.findall(r"```yaml\n(# acme.*?)```", manual, flags=re.DOTALL)
    assert [make_map(example).kind for example in examples] == ["can"]


@pytest.mark.parametrize("name", ["foxbms-v1.11.0", "leaf-EV-can_AZE0", "tesla-Model3CAN"])
def test_real_dbc_files_decode_as_in_cantools(measured, name):
    path = measured(f"devices/dbc/{name}.dbc")
    dbc, random, compared = Dbc(path), np.random.default_rng(1), 0
    for message in cantools.database.load_file(path, strict=False).messages:
        payload = bytes([0]) + random.bytes(message.length - 1) if message.length else b""
        with suppress(cantools.database.DecodeError):
            for signal, value in message.decode(payload, decode_choices=False).items():
                slot = dbc.slot(f"{message.name}.{signal}")
                assert slot.is_in(slot.message.key, payload)
                assert slot.coding.decode(slot.bits.get(payload)) == pytest.approx(value)
                compared += 1
    assert compared > 100


def test_a_multiplexer_with_a_long_name_is_found(make_map, tmp_path):
    dbc, short = tmp_path / "acme.dbc", "P" * 32
    dbc.write_text(
        dbc.read_text(encoding="ascii").replace("Page", short)
        + 'BA_DEF_ SG_ "SystemSignalLongSymbol" STRING;\n'
        + f'BA_ "SystemSignalLongSymbol" SG_ 592 {short} "{short}age";\n',
        encoding="ascii",
    )
    cells = make_map(can("cell_voltage_v: {signal: 'Cells.Cell_{n:03}'}"))
    assert cells.signal_slots["cell_voltage_v"][2].where == "frame 0x250 (1)"
