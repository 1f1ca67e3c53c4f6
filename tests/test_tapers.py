import numpy as np
import pytest
from reference import assert_close, db, field, peaks, unit
from scipy.optimize import linprog
from scipy.signal import firwin, windows

import jaxsynth as js
from jaxsynth import tapers

pytestmark = pytest.mark.filterwarnings("ignore:This window is not suitable")


def lobes(weights):
    """Peak levels from broadside outward, relative to the highest."""
    levels = db(np.fft.rfft(weights, 2**16))
    return peaks(levels) - levels.max()


@pytest.mark.parametrize("count", [2, 9, 20, 301])
def test_dolph_and_taylor_agree_with_scipy(count):
    assert_close(tapers.dolph_chebyshev(count, -35), windows.chebwin(count, 35), 1e-9)
    expected = windows.taylor(count, nbar=5, sll=35)
    assert_close(tapers.taylor(count, -35, nbar=5), expected / expected.max(), 1e-12)


@pytest.mark.parametrize("count", [20, 41])
def test_villeneuve_runs_from_chebyshev_to_the_uniform_zeros(count):
    assert_close(tapers.villeneuve(count, -30, nbar=4, decay=-1), windows.chebwin(count, 30), 1e-10)
    weights = tapers.villeneuve(count, -30, nbar=4)
    assert abs(np.fft.fft(weights)[4 : count // 2]).max() < 1e-10
    assert lobes(weights)[0] == pytest.approx(-30, abs=0.5)
    assert lobes(tapers.villeneuve(count, -30, nbar=4, decay=1))[-1] < lobes(weights)[-1] - 3


@pytest.mark.parametrize("level", [-20, -30, -40])
def test_bayliss_holds_its_level(level):
    weights = tapers.bayliss(200, level, nbar=10)
    assert_close(weights, -weights[::-1], 1e-12)
    np.testing.assert_allclose(lobes(weights)[1:4], level, atol=0.7)


@pytest.mark.parametrize("count", [10, 11, 20])
def test_zolotarev_has_the_steepest_slope_that_a_linear_program_finds(count):
    weights, psi = tapers.zolotarev(count, -25), np.linspace(0, np.pi, 6001)
    half = (np.arange(count) - (count - 1) / 2)[(count + 1) // 2 :]
    basis = np.sin(np.outer(psi, half))
    own = basis @ weights[(count + 1) // 2 :]
    own, edge = own / own.max(), np.flatnonzero(own > own.max() * 10 ** (-25 / 20) * 1.0001)[-1] + 1
    limits = np.where(np.arange(len(psi)) < edge, 1, 10 ** (-25 / 20))
    best = linprog(-half, np.r_[basis, -basis], np.r_[limits, limits], bounds=(None, None)).x
    assert_close(own, basis @ best, 2e-3)
    np.testing.assert_allclose(lobes(weights)[1:], -25, atol=1e-3)


def test_circular_taylor_holds_its_level_in_every_cut():
    array = js.rectangular_array(60, radius=14.8)
    weights = tapers.circular_taylor(array, -30, nbar=5)
    for phi in (0, 30):
        levels = db(field(array.positions, weights, unit(np.linspace(0, 30, 900), phi)))
        assert peaks(levels).max() - levels[0] == pytest.approx(-30, abs=0.5)


def sector(degrees):
    return 1.0 * (abs(degrees - 90) <= 30)


def test_woodward_lawson_passes_through_its_samples():
    cosines = (np.arange(10) - 4.5) / 5
    found = field(
        js.linear_array(10).positions,
        tapers.woodward_lawson(10, lambda a: a / 180),
        unit(np.degrees(np.arccos(cosines))),
    )
    assert_close(found / found[0], np.arccos(cosines) / np.arccos(cosines[0]), 1e-12)


def test_the_fourier_series_of_a_sector_is_a_truncated_sinc():
    expected = firwin(21, 0.5, window="boxcar")
    assert_close(tapers.fourier_series(21, sector), expected / expected.max(), 1e-4)


def test_end_fire_directivity_nears_the_square_of_the_count():
    array = js.linear_array(4, spacing=0.02)
    design = js.verify(array, tapers.max_directivity(array, [0, 0, 1]), js.Mask(js.Beam(at=0)))
    assert design.report.figures["directivity_dbi"] == pytest.approx(10 * np.log10(16), abs=0.02)


def test_a_separable_taper_has_the_product_pattern():
    x, y, vector = [1, 2, 1], [1, 3], unit(40, 25)
    found = field(js.rectangular_array((3, 2)).positions, tapers.separable(x, y), vector)
    parts = [
        field(js.linear_array(len(w), axis=a).positions, w, vector) for w, a in ((x, "x"), (y, "y"))
    ]
    assert found == pytest.approx(parts[0] * parts[1])


@pytest.mark.parametrize(
    "name", ["dolph_chebyshev", "taylor", "villeneuve", "bayliss", "zolotarev"]
)
def test_a_positive_level_is_refused(name):
    with pytest.raises(js.InputError, match="Did you mean -30"):
        getattr(tapers, name)(16, 30)


@pytest.mark.parametrize(
    ("method", "array"),
    [
        ("dolph_chebyshev", js.rectangular_array((16, 20))),
        ("villeneuve", js.rectangular_array(20)),
        ("taylor", js.rectangular_array(20)),
        ("taylor", js.hexagonal_array(10)),
        ("max_directivity", js.hexagonal_array(10)),
    ],
)
def test_tapers_work_from_a_mask(method, array):
    level = -12 if method == "max_directivity" else -26
    mask = js.Mask(js.Beam(at=(0.2, -0.1)), js.Sidelobes(guard=0.25, level_db=level))
    assert js.synthesize(array, mask, method=method).met


@pytest.mark.parametrize("method", ["woodward_lawson", "fourier_series"])
def test_sampling_methods_work_from_a_mask(method):
    mask = js.Mask(js.Beam((100, 130), ripple_db=4), js.Sidelobes(guard=12, level_db=-18))
    assert js.synthesize(js.linear_array(30), mask, method=method).met
