import csv

import numpy as np
import pytest
from reference import CONFIGS, db, field, unit

import jaxsynth as js
from jaxsynth._analysis.coverage import Coverage
from jaxsynth._problem.aims import aimed
from jaxsynth._problem.problem import Problem

LINE = js.linear_array(12, axis="x")
PENCIL = js.Mask(js.Beam(at=0), js.Sidelobes(guard=15, level_db=-20))
THETA = np.linspace(-90, 90, 3601)


def levels_db(weights, theta=THETA):
    return db(field(LINE.positions, weights, unit(theta)))


def uniform(at, **more):
    """With nbar = 1 a Taylor taper is none, and nothing is compiled."""
    options = {"nbar": 1, "sidelobe_db": -13}
    return js.codebook(
        more.pop("array", LINE),
        more.pop("mask", js.Mask(js.Beam(at=0))),
        at=at,
        method="taylor",
        options=options,
        **more,
    )


@pytest.mark.slow
def test_each_beam_meets_its_own_mask_and_a_miss_is_named():
    aims = [-30, 0, 12.5, 80, 35]
    book = js.codebook(LINE, PENCIL, at=aims)
    assert book.met.tolist() == [True, True, True, False, True]
    assert list(book.violations) == [3]
    assert "Beam 3, at theta = 80.00°" in repr(book)
    for number in np.flatnonzero(book.met):
        levels, guard = levels_db(book.weights[number]), 15 / np.cos(np.radians(aims[number]))
        assert levels_db(book.weights[number], aims[number]) > levels.max() - 0.05
        assert levels[abs(THETA - aims[number]) >= guard].max() < levels.max() - 19.95
    # Dolph's taper has 10.64 dBi, and no design for this mask has much more or less.
    assert book.figures["directivity_dbi"][1] == pytest.approx(10.64, abs=0.08)


def test_orthogonal_beams_cross_at_the_closed_forms_level():
    book = uniform(np.degrees(np.arcsin(np.arange(-2, 3) / 6)))
    crossover = -db(12 * np.sin(np.pi / 24))
    expected = {"crossover_db": crossover, "least_gain_dbi": db(12) / 2 + crossover}
    assert book.coverage == pytest.approx(expected, abs=0.01)


def test_the_widest_gap_among_very_many_beams_sets_the_crossover():
    view = uniform([0, 10])._coverage.view
    sines = np.r_[np.linspace(-0.6, 0.1, 3000), np.linspace(0.1 + 1 / 6, 0.6, 2000)]
    weights = np.exp(-2j * np.pi * np.outer(sines, view.array.positions[:, 0]))
    dips = Coverage(view, np.degrees(np.arcsin(sines))[:, None], weights).dips()
    level, place = dips["crossover"]
    assert level == pytest.approx(-db(12 * np.sin(np.pi / 24)), abs=0.01)
    assert np.sin(np.radians(place)) == pytest.approx(0.1 + 1 / 12, abs=1e-3)


def test_a_grid_runs_with_u_fastest_and_names_what_is_out_of_sight():
    grid = {"v": [0, 0.25], "u": {"start": 0, "stop": 1, "count": 5}}
    panel = js.rectangular_array(8, element=js.Isotropic(passive=False))
    book = uniform(grid, array=panel, mask=js.Mask(js.Beam(at=(0, 0))))
    assert book.at[[1, 5]].tolist() == [[0.25, 0], [0, 0.25]]
    assert list(book.violations) == [9]
    assert not book.weights[9].any()
    assert book.coverage["crossover_db"] == pytest.approx(-2 * db(8 * np.sin(np.pi / 16)), abs=0.02)
    assert book.design(6).report.figures["gain_dbi"] == pytest.approx(db(8), abs=0.01)


def test_spans_follow_the_beam_in_sines():
    mask = js.Mask(js.Beam(at=0), js.Sidelobes((-90, -12), -13), js.Sidelobes((12, 90), -13))
    lower, upper = uniform([30], mask=mask).design(0).mask.sidelobes
    edges = np.degrees(np.arcsin(0.5 + np.sin(np.radians([-12, 12]))))
    assert (*lower.span, *upper.span) == pytest.approx((-90, *edges, 90))


def test_a_ceilings_far_end_stays_to_catch_a_grating_lobe():
    mask = js.Mask(js.Beam(at=0), js.Sidelobes((-80, -10), -12), js.Sidelobes((10, 80), -12))
    book = uniform([0, 30], array=js.linear_array(16, spacing=0.7, axis="x"), mask=mask)
    assert book.met.tolist() == [True, False]
    assert book.figures["sidelobe_db"][1] == pytest.approx(0, abs=0.01)


