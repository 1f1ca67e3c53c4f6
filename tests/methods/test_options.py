"""Every option and argument changes the design, or is declined with the reason."""

import re
from functools import partial

import jax
import numpy as np
import pytest
from reference import CONFIGS, assert_close, db, field, unit
from scipy.signal import windows

import jaxsynth as js
from jaxsynth import linear, planar, tapers
from jaxsynth._methods.table import METHODS
from jaxsynth._runtime.compiled import compiled

# A method reports in its notes, and never in a warning.
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def masked(beam, guard, level_db=-20):
    return js.Mask(beam, js.Sidelobes(guard=guard, level_db=level_db))


LINE, SQUARE = js.linear_array(16), js.rectangular_array(13)
PENCIL = masked(js.Beam(at=90), 15, -25)
MONOPULSE = js.Beam(at=90, difference=True)
PROBLEMS = {
    "pencil": (LINE, PENCIL),
    "short": (js.linear_array(6), PENCIL),
    "dense": (js.linear_array(8, spacing=0.3), PENCIL),
    "oblong": (js.rectangular_array((9, 17)), masked(js.Beam(at=(0, 0)), 0.5)),
    "patch": (js.rectangular_array(4), masked(js.Beam(at=(0.2, 0.3), pointing=9), 0.6, -5)),
    "pair": (js.linear_array(2), PENCIL),
    "sloped": (
        LINE,
        js.Mask(js.Beam(at=90), js.Sidelobes((0, 80), (-40, -25)), js.Sidelobes((100, 180), -25)),
    ),
    "flat": (LINE, masked(js.Beam((70, 110), ripple_db=1), 12, -25)),
    "cosecant": (LINE, masked(js.Beam((100, 135), shape="csc2", horizon=88, ripple_db=2), 12)),
    "trapping": (js.load_spec(CONFIGS / "botha-case-study.toml"),),
    "monopulse": (LINE, masked(MONOPULSE, 20)),
    "footprint": (
        SQUARE,
        masked(js.Beam(polygon=[(-0.2, -0.2), (0.2, -0.2), (0, 0.2)], ripple_db=2), 0.35),
    ),
    "difference": (SQUARE, masked(js.Beam(at=(0, 0), difference="u"), 0.4)),
}
SECTOR, WIDTHS = {"sector": (70, 110)}, {"beamwidths": (20, 40)}
NULLS, BAKLANOV = {"nulls": [(40, 50)]}, {"preset": "baklanov"}
CROSS, GENETIC = [[-0.4, 0.5], [0.5, 0.4]], {"start": "genetic"}
ONE = {"starts": 1}
SOLVED = {}

