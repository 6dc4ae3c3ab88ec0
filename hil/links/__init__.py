"""Links and their kinds: bytes to named, time-stamped values and back."""

from hil.links.base import Device, Link, Sample
from hil.links.kinds import open_link

__all__ = ["Device", "Link", "Sample", "open_link"]
