"""Text from users and devices, made harmless for one line of a terminal or a plot."""

from __future__ import annotations

from rich.cells import cell_len, set_cell_size

from hil.files.text import printable


def first_line(message: str) -> str:
    """The headline of a message."""
    return one_line(message.partition("\n")[0], 200)


def one_line(text: str, columns: int) -> str:
    """`text` without control characters, cut in the middle if it is wider than `columns`."""
    text = printable(text)
    if cell_len(text) <= columns:
        return text
    # Names tend to differ at their ends.
    tail = (columns - 2) // 2
    return f"{set_cell_size(text, columns - 2 - tail)}..{set_cell_size(text[::-1], tail)[::-1]}"