def spans_at(at, *regions, array=None, **keys):
    mask = js.Mask(js.Beam(at=0), *regions, **keys)
    problem = aimed(Problem(array or js.linear_array(16, axis="x"), mask), [at])
    return [own.span for own in (*problem.mask.sidelobes, *problem.mask.fills)]


FLANKS = js.Sidelobes((-90, -12), -20), js.Sidelobes((12, 90), -20)


@pytest.mark.parametrize("at", [-40, 10])
@pytest.mark.parametrize("span", [(65, 80), (55, 90), (18, 30)], ids=str)
@pytest.mark.parametrize(
    "others",
    [(), (js.Sidelobes(guard=12, level_db=-20),), FLANKS],
    ids=["alone", "guard", "flanks"],
)
def test_a_keep_out_stays_at_its_place(at, span, others):
    assert spans_at(at, *others, js.Sidelobes(span, -45))[-1] == span


def test_places_on_both_sides_stay_and_so_does_a_far_fill():
    places = js.Sidelobes((-80, -65), -45), js.Sidelobes((65, 80), -45), js.Fill((40, 50), -20)
    assert spans_at(-20, *places) == [own.span for own in places]
    assert spans_at(30, js.Fill((4, 20), -20))[0][0] == pytest.approx(34.73, abs=0.01)


def test_round_a_ring_the_flanks_turn_and_a_keep_out_stays():
    ring, keep_out = js.arc_array(24, radius=2), js.Sidelobes((60, 80), -45)
    for flanks, turned in (
        ([(20, 340)], [(-160, 160)]),
        ([(-180, -20), (20, 180)], [(0, 160), (-160, 0)]),
    ):
        regions = (js.Sidelobes(span, -10) for span in flanks)
        assert spans_at(180, *regions, keep_out, array=ring, over="phi") == [*turned, (60, 80)]


def test_a_flank_that_is_pushed_off_the_cut_is_not_dropped():
    assert len(spans_at(60, *FLANKS)) == 2
    with pytest.raises(js.InputError, match=r"sidelobes\[1\].*off the cut"):
        spans_at(60, FLANKS[0], js.Sidelobes((12, 90), -30))


@pytest.mark.parametrize("over", ["theta", "uv"])
def test_a_beam_that_lands_on_a_keep_out_is_named(over):
    box = [[0.4, -0.1], [0.6, -0.1], [0.6, 0.1], [0.4, 0.1]]
    home, there, place = (
        (0, 30, {"span": (25, 35)}) if over == "theta" else ((0, 0), (0.5, 0), {"polygon": box})
    )
    mask = js.Mask(js.Beam(at=home), js.Sidelobes(**place, level_db=-10))
    book = uniform([home, there], mask=mask, array=js.rectangular_array(8))
    assert book.met.tolist() == [True, False]
    assert "sidelobes[0] overlaps" in book.violations[1][0]


def test_coverage_does_not_depend_on_where_a_turn_is_cut():
    ring = js.arc_array(12, radius=1, element=js.Cosine())

    def crossover_db(at):
        mask = js.Mask(js.Beam(at=0, pointing=5), over="phi")
        return js.codebook(ring, mask, at=at, method="max_directivity").coverage["crossover_db"]

    whole = np.arange(0, 360, 30)
    for at in ([330, 0, 30], [150, 180, -150], whole):
        assert crossover_db(at) == pytest.approx(crossover_db([-30, 0, 30]), abs=0.01)
    assert crossover_db(whole[:-1]) < crossover_db(whole) - 3


def test_difference_beams_have_no_crossover():
    mask = js.Mask(js.Beam(at=0, difference=True), js.Sidelobes(guard=25, level_db=-15))
    book = js.codebook(LINE, mask, at=[-10, 0, 10], method="bayliss")
    assert book.coverage["crossover_db"] is None
    assert book.plot().get_ylim()[1] > book.figures["gain_dbi"].max()


def test_a_run_that_is_stopped_goes_on_where_it_was(tmp_path):
    seen = []

    def stop(stage, share):
        seen.append(stage)
        if len(seen) == 3:
            raise KeyboardInterrupt

    aims = np.linspace(-40, 40, 5)
    with pytest.raises(KeyboardInterrupt):
        uniform(aims, resume=tmp_path, progress=stop)
    book = uniform(aims, resume=tmp_path, progress=stop)
    assert seen[3:] == ["4 of 5 beams", "5 of 5 beams"]
    assert book.weights == pytest.approx(uniform(aims).weights)
    uniform(aims, resume=tmp_path, progress=stop, array=js.linear_array(12, axis="x", spacing=0.4))
    assert seen[5] == "1 of 5 beams"