# A method, a problem, the settings to hold, and the options that then each change the weights.
USED = [
    ("eigenfilter", "pencil", {}, SECTOR | WIDTHS),
    ("eigenfilter", "cosecant", {}, {"iterations": 1}),
    ("eigenfilter", "pencil", SECTOR, {"beam_weight": 9, "sidelobe_weight": 9, "reference": 80}),
    ("eigenfilter", "pencil", SECTOR | NULLS, {"null_weight": 9}),
    ("eigenfilter", "pencil", SECTOR | {"null_weight": 9}, NULLS),
    ("eigenfilter", "pencil", WIDTHS, {"beam_weight": 9, "sidelobe_weight": 9, "reference": 85}),
    ("eigenfilter", "pencil", WIDTHS | {"null_weight": 9}, NULLS),
    ("orchard", "pencil", {}, {"sidelobe_db": -33}),
    ("orchard", "cosecant", {}, {"displaced": 2, "ripple_db": 0.7, "span": (99, 137), "degree": 3}),
    ("topography", "sloped", {}, {"iterations": 0, "weighted": False, "loading": 0.1}),
    ("dolph_chebyshev", "pencil", {}, {"sidelobe_db": -33}),
    ("taylor", "pencil", {}, {"sidelobe_db": -33, "nbar": 6}),
    ("villeneuve", "pencil", {}, {"sidelobe_db": -33, "nbar": 6, "decay": 1}),
    ("bayliss", "monopulse", {}, {"sidelobe_db": -33, "nbar": 7}),
    ("zolotarev", "monopulse", {}, {"sidelobe_db": -33}),
    ("max_directivity", "dense", {}, {"loading": 1}),
    ("transformation", "difference", {}, {"sidelobe_db": -30, "goal": "slope", "prune": 0.1}),
    ("transformation", "footprint", {}, BAKLANOV | {"coefficients": CROSS, "taps": (3, 3)}),
    ("transformation", "footprint", {}, {"most_taps": 9, "prototype_count": 13}),
    ("transformation", "footprint", BAKLANOV, {"displaced": 2, "ripple_db": 1, "sidelobe_db": -18}),
    ("transformation", "footprint", BAKLANOV, {"prune": 0.1}),
    ("transformation", "footprint", BAKLANOV | {"sidelobe_db": -15}, {"tune": 6}),
    ("transformation", "oblong", {"preset": "kim-elliott"}, {"powers": (2, 4)}),
    ("projections", "flat", ONE, {"iterations": 1, "weighted": False, "relax": False}),
    ("projections", "flat", ONE, {"momentum": False}),
    ("projections", "trapping", {"start": "mask"}, {"escapes": 0}),
    ("projections", "flat", ONE, {"sampling": "fixed", "per_lobe": 3, "starts": 4}),
    ("projections", "flat", ONE, {"weight_onset_db": 1, "weight_slope": 1, "weight_peak": 2}),
]
SLOW = [
    ("projections", "flat", GENETIC, {"knots": 3}),
    ("auto", "flat", ONE, {"starts": 4}),
    ("auto", "flat", GENETIC, {"knots": 3}),
    ("gradient", "flat", ONE, {"starts": 4}),
    ("gradient", "pencil", {"minimize": "sidelobes"}, {"iterations": 1}),
    ("gradient", "flat", GENETIC, {"knots": 3}),
    ("thinning", "flat", ONE, {"starts": 4, "tries": 1, "count": 13}),
    ("thinning", "flat", GENETIC, {"knots": 3}),
    ("tiling", "patch", {"tiles": "domino"}, {"tiles": "square", "turn": False}),
    ("tiling", "flat", ONE | {"clusters": 12}, {"clusters": 10, "starts": 4}),
    ("tiling", "flat", GENETIC | {"clusters": 12}, {"knots": 3}),
    (
        "positions",
        "short",
        ONE | {"aperture": 6},
        {"aperture": 2.6, "min_spacing": 1.1},
    ),
    # A short pencil beam has one optimum, which every start finds. Among a few starts, the given
    # layout often wins.
    ("positions", "flat", ONE | {"aperture": 10, "minimize": "sidelobes"}, {"starts": 32}),
]

# The same, for options that each leave the weights as they were.
DECLINED = [
    ("eigenfilter", "pencil", {}, NULLS | {"null_weight": 9, "reference": 70}),
    ("eigenfilter", "pencil", {}, {"beam_weight": 9, "sidelobe_weight": 9}),
    ("eigenfilter", "pencil", SECTOR, WIDTHS | NULLS | {"iterations": 3, "null_weight": 9}),
    ("eigenfilter", "pencil", SECTOR | {"null_weight": 9}, {"nulls": [(60, 80)]}),
    ("eigenfilter", "pencil", SECTOR | {"null_weight": 9}, {"nulls": [(50, 40)]}),
    ("eigenfilter", "pencil", WIDTHS, {"iterations": 3, "null_weight": 9}),
    ("orchard", "pencil", {}, {"ripple_db": 1, "degree": 3, "seed": 1, "precision": "double"}),
    ("orchard", "flat", {}, {"degree": 3, "ripple_db": [], "seed": 1}),
    ("topography", "sloped", {}, {"seed": 1, "precision": "double"}),
    ("taylor", "pair", {}, {"sidelobe_db": -33, "nbar": 3}),
    ("taylor", "pencil", {"nbar": 1}, {"sidelobe_db": -33}),
    ("villeneuve", "short", {"sidelobe_db": -30}, {"nbar": 9, "decay": 1}),
    ("villeneuve", "pencil", {"decay": -1}, {"nbar": 3}),
    ("bayliss", "monopulse", {"nbar": 2}, {"nbar": 1}),
    ("woodward_lawson", "flat", {}, {"seed": 1, "precision": "double"}),
    ("transformation", "difference", {}, BAKLANOV | {"coefficients": CROSS, "taps": (3, 3)}),
    ("transformation", "difference", {}, {"most_taps": 9, "powers": (2, 2), "displaced": 2}),
    ("transformation", "difference", {}, {"prototype_count": 13, "ripple_db": 1}),
    (
        "transformation",
        "footprint",
        BAKLANOV,
        {"coefficients": CROSS, "taps": (5, 5), "most_taps": 9},
    ),
    ("transformation", "footprint", BAKLANOV, {"powers": (2, 2), "goal": "slope"}),
    ("transformation", "footprint", BAKLANOV | {"displaced": 0}, {"ripple_db": 1}),
    ("transformation", "footprint", {"coefficients": CROSS}, {"taps": (5, 5), "most_taps": 9}),
    ("transformation", "footprint", {"taps": (3, 3)}, {"most_taps": 9}),
    ("projections", "flat", ONE, {"knots": 3}),
    ("projections", "flat", ONE | {"weighted": False}, {"weight_onset_db": 1, "weight_slope": 1}),
    ("projections", "flat", ONE | {"weighted": False}, {"weight_peak": 2}),
    ("projections", "flat", ONE | {"weight_peak": 1}, {"weight_onset_db": 1, "weight_slope": 1}),
    ("projections", "flat", {"start": "beams"}, {"seed": 1, "knots": 3}),
    ("projections", "pencil", {}, {"seed": 1, "escapes": 0}),
]


