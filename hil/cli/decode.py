"""`hil decode`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hil.cli.logs import say
from hil.cli.options import TableOption
from hil.errors import InputError

if TYPE_CHECKING:
    from hil.core.signal import Signal
    from hil.importers.captures import Decoded

Channel = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="The BMS's CAN channel, if the capture has several."),
]
_ROWS_AT_ONCE = 100_000
# By the end of a quantity's name. A DBC's mV or a register's kelvin lands far outside.
_POSSIBLE = {"_pct": (-10, 150), "cell_voltage_v": (0, 20), "temperature_c": (-60, 200)}


def decode(
    capture: Annotated[
        Path,
        typer.Argument(
            metavar="CAPTURE",
            help="candump, ASC, BLF, TRC, MF4, SavvyCAN, BUSMASTER or Modbus RTU text.",
        ),
    ],
    bms: Annotated[Path, typer.Option(metavar="MAP", help="The BMS's map.")],
    output: TableOption,
    channel: Channel = None,
) -> None:
    """Write time_s, quantity and value for each valid sample in a bus capture."""
    import numpy as np

    from hil.files import replacing
    from hil.files.yaml_tree import read_yaml
    from hil.importers.captures import decode_capture, read_capture
    from hil.quantities.maps import load_map

    bms_map = load_map(bms)
    decoded = decode_capture(read_capture(capture), bms_map, channel=channel)
    say_how_decoded(decoded)
    signals = list(decoded.signals.values())
    time_s = np.concatenate([signal.time_s for signal in signals])
    values = np.concatenate([signal.values for signal in signals]) + 0.0
    names = np.repeat(np.array(list(decoded.signals), object), [len(s.values) for s in signals])
    order = np.argsort(time_s, kind="stable")
    order = order[~np.isnan(values[order])]
    if not len(order):
        raise InputError.at(capture, f"holds no valid sample of anything in {bms}")

    dbc = read_yaml(bms).get("dbc")
    inputs = [capture, bms, *([bms.parent / str(dbc).replace("\\", "/")] if dbc else [])]
    with (
        replacing(output, inputs=inputs) as scratch,
        scratch.open("w", encoding="utf-8", newline="") as file,
    ):
        file.write("time_s,quantity,value\n")
        for start in range(0, len(order), _ROWS_AT_ONCE):
            part = order[start : start + _ROWS_AT_ONCE]
            rows = zip(time_s[part].tolist(), names[part], values[part].tolist(), strict=True)
            # Twelve digits drop the dust that a scale and an offset leave.
            file.writelines(f"{at_s:.6f},{name},{value:.12g}\n" for at_s, name, value in rows)
    say(f"Wrote {len(order)} samples to {output}", err=False)


def say_how_decoded(decoded: Decoded) -> None:
    hint = decoded.impossible_value_hint
    say(f"{decoded.path}: {decoded.what}")
    for name, signal in decoded.signals.items():
        if name not in decoded.cells:
            say(f"  {name}: {_seen(name, [signal], hint)}")
    if cells := [decoded.signals[name] for name in decoded.cells]:
        absent = [cell.name for cell in cells if not len(cell.values)]
        seen = _seen("cell_voltage_v", cells, hint)
        say(f"  {len(cells) - len(absent)} cells of {len(cells)}: {seen}")
        if absent:
            say(f"  never came: {', '.join(absent[:5])}{' and more' * (len(absent) > 5)}")
    for note in decoded.notes:
        say(f"  {note}")


def _seen(quantity: str, signals: list[Signal], hint: str) -> str:
    import numpy as np

    values = np.concatenate([signal.values for signal in signals]) + 0.0
    valid = values[~np.isnan(values)]
    text = "no valid sample"
    if len(valid):
        text = f"{len(valid)} samples, {valid.min():.6g} to {valid.max():.6g} {signals[0].unit}"
        if len(signals) == 1:
            text = f"{text.rstrip()}, first {valid[0]:.6g}, last {valid[-1]:.6g}"
        for ending, (low, high) in _POSSIBLE.items():
            if quantity.endswith(ending) and not low <= np.median(valid) <= high:
                text += f"; no battery has that, so {hint}"
    not_ready = len(values) - len(valid)
    return f"{text}; {not_ready} not ready, left out" if not_ready else text
