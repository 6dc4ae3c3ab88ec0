"""Bus captures: reading them, and decoding them with a map. See docs/captures.md."""

from hil.importers.captures.decoding import Decoded, decode_capture
from hil.importers.captures.reading import read_capture

__all__ = ["Decoded", "decode_capture", "read_capture"]