def test_a_run_starts_afresh_when_it_is_given_more_seconds(tmp_path):
    for seconds in (1, 2):
        seen, text = [], "[array]\nkind = 'linear'\ncount = 8\n[[mask.beam]]\nat = 90\n"
        text += f"[codebook]\nat = [80]\n[solve]\nmethod = 'max_directivity'\nseconds = {seconds}"
        (tmp_path / "spec.toml").write_text(text)
        spec = js.load_spec(tmp_path / "spec.toml")
        js.codebook(spec, resume=tmp_path / "out", progress=lambda *own, s=seen: s.append(own))
        assert seen


def test_the_command_writes_tables_that_reopen(cli, tmp_path):
    (tmp_path / "s.toml").write_text(
        '[array]\nkind = "linear"\ncount = 8\n[[mask.beam]]\nat = 90\n'
        "[[mask.nulls]]\nat = 60\nlevel_db = -3\n[excitation]\ntime_delay = true\n"
        "delay_step = 0.25\n[codebook]\ntheta = [90, 60, 100]\n"
    )
    status, printed = cli("codebook", "s.toml", "--out", "o", "--method", "max_directivity")
    assert status == 3
    assert "Beam 1" in printed
    with (tmp_path / "o" / "codebook.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert ",".join(rows[0]).startswith("beam,element,x,y,z,re,im,amplitude,phase_deg,delay_code")
    assert {row["beam"] for row in rows} == {"0", "2"}
    with (tmp_path / "o" / "beams.csv").open(newline="") as file:
        assert [row["met"] for row in csv.DictReader(file)] == ["true", "false", "true"]
    result = js.load_result("o")
    assert result.weights[2, 7] == complex(float(rows[-1]["re"]), float(rows[-1]["im"]))
    assert (tmp_path / "o" / "coverage.png").exists()
    assert "holds a codebook" in cli("export", "o", "--format", "npz")[1]
    assert cli("export", "o", "--format", "npz", "--beam", 2)[0] == 0
    assert np.load(tmp_path / "o" / "export-npz.npz")["weights"] == pytest.approx(result.weights[2])
    assert cli("run", "s.toml", "--out", "o", "--method", "max_directivity")[0] == 0
    assert not (tmp_path / "o" / "codebook.csv").exists()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({}, "at is missing"),
        ({"at": {"u": [0], "v": [0]}}, "Give theta"),
        ({"at": [[0, 1]]}, "like the beam's own"),
        ({"at": [0], "method": "positions"}, "changes the array"),
    ],
)
def test_a_bad_codebook_is_refused(given, message):
    with pytest.raises(js.InputError, match=message):
        js.codebook(LINE, PENCIL, **given)


@pytest.mark.slow
def test_121_beams_meet_their_masks_on_their_codes():
    spec = js.load_spec(CONFIGS / "codebook-121.toml")
    book, axis = js.codebook(spec), np.linspace(-1, 1, 201)
    u, v = (part.ravel() for part in np.meshgrid(axis, axis))
    codes = book.codes
    weights = 10 ** (-codes["attenuation_code"] / 40) * np.exp(
        2j * np.pi * codes["phase_code"] / 64
    )
    levels = db(field(spec.array.positions, weights.T, np.c_[u, v, 0 * u]))
    is_limited = (np.hypot(u[:, None] - book.at[:, 0], v[:, None] - book.at[:, 1]) >= 0.38) & (
        np.hypot(u, v) <= 1
    )[:, None]
    assert book.met.sum() == 121
    assert (levels - levels.max(axis=0))[is_limited].max() < -21.95


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mask", "given"),
    [
        (PENCIL, {"minimize": "sidelobes"}),
        (PENCIL, {"minimize": "dynamic_range"}),
        (PENCIL, {"maximize": "eirp", "excitation": js.Excitation(smoothness=1.4, failed=[0])}),
        (js.Mask(js.Beam(at=0, min_gain_dbi=10), js.Sidelobes(envelope=[[18, 180, 0, 8]])), {}),
        (js.Mask(js.Beam((-12, 12), ripple_db=1.5), js.Sidelobes(guard=14, level_db=-20)), {}),
        (PENCIL, {"band": [0.95, 1.05], "excitation": js.Excitation(time_delay=True)}),
    ],
    ids=["sidelobes", "range", "eirp", "envelope", "flat", "delay"],
)
def test_a_beam_of_a_table_is_as_good_as_one_solved_alone(mask, given):
    book = js.codebook(LINE, mask, at=[-20, 0, 25], **given)
    assert book.met.all()
    own = book.design(2)
    alone = js.synthesize(LINE, own.mask, **given).report.figures
    name, within = {"sidelobes": ("sidelobe_db", 0.3), "dynamic_range": ("dynamic_range", 0.1)}.get(
        given.get("minimize"), ("eirp_dbw" if "maximize" in given else "gain_dbi", 0.2)
    )
    if mask.beams[0].at:
        assert own.report.figures[name] == pytest.approx(alone[name], abs=within)
