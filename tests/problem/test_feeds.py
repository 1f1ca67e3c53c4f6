"""Layers of control, against sums written here."""

import csv

import numpy as np
import pytest

import jaxsynth as js

X = (np.arange(24) - 11.5) / 2
LINE = js.linear_array(24, axis="x")
THETA = np.linspace(-90, 90, 7201)
ROWS = np.exp(2j * np.pi * np.outer(np.sin(np.radians(THETA)), X))
OVERLAPPED = np.cos(
    np.pi * np.clip((np.arange(24)[:, None] - 2 * np.arange(12) - 0.5) / 5, -0.5, 0.5)
)


def pencil(at=0, guard=10, level_db=-20, **keys):
    return js.Mask(js.Beam(at=at), js.Sidelobes(guard=guard, level_db=level_db), **keys)


def difference(at=0, guard=15, level_db=-15, **keys):
    beam = js.Beam(at=at, difference=True)
    return js.Mask(beam, js.Sidelobes(guard=guard, level_db=level_db), **keys)


def sidelobe_db(field, at, guard):
    return 20 * np.log10(abs(field)[abs(THETA - at) >= guard].max() / abs(field).max())


def steered(degrees, places=X):
    return np.exp(-2j * np.pi * places * np.sin(np.radians(degrees)))


def table(path):
    with path.open() as file:
        return [{name: float(cell) for name, cell in row.items()} for row in csv.DictReader(file)]


def test_elements_steer_without_the_grating_lobes_of_their_subarrays():
    taper = np.repeat([0.5, 0.8, 1, 1, 0.8, 0.5], 4)
    for steering, places in (("element", X), ("subarray", np.repeat(X.reshape(6, 4).mean(1), 4))):
        limits = js.Excitation(subarray_size=4, steering=steering)
        mask = js.Mask(js.Beam(at=0, pointing=2), js.Sidelobes(span=(-90, -12), level_db=-3))
        design = js.verify(LINE, taper, mask, excitation=limits, scan=js.Scan([8], between=False))
        fields = [abs(ROWS @ (taper * steered(at, places))) for at in (0, 8)]
        worst = max(20 * np.log10(own[THETA <= -12].max() / own.max()) for own in fields)
        assert design.report.figures["sidelobe_db"] == pytest.approx(worst, abs=0.01)


@pytest.mark.parametrize("between", [True, False])
def test_a_shared_phase_shifter_leaves_each_element_its_own_delay(between):
    taper, scan = np.repeat([0.5, 0.8, 1, 1, 0.8, 0.5], 4), js.Scan([40], between=between)
    limits = js.Excitation(subarray_size=4, time_delay=True, delay_subarray_size=1)
    mask = js.Mask(js.Beam(at=0), js.Sidelobes(span=(-90, -12), level_db=-15))
    design = js.verify(LINE, taper, mask, excitation=limits, scan=scan)
    fields = abs(ROWS @ (taper * steered(np.linspace(0, 40, 161 if between else 2)[:, None])).T)
    worst = 20 * np.log10(fields[THETA <= -12].max() / taper.sum())
    assert design.report.figures["sidelobe_db"] == pytest.approx(worst, abs=0.02)


def test_the_hardest_driven_subarray_sets_the_eirp():
    labels, weights = [0] * 4 + [1] * 12 + [2] * 8, np.repeat([1, 0.5, 0.75], [4, 12, 8])
    limits = js.Excitation(subarrays=labels, amplifiers="subarray", element_power=2)
    figures = js.verify(LINE, weights, pencil(), excitation=limits).report.figures
    assert figures["eirp_dbw"] == pytest.approx(10 * np.log10(2 * 16**2 / 4.5), abs=1e-3)
    assert figures["power_use"] == pytest.approx((4 + 3 + 4.5) / 3 / 4.5)


