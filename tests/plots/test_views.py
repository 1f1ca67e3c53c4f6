from itertools import combinations

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from reference import line_db

import jaxsynth as js
from jaxsynth._plots.sheet import review_sheet
from jaxsynth._runtime.compiled import host_numerics

TAPER = js.tapers.dolph_chebyshev(8, -25)
PROJECTIONS = {"plain": None, "polar": "polar", "3d": "3d"}


@pytest.fixture(scope="module")
def line():
    return js.verify(
        js.linear_array(8), TAPER, js.Mask(js.Beam(at=90), js.Sidelobes(guard=25, level_db=-24))
    )


@pytest.fixture(scope="module")
def plane():
    mask = js.Mask(js.Beam(at=(0, 0)), js.Sidelobes(guard=0.5, level_db=-24))
    return js.verify(js.rectangular_array((8, 8)), np.outer(TAPER, TAPER).ravel(), mask)


@pytest.mark.parametrize("design", ["line", "plane"])
@pytest.mark.parametrize("view", PROJECTIONS)
def test_each_view_draws_on_the_axes_given(design, view, request):
    ax = Figure().add_subplot(projection=PROJECTIONS[view])
    assert request.getfixturevalue(design).plot_pattern(view, ax=ax) is ax
    assert ax.has_data()


def test_the_curves_are_the_pattern_and_the_weights(line):
    theta, levels = line.plot_pattern("polar").lines[0].get_data()
    expected = line_db(TAPER, np.degrees(theta))
    shown = levels > -35
    assert levels[shown] == pytest.approx((expected - expected.max())[shown], abs=0.01)
    assert line.plot_weights().lines[0].get_ydata() == pytest.approx(TAPER)


def test_axes_of_the_wrong_kind_are_refused(line):
    with pytest.raises(js.InputError, match="projection='polar'"):
        line.plot_pattern("polar", ax=Figure().add_subplot())


def test_a_notebook_shows_the_verdict_and_the_picture(line):
    page = line._repr_html_()
    assert "Mask met" in page
    assert "image/png;base64,iVBOR" in page


def test_the_pictures_in_dbi_and_dbw_show_those_levels():
    mask = js.Mask(js.Beam(at=(0, 0)), js.Sidelobes(envelope=[[30, 90, 32, 25]]))
    limits = js.Excitation(element_power="20 dBm")
    design = js.verify(
        js.rectangular_array(8), np.outer(TAPER, TAPER).ravel(), mask, excitation=limits
    )
    gain, envelope = design.plot_pattern("envelope").lines[:2]
    assert gain.get_ydata()[0] == pytest.approx(
        20 * np.log10(TAPER.sum() ** 2 / (TAPER @ TAPER)), abs=0.2
    )
    off, limit = envelope.get_data()
    assert limit[abs(off - 60) < 30] == pytest.approx(32 - 25 * np.log10(off[abs(off - 60) < 30]))
    image = design.plot_pattern("contours", unit="dBW").images[0].get_array()
    assert image.max() == pytest.approx(40 * np.log10(TAPER.sum()) - 10, abs=0.05)
    assert design.plot_weights("power").collections[0].get_array().max() == pytest.approx(20)


@pytest.mark.parametrize("spacing", [0.5, 40])
def test_a_saved_sheet_s_labels_fit_and_its_axes_do_not_overlap(spacing):
    """With every entry in the legend, and the widest levels."""
    beam = js.Beam((80, 100), ripple_db=1, min_eirp_dbw=-110)
    limits = js.Sidelobes(guard=20, level_db=-120), js.Nulls(at=30, level_db=-150)
    design = js.verify(js.linear_array(8, spacing=spacing), TAPER, js.Mask(beam, *limits))
    figure = Figure()
    FigureCanvasAgg(figure)
    with host_numerics():
        review_sheet(design._verdict, "check", figure, is_final=True)
    figure.draw_without_rendering()
    boxes = [part.get_tightbbox() for part in (*figure.axes, *figure.texts)]
    assert not isinstance(figure.get_layout_engine(), ConstrainedLayoutEngine)
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())
    assert not any(first.overlaps(second) for first, second in combinations(boxes, 2))
