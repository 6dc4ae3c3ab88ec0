"""Which cells each temperature channel stands for. The channels lie evenly along the pack."""

from __future__ import annotations

from functools import cache

import numpy as np

from hil.arrays import Ints


@cache
def channel_of_each_cell(channels: int, series: int) -> Ints:
    """For each series cell, the index of the channel that shows its temperature."""
    return _nearest(series, channels)


@cache
def cell_of_each_channel(channels: int, series: int) -> Ints:
    """For each channel, the index of the series cell whose temperature it is given."""
    return _nearest(channels, series)


def _nearest(count: int, among: int) -> Ints:
    return (2 * np.arange(count, dtype=np.int64) + 1) * among // (2 * count)
