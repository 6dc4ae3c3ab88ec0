"""`hil serve`."""

from __future__ import annotations

import signal
import time
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from hil.cli.check import RigFile
from hil.cli.logs import say
from hil.errors import InputError


def serve(
    rig_file: RigFile,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="FILE", help="Write a rig file that takes it for hardware."
        ),
    ] = None,
    defect: Annotated[
        str | None, typer.Option(metavar="NAME", help="Build a defect into the BMS.")
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="The seed of all noise.")] = 0,
) -> None:
    """Run the virtual bench in real time on 127.0.0.1 and ptys, for other tools, until Ctrl-C."""
    import yaml

    from hil.files import replacing
    from hil.files.yaml_tree import read_yaml
    from hil.firmware.makes.defects import faults_of
    from hil.rig.bench import start_bench
    from hil.rig.firmware_probe import FirmwareProbe
    from hil.rig.rig import load_rig

    rig = load_rig(rig_file)
    faults_of(defect)
    if defect and rig.own_firmware:
        raise InputError.at(rig_file, "has a firmware of its own, so it takes no --defect")
    if output and output.resolve().parent != rig_file.resolve().parent:
        raise InputError.at(output, f"must lie beside {rig_file}, whose paths it keeps")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), start_bench(rig, seed, defect, True, alone=True) as bench:
        if output:
            links = {
                name: link.model_dump(mode="json", exclude_defaults=True)
                for name, link in bench.links.items()
            }
            served = {"name": f"{rig.name} (served)"[:60], "virtual": False, "links": links}
            plain = _plain(read_yaml(rig_file))
            assert isinstance(plain, dict)
            maps = [role.map.path for role in rig.roles.values()]
            inputs = [rig_file, rig.file.pack.cell, rig.file.limits, *maps]
            with replacing(output, inputs=inputs) as scratch:
                text = yaml.safe_dump(plain | served, sort_keys=False, allow_unicode=True)
                scratch.write_text(text, encoding="utf-8")
        for name, link in bench.links.items():
            roles = ", ".join(device for device, role in rig.roles.items() if role.link == name)
            say(f"{name}: {link.address} ({roles})", err=False)
        say("The simulated bench is running. Ctrl-C stops it.")
        probe = FirmwareProbe(bench, time.monotonic)
        while True:
            time.sleep(0.5)
            probe.read()
            for _, line in probe.take_printed():
                say(line, err=False)


def _plain(data: object) -> object:
    if isinstance(data, dict):
        return {key: _plain(value) for key, value in data.items()}
    return [_plain(value) for value in data] if isinstance(data, list) else data