def test_the_monopulse_ratio_of_equal_weights_is_a_tangent():
    """The halves' centres are 6 wavelengths apart, so it is tan(6 π sin θ)."""
    masks = [pencil(level_db=-10), difference(level_db=-8, shares="weights")]
    design = js.verify(LINE, [np.ones(24), -np.sign(X)], masks)
    assert design.met
    assert design.report.figures["monopulse_slope"] == pytest.approx(np.radians(6 * np.pi), 1e-3)
    reach = np.degrees(np.arcsin(1 / 12))
    assert design.report.figures["monopulse_range_deg"] == pytest.approx(reach, abs=0.02)
    assert len(design.plot_monopulse().lines) == 2


@pytest.mark.parametrize(
    ("shares", "limits", "fault"),
    [
        ("weights", {}, "mask[1].shares"),
        ("subarrays", {"subarray_size": 4}, "subarrays"),
        ("nothing", {"matrix": OVERLAPPED}, "matrix"),
        ("nothing", {"network": "designed", "subarray_size": 4}, "network"),
    ],
)
def test_weights_that_the_feed_cannot_make_are_not_met(shares, limits, fault):
    masks = [pencil(level_db=-10), difference(level_db=-8, shares=shares)]
    design = js.verify(LINE, [np.ones(24), X / 6], masks, excitation=js.Excitation(**limits))
    assert not design.met and any(fault in line for line in design.report.violations)


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"mask": [pencil(), difference(shares="subarrays")]}, "there are none"),
        ({"mask": pencil(shares="weights")}, "share with the first"),
        ({"excitation": js.Excitation(matrix=OVERLAPPED, phase_bits=4)}, "single settings"),
        ({"excitation": js.Excitation(matrix=OVERLAPPED), "scan": [9]}, "cannot steer"),
        ({"excitation": js.Excitation(subarray_size=5, network=[1, 1j])}, "one size"),
        ({"excitation": js.Excitation(steering="element"), "method": "taylor"}, "Use 'auto'"),
        ({"transmit": js.Transmit(np.ones(24)), "scan": [9]}, "between = false"),
        ({"transmit": js.Transmit(np.ones(7))}, "each of 24"),
    ],
)
def test_what_cannot_be_combined_is_refused_with_the_reason(keys, reason):
    with pytest.raises(js.InputError, match=reason):
        js.synthesize(LINE, **{"mask": pencil()} | keys)


def test_a_two_way_mask_is_on_the_product_of_two_arrays_patterns():
    sparse, taper = js.linear_array(7, spacing=0.9, axis="x"), np.hanning(26)[1:-1]
    side = js.Transmit(steered(10, sparse.positions[:, 0]), sparse)
    design = js.verify(LINE, taper * steered(10), pencil(10, 14), transmit=side)
    sent = steered(-THETA[:, None], sparse.positions[:, 0]) @ side.weights
    product = sent * (ROWS @ (taper * steered(10)))
    figures = design.report.figures
    assert figures["sidelobe_db"] == pytest.approx(sidelobe_db(product, 10, 14), abs=0.01)
    assert figures["directivity_dbi"] == pytest.approx(
        10 * np.log10(taper.sum() ** 2 / (taper @ taper))
    )


def test_a_circle_is_held_all_round_and_no_further():
    panel, turn = js.rectangular_array(6), np.linspace(0, 2 * np.pi, 2000)
    mask = js.Mask(js.Beam(at=(0, 0)), js.Sidelobes(circle=(0.3, 0.4, 0.27), level_db=-3))
    rim = np.c_[0.3 + 0.27 * np.cos(turn), 0.4 + 0.27 * np.sin(turn)]
    level = 20 * np.log10(abs(np.exp(2j * np.pi * rim @ panel.positions[:, :2].T).mean(1)).max())
    assert 0 <= js.verify(panel, np.ones(36), mask).report.figures["sidelobe_db"] - level < 0.01


