import io
from dataclasses import replace

import matplotlib
import numpy as np
import pytest
from PIL import Image

from hil.core.signal import Signal
from hil.judge import Limit, Reference, follows, stays_above
from hil.report.plot import _figure, plot_png

TIME_S = np.arange(200.0)
LIMIT = Limit(upper=5, lower=5, source=r"$\broken{$")
SOC = Signal("soc_pct", TIME_S, 90 - TIME_S / 10, link_heard_s=TIME_S)
REFERENCE = Reference("soc_pct", TIME_S, SOC.values, "counting")


def lines(panel):
    return {line.get_label(): line.get_xydata() for line in panel.lines}


def test_the_plot_shows_the_curves_the_band_the_worst_point_and_the_load():
    reported = replace(SOC, values=np.where(TIME_S == 120, 99, SOC.values))
    load = Signal("current_a", TIME_S, np.full(200, 7.0))
    reference = replace(REFERENCE, truth=SOC.values + 1, load=load).during([(50, 150)])
    values, error, current = _figure(follows(reported, reference, LIMIT)).axes
    legend = {text.get_text() for text in values.get_legend().get_texts()}
    assert legend == {"reported", "reference", "truth", "tolerance", "worst point", "not judged"}
    assert lines(values)["worst point"].tolist() == [[120, 99]]
    assert lines(error)["worst point"][0] == pytest.approx([120, 20.7])
    assert set(current.lines[0].get_ydata()) == {7}
    band = next(shape for shape in values.collections if shape.get_label() == "tolerance")
    corners = np.concatenate([path.vertices for path in band.get_paths()])
    assert [*corners.min(axis=0), *corners.max(axis=0)] == pytest.approx([50, 70, 150, 90.3])


def test_no_line_is_drawn_across_a_gap():
    sent = (TIME_S <= 100) | (TIME_S >= 106)
    reported = replace(SOC, time_s=TIME_S[sent], values=SOC.values[sent])
    curve = lines(_figure(follows(reported, REFERENCE, LIMIT)).axes[0])["reported"]
    assert set(curve[np.isnan(curve[:, 1]), 0]) == {103}


def test_beyond_the_horizon_is_drawn_at_the_horizon_and_named():
    never = Signal("time_to_limit_s", TIME_S, np.full(200, np.inf))
    reference = Reference("time_to_limit_s", TIME_S, never.values, "m", ceiling=3600)
    panel = _figure(follows(never, reference, LIMIT)).axes[0]
    assert set(lines(panel)["reported"][:, 1]) == {3600}
    assert [text.get_text() for text in panel.texts] == ["not within the hour"]


NOTHING = Signal("soc_pct", TIME_S[:0], TIME_S[:0])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "verdict",
    [
        follows(replace(SOC, name=r"$\x{$ 셀"), replace(REFERENCE, name="$^^$\x1b"), LIMIT),
        follows(replace(SOC, values=np.full(200, np.inf)), REFERENCE, LIMIT),
        follows(NOTHING, replace(REFERENCE, values=np.full(200, np.nan)), LIMIT),
        follows(NOTHING, Reference("r", TIME_S[:0], TIME_S[:0], "m", load=NOTHING), LIMIT),
        stays_above(Signal("cell_v", TIME_S, SOC.values / 30), 2.5, load=SOC),
    ],
    ids=["markup", "infinite", "no values", "no samples", "floor"],
)
def test_awkward_verdicts_are_drawn_whatever_the_users_settings(verdict):
    with matplotlib.rc_context({"text.usetex": True}):
        png = plot_png(verdict)
    assert Image.open(io.BytesIO(png)).size == (1000, 640)
    assert len(png) < 60_000


def test_a_plot_shows_nothing_of_the_one_before():
    def picture(signal):
        return plot_png(follows(signal, REFERENCE, LIMIT))

    first = picture(SOC)
    assert picture(replace(SOC, values=SOC.values * 3 + 40)) != first
    assert picture(SOC) == first
