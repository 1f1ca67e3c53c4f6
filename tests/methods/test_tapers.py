import numpy as np
import pytest
from reference import assert_close, db, field, peaks, unit
from scipy.optimize import linprog
from scipy.signal import firwin, windows

import jaxsynth as js
from jaxsynth import tapers


def lobes(weights):
    """Peak levels from broadside outward, relative to the highest."""
    levels = db(np.fft.rfft(weights, 2**16))
    return peaks(levels) - levels.max()


@pytest.mark.filterwarnings("ignore:sidelobe_db is")
@pytest.mark.parametrize("count", [2, 9, 20, 301])
def test_dolph_and_taylor_agree_with_scipy(count):
    assert_close(tapers.dolph_chebyshev(count, -35), windows.chebwin(count, 35), 1e-9)
    expected = windows.taylor(count, nbar=5, sll=35)
    assert_close(tapers.taylor(count, -35, nbar=5), expected / expected.max(), 1e-12)


@pytest.mark.filterwarnings("ignore:nbar was not used")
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


@pytest.mark.filterwarnings("ignore:sidelobe_db is")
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


def highest_sidelobe(weights):
    """Over a period of psi, with the end of the period counted as a peak if it is one."""
    levels = db(np.fft.fft(weights, 2**16))
    inner = levels[1 : 2**15 + 2]
    tops = peaks(inner) if np.allclose(weights, weights[::-1]) else peaks(inner)[1:]
    return tops.max(initial=-np.inf) - levels.max()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("level", [-20, -30, -60])
@pytest.mark.parametrize("name", ["dolph_chebyshev", "villeneuve", "zolotarev"])
@pytest.mark.slow
def test_a_discrete_taper_holds_its_level_on_any_short_line(name, level):
    for count in (3, 4, 5, 6, 7, 8, 9, 12):
        assert highest_sidelobe(getattr(tapers, name)(count, level)) < level + 0.3


@pytest.mark.parametrize("count", [3, 4, 7, 8])
def test_villeneuve_is_chebyshev_on_a_line_with_no_far_sidelobes(count):
    assert_close(tapers.villeneuve(count, -30), windows.chebwin(count, 30), 1e-10)


@pytest.mark.parametrize(
    ("name", "count", "nbar"),
    [
        ("taylor", 7, None),
        ("taylor", 8, None),
        ("taylor", 40, 2),
        ("villeneuve", 40, 2),
        ("bayliss", 9, None),
        ("bayliss", 10, None),
    ],
)
def test_a_taper_that_misses_its_level_names_the_one_that_it_gives(name, count, nbar):
    with pytest.warns(UserWarning, match="sidelobe_db is -30") as caught:
        weights = getattr(tapers, name)(count, -30, nbar=nbar)
    assert f"give {highest_sidelobe(weights):.1f} dB" in str(caught[0].message)
    assert caught[0].filename == __file__


def test_a_small_circular_taylor_names_the_level_that_it_gives():
    array = js.hexagonal_array(3)
    with pytest.warns(UserWarning, match="sidelobe_db is -40") as caught:
        weights = tapers.circular_taylor(array, -40)
    cuts = [
        db(field(array.positions, weights, unit(np.linspace(0, 180, 1801), phi)))
        for phi in range(0, 31, 5)
    ]
    said = float(str(caught[0].message).partition("give ")[2].split()[0])
    assert said == pytest.approx(max(peaks(cut).max() - cut[0] for cut in cuts), abs=0.2)


@pytest.mark.filterwarnings("error")
def test_a_sampled_source_that_holds_its_level_says_nothing():
    tapers.taylor(40, -30)
    tapers.bayliss(41, -30)
    tapers.bayliss(2, -30)
    tapers.circular_taylor(js.rectangular_array(60, radius=14.8), -25)


@pytest.mark.parametrize("method", ["bayliss", "zolotarev"])
def test_a_difference_taper_on_two_elements_is_odd(method):
    mask = js.Mask(js.Beam(at=(0, 0), difference="u"), js.Sidelobes(guard=0.9, level_db=-20))
    design = js.synthesize(js.rectangular_array((2, 8)), mask, method=method)
    assert_close(design.weights[::2], -design.weights[1::2], 1e-12)


def test_bayliss_lowers_its_level_no_further_than_his_fit_goes():
    mask = js.Mask(js.Beam(at=90, difference=True), js.Sidelobes(guard=25, level_db=-44))
    design = js.synthesize(js.linear_array(15), mask, method="bayliss")
    assert -45 <= design.details["sidelobe_db"] <= -44


def test_the_most_directive_lattice_of_patches_is_that_of_the_plain_sum():
    """A hair off its lattice, the array is integrated element by element."""
    array = js.rectangular_array((9, 7), spacing=0.55, element=js.Patch(polarization="x"))
    moved = array.positions.copy()
    moved[0, 0] += 1e-7
    on, off = (
        js.tapers.max_directivity(own, js.directions(20, 30), loading=0.01)
        for own in (array, js.AntennaArray(moved, element=array.element))
    )
    assert on == pytest.approx(off, abs=1e-5)
    with pytest.raises(js.InputError, match="polarization is missing"):
        tapers.max_directivity(js.linear_array(4, element=js.Patch()), js.directions(90))
