import jax
import numpy as np
import pytest
from reference import CONFIGS, assert_close, line_db, peaks
from scipy.signal.windows import chebwin

import jaxsynth as js
from jaxsynth._methods.orchard.iteration import level_db
from jaxsynth.linear import contour_series, orchard

COSECANT = js.Beam((100, 140), shape="csc2-cos", horizon=90, ripple_db=1)
FLAT = js.Beam((65, 115), ripple_db=1)
LOBES = [-30] * 4 + [-20] * 6
TABLE_1 = {
    3.0: (
        [0.77, 0.50, 0.38, 0.56, 0.76, 0.63, 0.56, 0.99, 1.04, 0.81, 1.03, 1.47, 1.66,
         1.64, 1.17, 1],
        [177.1, -89.2, -76.0, -88.3, -38.1, 7.7, -5.0, 19.0, 66.8, 94.1, 96.9, 132.2,
         -176.8, -126.1, -76.4, 0],
    ),
    0.2: (
        [1.68, 1.69, 1.45, 0.87, 1.83, 2.74, 3.03, 2.94, 3.13, 3.14, 2.50, 1.86, 1.74,
         1.39, 0.34, 1],
        [-99.9, -3.8, 64.0, -158.3, -48.7, 22.2, 70.5, 105.7, 142.3, -178.0, -141.6,
         -110.8, -80.4, -46.1, 16.9, 0],
    ),
}  # fmt: skip


def figure_4(ripple_db):
    return orchard(
        16,
        COSECANT,
        displaced=4,
        sidelobe_db=LOBES,
        ripple_db=ripple_db,
        contour=contour_series(COSECANT, 6),
    )


def ranges(weights):
    return abs(weights).max(axis=-1) / abs(weights).min(axis=-1)


def circle_db(weights, size=2**16):
    """Once round the circle, from its lowest point."""
    levels = 20 * np.log10(abs(np.fft.fft(weights, size)) + 1e-300)
    return np.roll(levels, -np.argmin(levels)) - levels.max()


@pytest.mark.parametrize("ripple", TABLE_1)
def test_orchard_reproduces_table_1(ripple):
    amplitudes, phases = TABLE_1[ripple]
    rows = figure_4(ripple).all_weights()
    rows = rows / rows[:, -1:]
    row = rows[np.argmin(abs(abs(rows) - amplitudes).max(axis=1))]
    np.testing.assert_allclose(abs(row), amplitudes, atol=0.006)
    np.testing.assert_allclose((np.degrees(np.angle(row)) - phases + 180) % 360, 180, atol=0.11)
    assert ranges(row) == pytest.approx(ranges(rows).min())


@pytest.mark.parametrize(
    ("ripple", "least", "greatest", "mean"),
    [(3, 4.34, 7.36, 5.87), (2, 4.45, 9.74, 6.69), (1, 5.15, 51.1, 13.39), (0.2, 9.27, 55.9, 20.6)],
)
def test_orchard_reproduces_table_2_as_corrected(ripple, least, greatest, mean):
    found = ranges(figure_4(ripple).all_weights())
    assert found.min() == pytest.approx(least, abs=0.006)
    assert found.max() == pytest.approx(greatest, rel=0.006)
    assert found.mean() == pytest.approx(mean, rel=0.003)


def test_the_contour_reproduces_table_3():
    printed = [
        -16.6128 / 2,
        -7.0497,
        0.8690,
        -0.2986,
        0.0593,
        -0.0219,
        0.0052,
        -0.0019,
        0.0005,
        -0.0002,
        0.0001,
    ]
    np.testing.assert_allclose(contour_series(COSECANT, 10), printed, atol=6e-5)
    powers = np.polynomial.chebyshev.cheb2poly(contour_series(COSECANT, 6))[::-1]
    np.testing.assert_allclose(
        powers, [0.1663, -0.3498, 0.2252, -0.7571, 1.3569, -6.2633, -9.1213], atol=1e-4
    )


def test_orchard_reproduces_figures_5_and_6():
    growing = figure_4(np.linspace(0.4, 2, 9))
    assert ranges(growing.weights(growing.best_flips())) == pytest.approx(4.44, abs=0.006)
    lobes = np.array([-30] * 4 + [-20] * 4)
    sizes = abs(orchard(16, FLAT, displaced=6, sidelobe_db=lobes).all_weights())
    printed = [
        0.99,
        1.46,
        1.18,
        1.42,
        1.12,
        2.26,
        2.35,
        1.29,
        1.32,
        2.32,
        2.38,
        1.12,
        1.42,
        1.3,
        1.3,
        1,
    ]
    assert abs(sizes / sizes[:, -1:] - printed).max(axis=1).min() < 0.015
    # With the lobes measured from the middle of the ripple, they lie 0.5 dB further below the peak.
    lower = orchard(16, FLAT, displaced=6, sidelobe_db=lobes - 0.5)
    assert ranges(lower.all_weights()).min() == pytest.approx(2.44, abs=0.006)


@pytest.mark.usefixtures("double")
def test_the_jacobian_is_that_of_eqs_23_and_24(rng):
    psi, a, b = rng.uniform(-3, 3, 7), rng.uniform(0, 0.3, 5), rng.uniform(-3, 3, 5)
    by_a, by_b = jax.jacfwd(level_db, (1, 2))(psi, a, b, np.ones(5))
    apart, m = psi[:, None] - b, 20 / np.log(10)
    d = 1 - 2 * np.exp(a) * np.cos(apart) + np.exp(2 * a)
    assert_close(by_a, m * np.exp(a) * (np.exp(a) - np.cos(apart)) / d, 1e-12)
    assert_close(by_b, -m * np.exp(a) * np.sin(apart) / d, 1e-12)


