"""Reading a capture that a test has made up."""

from hil.importers.captures import read_capture


def read_content(folder, content):
    path = folder / "capture.dat"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_capture(path)


def listed(frames):
    rows = zip(frames.time_s, frames.identifier, frames.data, frames.length, strict=True)
    return [(time_s, number, bytes(data[:size])) for time_s, number, data, size in rows]