def each(rows, *marks):
    return [
        pytest.param(method, problem, held, {k: v}, id=f"{method}-{problem}-{k}", marks=marks)
        for method, problem, held, changes in rows
        for k, v in changes.items()
    ]


def solved(method, problem, settings):
    if (key := repr((method, problem, settings))) not in SOLVED:
        own = {k: v for k, v in settings.items() if k in ("start", "seed", "precision", "minimize")}
        options = {k: v for k, v in settings.items() if k not in own}
        SOLVED[key] = js.synthesize(*PROBLEMS[problem], method=method, options=options, **own)
    return SOLVED[key]


def declined(design):
    """The last word of each name that the notes decline."""
    found = (re.match(r"(?:\S+\.)?(\w+) was not used: .+, so .+\.$", n) for n in design.notes)
    return {match[1] for match in found if match}


def test_every_option_has_a_case_in_which_it_is_used():
    covered = {(method, name) for method, *_, changes in USED + SLOW for name in changes}
    assert covered == {(m, name) for m, own in METHODS.items() for name in own.options.model_fields}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "problem", "held", "change"), each(USED) + each(SLOW, pytest.mark.long)
)
def test_an_option_that_applies_changes_the_weights(method, problem, held, change):
    before, after = solved(method, problem, held), solved(method, problem, held | change)
    assert abs(after.weights - before.weights).max() > 1e-6
    assert not declined(after)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "problem", "held", "change"), each(DECLINED))
def test_an_option_that_does_not_apply_is_declined(method, problem, held, change):
    before, after = solved(method, problem, held), solved(method, problem, held | change)
    assert_close(after.weights, before.weights, 1e-6)
    assert declined(after) - declined(before) == set(change)


@pytest.mark.parametrize(
    ("method", "problem"),
    [
        ("eigenfilter", "pencil"),
        ("orchard", "pencil"),
        ("villeneuve", "short"),
        ("projections", "pencil"),
        ("transformation", "difference"),
    ],
)
def test_defaults_that_are_spelt_out_draw_no_note(method, problem):
    defaults = METHODS[method].options().model_dump(mode="json", exclude_none=True)
    assert not declined(solved(method, problem, defaults | {"seed": 0, "precision": "single"}))


def test_the_table_of_another_method_is_declined(tmp_path):
    (path := tmp_path / "spec.toml").write_text(
        """
        array = {kind = "linear", count = 16, spacing = 0.5}
        mask = {over = "theta", beam = [{at = 90}], sidelobes = [{guard = 15, level_db = -25}]}
        solve = {method = "taylor", villeneuve = {nbar = 4}, orchard = {degree = 16}}
        """
    )
    assert declined(js.synthesize(js.load_spec(path))) == {"villeneuve"}


@pytest.mark.parametrize(
    ("method", "problem", "held"),
    [
        ("orchard", "pencil", {"minimize": "dynamic_range"}),
        (
            "transformation",
            "footprint",
            BAKLANOV | {"sidelobe_db": -15, "tune": 6, "minimize": "sidelobes"},
        ),
    ],
)
def test_an_objective_that_is_not_pursued_is_named(method, problem, held):
    assert any("does not pursue" in note for note in solved(method, problem, held).notes)