def test_equal_sidelobes_on_256_elements_are_dolph_chebyshev():
    assert_close(orchard(256, sidelobe_db=-45).weights(), chebwin(256, 45), 1e-8)


def test_each_sidelobe_of_a_steered_pencil_has_its_own_height(rng):
    heights = rng.uniform(-50, -15, 14)
    weights = orchard(16, js.Beam(at=70), sidelobe_db=heights).weights()
    psi = np.pi * np.cos(np.radians(70)) + np.linspace(0, 2 * np.pi, 2**16)
    levels = 20 * np.log10(abs(np.polyval(weights[::-1], np.exp(1j * psi))))
    np.testing.assert_allclose(peaks(levels) - levels[0], heights, atol=1e-3)


@pytest.mark.parametrize("pairing", ["real", "symmetric"])
def test_pairings_of_a_flat_top_keep_the_pattern(pairing):
    roots, theta = orchard(16, FLAT, displaced=6, sidelobe_db=-25), np.linspace(0, 180, 721)
    weights = roots.weights(roots.best_flips(pairing=pairing))
    assert_close(weights, weights.real if pairing == "real" else weights[::-1], 1e-8)
    assert_close(
        10 ** (line_db(weights, theta) / 20), 10 ** (line_db(roots.weights(), theta) / 20), 1e-9
    )


def test_paired_roots_give_symmetric_amplitudes_and_the_same_ripple():
    weights = orchard(16, FLAT, displaced=3, sidelobe_db=-25, paired=True).weights()
    assert_close(weights, weights.real[::-1], 1e-8)
    levels = circle_db(weights)
    np.testing.assert_allclose(np.sort(peaks(levels)), [-25] * 8 + [0] * 4, atol=1e-3)
    np.testing.assert_allclose(np.sort(peaks(-levels))[:3], 1, atol=1e-3)


@pytest.mark.slow
def test_the_search_beyond_2_to_the_20_beats_random_choices(rng):
    roots = orchard(48, FLAT, displaced=22, sidelobe_db=-25)
    tried = [ranges(roots.weights(flips)) for flips in rng.random((300, 22)) < 0.5]
    assert ranges(roots.weights(roots.best_flips())) < 0.8 * min(tried)


@pytest.mark.slow
@pytest.mark.usefixtures("double")
def test_the_iteration_maps_over_specifications():
    ripples = np.array([3, 1, 0.2])
    rows = jax.jit(jax.vmap(lambda ripple: figure_4(ripple).weights()))(ripples)
    assert_close(rows, [figure_4(ripple).weights() for ripple in ripples], 1e-8)


def test_a_failure_says_what_to_change():
    step = js.Beam((100, 140), shape=[[100, 0], [110, 0], [110.1, -25], [140, 0]], ripple_db=0.01)
    with pytest.raises(js.InputError, match="displaced roots"):
        orchard(16, step, displaced=4, sidelobe_db=-20)
    with pytest.raises(js.InputError, match="Did you mean -20"):
        orchard(16, sidelobe_db=20)


def test_the_method_finds_the_papers_design_from_the_mask():
    design = js.synthesize(js.load_spec(CONFIGS / "cosecant-16.toml"), method="orchard")
    assert design.met
    assert design.report.figures["dynamic_range"] == pytest.approx(5.15, abs=0.01)
    np.testing.assert_allclose(design.details["sidelobe_db"], LOBES, atol=0.02)


@pytest.mark.parametrize(
    "limits", [{}, {"real": True}, {"symmetric": True}, {"symmetric": "conjugate"}]
)
def test_the_method_keeps_each_symmetry(limits):
    mask = js.Mask(js.Beam((72, 108), ripple_db=1), js.Sidelobes(guard=14, level_db=-22))
    design = js.synthesize(
        js.linear_array(16), mask, method="orchard", excitation=js.Excitation(**limits)
    )
    assert design.met


def test_the_roots_plot_shows_every_root():
    lines = figure_4(1).plot().get_lines()
    assert [len(line.get_xdata()) for line in lines[1:]] == [11, 4, 4]


@pytest.mark.slow
@pytest.mark.long
def test_orchard_converges_on_98_percent_of_random_specifications():
    rng, good = np.random.default_rng(1), 0
    for _ in range(200):
        count = int(np.exp(rng.uniform(np.log(8), np.log(129))))
        displaced = int(rng.integers(0, count // 3 + 1))
        start = rng.uniform(94, 105)
        stop = np.degrees(
            np.arccos(max(np.cos(np.radians(start)) - 2 * (displaced + 0.7) / count, -0.96))
        )
        shape = rng.choice(["flat", "csc2", "csc2-cos"])
        beam = js.Beam(
            (start, stop),
            shape=str(shape),
            horizon=None if shape == "flat" else 90,
            ripple_db=rng.uniform(0.2, 3),
        )
        heights = rng.uniform(-40, -25) + rng.uniform(-5, 5, count - 2 - displaced)
        try:
            roots = orchard(count, beam, displaced=displaced, sidelobe_db=heights)
        except js.InputError:
            continue
        found = peaks(circle_db(roots.weights()))
        good += abs(found[:, None] - heights).min(axis=0).max() < 0.01
    print(f"{good} of 200 converged")
    assert good >= 196
