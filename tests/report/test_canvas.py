import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from hil.report.canvas import CachingCanvas


def ink(canvas_class, **look):
    """The edges of a text's ink, and how much of each colour it takes from the page."""
    canvas = canvas_class(figure := Figure(figsize=(3, 3), dpi=100))
    figure.text(0.3, 0.2, "Ågy (-10 °C)", **look)
    canvas.draw()
    taken = 255.0 - np.asarray(canvas.buffer_rgba())[:, :, :3]
    rows, columns = np.nonzero(taken.max(axis=2) > 60)
    return [rows.min(), rows.max(), columns.min(), columns.max()], taken.sum(axis=(0, 1))


@pytest.mark.parametrize(
    "look",
    [{}, {"color": "#c81e1e"}, {"weight": "bold", "size": 14}, {"rotation": 90}, {"rotation": 30}],
)
def test_a_text_looks_as_matplotlib_draws_it(look):
    (edges, colours), (plain_edges, plain_colours) = (
        ink(CachingCanvas, **look),
        ink(FigureCanvasAgg, **look),
    )
    assert edges == pytest.approx(plain_edges, abs=1)
    assert colours == pytest.approx(plain_colours, rel=0.03)
