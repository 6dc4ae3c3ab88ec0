"""Bus captures: reading them, and decoding them with a map. See docs/captures.md."""

from hil.recording.captures.decoding import Decoded, decode_capture
from hil.recording.captures.reading import read_capture

__all__ = ["Decoded", "decode_capture", "read_capture"]