def test_a_prototype_level_out_of_reach_is_named():
    design = solved("transformation", "footprint", BAKLANOV | {"sidelobe_db": -90})
    assert any("sidelobe_db was not reached" in note for note in design.notes)


@pytest.mark.parametrize("span", [(40, 50), (130, 140)])
def test_a_heavy_null_beside_a_sector_is_deep_on_both_sides(span):
    plain, nulled = (
        db(field(LINE.positions, design.weights, unit(np.r_[90, np.linspace(*span, 50)])))
        for design in (
            solved("eigenfilter", "pencil", SECTOR | more)
            for more in ({}, NULLS | {"null_weight": 1e4})
        )
    )
    assert nulled[1:].max() - nulled[0] < plain[1:].max() - plain[0] - 20


def test_bayliss_on_a_grid_gives_nbar_to_the_taylor_line_across():
    design = solved("bayliss", "difference", {"sidelobe_db": -30, "nbar": 7})
    column, expected = abs(design.weights[::13]), windows.taylor(13, nbar=7, sll=30)
    assert_close(column / column.max(), expected / expected.max(), 1e-9)


@pytest.mark.parametrize(("precision", "other"), [("single", "f64|c128"), ("double", "f32|c64")])
def test_projections_hold_no_array_in_the_other_precision(monkeypatch, precision, other):
    programs, call = [], compiled.__call__

    def record(own, *arguments, **keywords):
        if own.function.__name__ == "iterate":
            fixed, given = own.split(keywords)
            traced = jax.make_jaxpr(partial(own.function, **fixed))(*arguments, **given)
            programs.append(str(traced))
        return call(own, *arguments, **keywords)

    monkeypatch.setattr(compiled, "__call__", record)
    design = js.synthesize(
        *PROBLEMS["flat"], method="projections", options=ONE, precision=precision
    )
    assert programs and not any(re.search(rf"({other})\[\d", text) for text in programs)
    assert design.met and design.weights.dtype == np.complex128


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("nbar", lambda: tapers.villeneuve(8, -30, nbar=9)),
        ("nbar", lambda: tapers.villeneuve(20, -30, nbar=4, decay=-1)),
        ("decay", lambda: tapers.villeneuve(4, -30, decay=1)),
        ("nbar", lambda: tapers.bayliss(40, -15, nbar=1)),
        ("ripple_db", lambda: linear.orchard(16, sidelobe_db=-25, ripple_db=1)),
        ("paired", lambda: linear.orchard(16, sidelobe_db=-25, paired=True)),
        ("contour", lambda: linear.orchard(16, sidelobe_db=-25, contour=np.zeros(17))),
        ("beam.difference", lambda: linear.orchard(16, MONOPULSE, sidelobe_db=-25)),
        ("seed", lambda: linear.orchard(16, sidelobe_db=-25).best_flips(seed=1)),
        ("null_weight", lambda: linear.beamwidth_target(20, 40, null_weight=9)),
        ("powers", lambda: planar.preset("baklanov", powers=(2, 2))),
        ("even", lambda: planar.preset("goto", even=True)),
        ("even", lambda: planar.preset("kim-elliott", even=True)),
        ("lattice", lambda: planar.support((9, 5), "hexagon", lattice=(3, 1))),
        ("lattice", lambda: planar.support(5, lattice=(1, 1))),
        ("ripple_db", lambda: planar.flat_top(13, displaced=0, ripple_db=1, sidelobe_db=-20)),
        ("like", lambda: js.topography(LINE, PENCIL, like=LINE)),
    ],
)
def test_a_plain_function_warns_of_an_argument_that_it_does_not_use(name, call):
    with pytest.warns(UserWarning) as caught:
        call()
    assert str(caught[0].message).startswith(f"{name} was not used: ")
    assert caught[0].filename == __file__


def test_topography_warns_of_a_mask_that_it_misses():
    with pytest.warns(UserWarning, match="mask is missed by"):
        js.topography(LINE, masked(js.Beam(at=90), 5, -40), iterations=3)


@pytest.mark.parametrize("method", ["auto", "projections"])
def test_more_starts_than_memory_holds_are_refused(method):
    mask = js.Mask(js.Beam(circle=(0, 0, 0.25), ripple_db=2), js.Sidelobes(guard=0.2, level_db=-20))
    with pytest.raises(js.InputError, match="100,000 starts are too many"):
        js.synthesize(js.rectangular_array(32), mask, method=method, options={"starts": 100_000})
