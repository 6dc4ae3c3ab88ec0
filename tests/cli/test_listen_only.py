"""`hil check --listen-only` with a rig file that has only the BMS and its link."""

import pytest

from hil.cli import main
from hil.rig.bench import start_bench
from hil.rig.rig import load_rig

BMS = "bms: {map: bms/virtual-can.yaml, link: bus}\n"


@pytest.fixture
def check(lab, capfd, monkeypatch):
    monkeypatch.chdir(lab.folder)

    def check(text, *options):
        (path := lab.folder / "rigs/first.yaml").write_text(text)
        with pytest.raises(SystemExit) as ended:
            main(["check", "--rig", str(path), "--seconds", "0.7", *options])
        return ended.value.code, "".join(capfd.readouterr())

    return check


def test_it_shows_the_values_and_what_tests_would_need(lab, check):
    bench = start_bench(load_rig(lab.rig_file()), 0, None, real_time=True, alone=True)
    port = lab.resources.enter_context(bench).links["vehicle"].settings.options["port"]
    server = f"interface: socketcand, channel: can0, host: 127.0.0.1, port: {port}"
    text = f"links: {{bus: {{can: {{{server}, bitrate: 500000}}}}}}\n{BMS}"
    signals = "dbc: virtual.dbc\nsignals: {voltage_v: {signal: Pack.Voltage}}"
    (lab.folder / "rigs/bms/virtual-can.yaml").write_text(signals)
    status, output = check(text, "--listen-only")
    (line,) = [line for line in output.splitlines() if line.startswith("  voltage_v")]
    assert (status, float(line.split()[1])) == (0, pytest.approx(44.5, abs=1))
    assert "needs cell_emulator, current_source, envelope, limits, pack.cell" in output
    assert "Warning: " in output

    status, output = check(f"{text}pack: {{series: 120}}", "--listen-only")
    assert (status, "bms voltage_v is 44" in output) == (3, True)
    status, output = check(text)
    assert (status, "needs 'pack'" in output) == (2, True)


def test_it_can_be_rehearsed(check):
    text = "links: {bus: {modbus: {serial: COM3}}}\nbms: {map: bms/jk-pb.yaml, link: bus}"
    status, output = check(text, "--listen-only", "--rehearse", "--seconds", "4.5")
    assert (status, "first cell_voltage_v" in output) == (0, True), output
