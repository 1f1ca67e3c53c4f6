import numpy as np
import pytest
from matplotlib.figure import Figure
from reference import line_db

import jaxsynth as js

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
