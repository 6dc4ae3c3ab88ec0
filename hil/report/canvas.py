"""A matplotlib canvas that draws each text once. A run's plots repeat nearly all their labels."""

# The Agg backend has no type annotations.
# mypy: disable-error-code="no-untyped-call"

from __future__ import annotations

import math
from functools import cache, lru_cache
from typing import Any

import numpy as np
from matplotlib.backend_bases import GraphicsContextBase
from matplotlib.backends.backend_agg import FigureCanvasAgg, RendererAgg
from matplotlib.font_manager import FontProperties
from matplotlib.typing import ColorType
from numpy.typing import NDArray


class CachingCanvas(FigureCanvasAgg):
    """For a figure whose size does not change. Texts are placed on whole pixels."""

    def get_renderer(self) -> RendererAgg:
        return _renderer(*self.get_width_height(physical=True), self.figure.dpi)


class _CachingRenderer(RendererAgg):
    def draw_text(
        self,
        gc: GraphicsContextBase,
        x: float,
        y: float,
        s: str,
        prop: FontProperties,
        angle: float,
        ismath: Any = False,
        mtext: Any = None,
    ) -> None:
        if ismath or angle not in (0, 90):
            super().draw_text(gc, x, y, s, prop, angle, ismath, mtext)
            return
        pixels, margin = _picture(s, prop.copy(), gc.get_rgb(), self.dpi)
        left, bottom = round(x) - margin, round(self.height - y) - margin
        if angle:
            pixels, left = np.rot90(pixels), round(x) + margin - len(pixels)
        # An image's first row is its lowest.
        self.draw_image(gc, left, bottom, np.ascontiguousarray(pixels[::-1]))


@cache
def _renderer(width: int, height: int, dpi: float) -> RendererAgg:
    return _CachingRenderer(width, height, dpi)


@lru_cache(maxsize=500)
def _picture(
    text: str, font: FontProperties, colour: ColorType, dpi: float
) -> tuple[NDArray[np.uint8], int]:
    """The text's RGBA pixels, and how far its baseline's start is from their left and bottom."""
    width, height, _ = _renderer(1, 1, dpi).get_text_width_height_descent(text, font, False)
    margin = math.ceil(font.get_size_in_points() * dpi / 72 / 2)
    scratch = RendererAgg(math.ceil(width) + 2 * margin, math.ceil(height) + 3 * margin, dpi)
    pen = scratch.new_gc()
    pen.set_foreground(colour)
    scratch.draw_text(pen, margin, scratch.height - margin, text, font, 0)
    return np.array(scratch.buffer_rgba()), margin
