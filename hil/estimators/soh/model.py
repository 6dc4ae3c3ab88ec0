"""A trained model, and its file: plain JSON with a version."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from hil.arrays import Floats
from hil.errors import InputError
from hil.estimators.soh import change, networks
from hil.estimators.soh.cycles import CycleFeatures
from hil.files import FileModel, nearest, parse_model, replacing
from hil.files.text import MB, read_bytes

FORMAT_VERSION = 2
MAX_MODEL_BYTES = 50 * MB
KINDS = ("default", *networks.PUBLISHED)


class SohModel(FileModel):
    """A trained model of a cell's next capacity, as its file holds it."""

    format_version: Literal[1, 2] = 2
    kind: str
    target: networks.Target = "capacity"
    """What a network's output stands for. Version 1 has no such key."""
    trained_on: str = ""
    cut_off_v: float = Field(gt=0)
    error_share: float = Field(ge=0)
    """The RMS of the relative error on the cycles that it was trained on."""
    ranges: dict[str, tuple[float, float]]
    """The least and greatest of each condition in training."""
    weights: dict[str, list[float]]
    """Flat, in row order. `low` and `span` scale a network's inputs and, last, its output."""

    @model_validator(mode="after")
    def _check_weights(self) -> Self:
        if self.kind not in KINDS:
            raise ValueError(f"there is no kind {self.kind!r}; {nearest(self.kind, KINDS)}")
        for name, shape in self._shapes().items():
            if len(self.weights.get(name, ())) != math.prod(shape):
                raise ValueError(f"a {self.kind} model needs {math.prod(shape)} weights {name!r}")
        if min(self.weights.get("span", [1]), default=1) <= 0:
            raise ValueError("every 'span' must be above zero")
        return self

    def _shapes(self) -> dict[str, tuple[int, ...]]:
        if self.kind == "default":
            return {"change": (len(change.INPUTS),)}
        scale = (int(self.kind[-2:]) + 1,)
        return networks.shapes(self.kind) | {"low": scale, "span": scale}

    def capacities_ah(self, features: Sequence[CycleFeatures]) -> Floats:
        """The predicted capacity for each of one cell's successive cycles."""
        if not features:
            return np.zeros(0)
        arrays = {name: np.reshape(self.weights[name], to) for name, to in self._shapes().items()}
        if self.kind == "default":
            return change.capacities_ah(arrays["change"], features)
        low, span = arrays["low"], arrays["span"]
        scaled = (networks.inputs(self.kind, features) - low[:-1]) / span[:-1]
        output_ah = networks.forward(self.kind, arrays, scaled) * span[-1] + low[-1]
        return np.asarray(networks.origin_ah(self.target, features) + output_ah)


def save_model(model: SohModel, path: Path, *, inputs: Iterable[Path] = ()) -> None:
    with replacing(path, inputs=inputs) as scratch:
        scratch.write_text(model.model_dump_json(indent=1) + "\n", encoding="utf-8", newline="\n")


def load_model(path: Path) -> SohModel:
    try:
        data = json.loads(read_bytes(path, MAX_MODEL_BYTES))
    except (ValueError, RecursionError):
        data = None
    version = data.get("format_version") if isinstance(data, dict) else None
    if not isinstance(version, int):
        raise InputError.at(path, "is not a whole model file, as `hil soh train` writes it")
    if version > FORMAT_VERSION:
        cause = f"has format_version {version}, and this bms-hil reads up to {FORMAT_VERSION}"
        raise InputError.at(path, f"{cause}; upgrade bms-hil")
    return parse_model(data, path, SohModel)


def shipped_model() -> SohModel:
    """The default kind, trained on NASA's B0005, B0006, B0007 and B0018."""
    return load_model(Path(__file__).with_name("nasa.json"))