FEEDS = {
    "steering": ([pencil(20)], {"subarray_size": 3, "steering": "element", "phase_bits": 5}),
    "pre-tilt": ([pencil(6)], {"subarray_size": 2, "network": [1, 0.9 * np.exp(-0.33j)]}),
    "designed": ([pencil(12)], {"subarray_size": 4, "network": "designed"}),
    "matrix": ([pencil(5)], {"matrix": OVERLAPPED}),
    "hybrid": ([pencil(10), difference(10, shares="weights")], {}),
    "subarrays": ([pencil(), difference(level_db=-18, shares="subarrays")], {"subarray_size": 4}),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", FEEDS)
def test_the_tables_alone_give_weights_that_meet_the_mask(name, tmp_path):
    masks, limits = FEEDS[name]
    js.synthesize(LINE, masks, excitation=js.Excitation(**limits)).save(tmp_path)
    channels = {
        (r["mask"], r["channel"]): r["re"] + 1j * r["im"] for r in table(tmp_path / "channels.csv")
    }
    weights, paths = np.zeros((len(masks), 24), complex), np.zeros((len(masks), 24, 24), complex)
    for row in table(tmp_path / "network.csv"):
        mask, element, channel = (int(row[key]) for key in ("mask", "element", "channel"))
        paths[mask, element, channel] = row["re"] + 1j * row["im"]
        weights[mask, element] += paths[mask, element, channel] * channels[mask, channel]
    result = js.load_result(tmp_path)
    assert weights == pytest.approx(result.weights, abs=1e-6)
    assert js.verify(result.spec(), weights).met
    for own, mask in zip(weights, masks, strict=True):
        region = mask.sidelobes[0]
        assert sidelobe_db(ROWS @ own, mask.beams[0].at[0], region.guard) < region.level_db + 0.005
    each = paths.sum(axis=2)
    assert {
        "steering": lambda: np.allclose(each**32, each[0, 0] ** 32),
        "pre-tilt": lambda: np.allclose(each.reshape(12, 2) / each[0, 0], limits["network"]),
        "designed": lambda: np.allclose(each.reshape(6, 4), each[0, :4]),
        "matrix": lambda: np.allclose(paths[0, :, :12], OVERLAPPED),
        "hybrid": lambda: np.allclose(weights[1], weights[0] * np.sign(X)),
        "subarrays": lambda: np.allclose(each[1] / each[1, 0], each[0] / each[0, 0]),
    }[name]()


@pytest.mark.slow
def test_both_sides_are_designed_from_a_spec_and_reopen(cli, tmp_path):
    (tmp_path / "radar.toml").write_text(
        'array = {kind = "linear", count = 24, axis = "x"}\n'
        "mask = {beam = [{at = 0}], sidelobes = [{guard = 8, level_db = -48}]}\n"
        "excitation = {dynamic_range = 2}\ntransmit.excitation = {dynamic_range = 2}\n"
    )
    assert cli("run", "radar.toml", "--out", "both")[0] == 0
    result = js.load_result("both")
    sent = np.array([row["re"] + 1j * row["im"] for row in table(tmp_path / "both/transmit.csv")])
    assert sidelobe_db((ROWS @ sent) * (ROWS @ result.weights), 0, 8) < -47.995
    assert min(abs(sent).min(), abs(result.weights).min()) > 0.4999
    assert js.verify(result.spec(), result.weights).met
    status, printed = cli("check", "radar.toml", "both/excitations.csv")
    assert status == 2 and "transmit.weights" in printed
    given = "--set", "transmit.weights=both/transmit.csv"
    assert cli("check", "radar.toml", "both/excitations.csv", *given)[0] == 0


@pytest.mark.parametrize(
    "text",
    ["1,0\n0.5,0.5j\n0,1\n", "element,channel,re,im\n0,a,1,0\n1,a,.5,0\n1,b,0,.5\n2,b,1,0\n"],
)
def test_a_matrix_reads_as_columns_or_as_entries(text, tmp_path):
    (tmp_path / "b.csv").write_text(text)
    (tmp_path / "spec.toml").write_text(
        'array = {kind = "linear", count = 3}\nmask.beam = [{at = 90}]\nexcitation.matrix = "b.csv"'
    )
    found = js.load_spec(tmp_path / "spec.toml").excitation.matrix
    assert found.tolist() == [[1, 0], [0.5, 0.5j], [0, 1]]
