"""The files of a recording, and the manifest that proves each of them whole."""

from __future__ import annotations

import json
import shutil
import zipfile
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hil.errors import InputError
from hil.files import replacing

HEADER, TICKS, REPORTED, STEPS = "header.json", "ticks.csv", "reported.csv", "steps.csv"
REPORTED_CELLS, MANIFEST, CHECKS = "reported_cells.csv", "manifest.json", "checks/"
FIRMWARE_LOG = "firmware.log"
CHANNEL = "channel_{}_c"
"""The column of ticks.csv that has one channel's temperature."""


class Digest:
    """The size and the CRC-32 of a file's bytes so far."""

    def __init__(self, data: bytes = b"") -> None:
        self._size, self._crc = len(data), zlib.crc32(data)

    def add(self, data: bytes) -> None:
        self._size, self._crc = self._size + len(data), zlib.crc32(data, self._crc)

    def to_dict(self) -> dict[str, int]:
        return {"bytes": self._size, "crc32": self._crc}


class Parts:
    """The files in a recording's folder or zip. Once it has a manifest, each is checked as read."""

    def __init__(self, path: Path, zipped: zipfile.ZipFile | None) -> None:
        self.path, self._zipped = path, zipped
        if zipped is None:
            files = filter(Path.is_file, [*path.iterdir(), *path.glob(f"{CHECKS}*")])
            self.sizes = {file.relative_to(path).as_posix(): file.stat().st_size for file in files}
        else:
            self.sizes = {part.filename: part.file_size for part in zipped.infolist()}
        self._manifest: Mapping[str, Mapping[str, int]] | None = None

    @property
    def check_names(self) -> list[str]:
        """The checks' files, in order. One that the manifest lists must be there."""
        names = {*self.sizes, *(self._manifest or ())}
        numbered = (n for n in names if n.startswith(CHECKS) and n.endswith(".json"))
        return sorted((name for name in numbered if Path(name).stem.isdecimal()), key=check_number)

    def require_manifest(self) -> None:
        self._manifest = self.json(MANIFEST)

    def read(self, name: str) -> bytes:
        if name not in self.sizes:
            raise self.damage(f"{name} is missing")
        data = self._zipped.read(name) if self._zipped else (self.path / name).read_bytes()
        if self._manifest is not None:
            written = self._manifest.get(name)
            if written is None:
                raise self.damage(f"{name} is not in its {MANIFEST}")
            if written["bytes"] != len(data):
                sizes = f"{len(data):,} bytes, where {written['bytes']:,} were written"
                raise self.damage(f"{name} has {sizes}")
            if written["crc32"] != zlib.crc32(data):
                raise self.damage(f"{name} has changed since it was written: its CRC differs")
        return data

    def json(self, name: str) -> Any:
        try:
            return json.loads(self.read(name))
        except ValueError as error:
            raise self.damage(f"{name} is not whole JSON: {error}") from None

    def damage(self, cause: str) -> InputError:
        return InputError.at(self.path, f"is not a whole recording, or is damaged: {cause}")


@contextmanager
def parts_of(path: Path) -> Iterator[Parts]:
    if path.is_dir():
        yield Parts(path, None)
    else:
        with zipfile.ZipFile(path) as zipped:
            yield Parts(path, zipped)


def check_number(name: str) -> int:
    return int(Path(name).stem)


def add_checks(path: Path, texts: Sequence[str]) -> None:
    """Store more checks in a recording in one write, and list them in its manifest."""
    with parts_of(path) as parts:
        first = max(map(check_number, parts.check_names), default=0) + 1
        news = {f"{CHECKS}{n:03}.json": text.encode() for n, text in enumerate(texts, first)}
        if MANIFEST in parts.sizes:
            listed = parts.json(MANIFEST) | {name: Digest(news[name]).to_dict() for name in news}
            # First, so that a check which a kill keeps from being written is missed.
            news = {MANIFEST: json.dumps(listed).encode(), **news}
    if path.is_dir():
        for name, data in news.items():
            with replacing(path / name) as scratch:
                scratch.write_bytes(data)
        return
    # An append that fails destroys a zip, so it is made to a copy.
    with replacing(path) as scratch:
        shutil.copyfile(path, scratch)
        with zipfile.ZipFile(scratch, "a", zipfile.ZIP_DEFLATED) as zipped:
            if MANIFEST in news:
                # zipfile cannot replace an entry. This drops the old one from the directory.
                zipped.filelist.remove(zipped.NameToInfo.pop(MANIFEST))
            for name, data in news.items():
                zipped.writestr(name, data)
