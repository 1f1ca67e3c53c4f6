"""Ports, total power, ratios and space feeds, against vector fields that are summed here."""

import csv
import shutil
import subprocess

import numpy as np
import pytest

import jaxsynth as js
from jaxsynth import smooth

THETA = np.linspace(-90, 90, 3601)


def dipole_fields(turns, theta, phi):
    """E-theta and E-phi of level half-wave dipoles a quarter wave over ground: (2, m, ports)."""
    t, p = np.radians(theta)[:, None], np.radians(phi - np.asarray(turns, float))
    along = np.sin(t) * np.cos(p)
    size = np.sinc((1 + along) / 4) * np.sinc((1 - along) / 4) * np.sin(np.pi / 2 * np.cos(t))
    return size * np.array([np.cos(t) * np.cos(p), -np.sin(p) + 0 * t])


def summed(array, turns, weights, theta, phi):
    way = np.cos(np.radians(phi)), np.sin(np.radians(phi))
    delays = np.exp(2j * np.pi * np.outer(np.sin(np.radians(theta)), array.positions[:, :2] @ way))
    return (dipole_fields(turns, theta, phi) * delays) @ weights


def ellipse_db(e_theta, e_phi):
    """From the longest and the shortest real field in a period."""
    phases = np.exp(1j * np.linspace(0, np.pi, 1441))[:, None]
    sizes = np.hypot((phases * e_theta).real, (phases * e_phi).real)
    return 20 * np.log10(sizes.max(axis=0) / sizes.min(axis=0))


def db(power):
    return 10 * np.log10(power)


def values(design):
    return {margin.region: margin.value_db for margin in design.report.margins}


def crossed(count, ports=("x", "y"), named="rhcp"):
    return js.rectangular_array(count, element=js.Dipole(height=0.25)).with_ports(ports, named)


def seeds(count):
    return [pytest.param(seed, marks=[pytest.mark.slow] * (seed > 1)) for seed in range(count)]


@pytest.mark.parametrize("seed", seeds(8))
def test_the_verifier_agrees_with_brute_force_on_two_ports(seed):
    rng = np.random.default_rng(seed)
    first, phi, middle = rng.uniform(0, 90), rng.uniform(0, 180), rng.uniform(-30, 30)
    ports, count = [first, first + rng.uniform(60, 120)], rng.integers(2, 6, 2)
    places = np.c_[rng.uniform(-1.5, 1.5, (count.prod(), 2)), np.zeros(count.prod())]
    element, turns = js.Dipole(height=0.25), np.tile(ports, count.prod())
    bare = js.AntennaArray(places, element=element)
    bare = bare if seed % 2 else js.rectangular_array(tuple(count), element=element)
    array = bare.with_ports(ports, "rhcp")
    aimed = js.steering(js.AntennaArray(array.positions), js.directions(middle, phi))
    weights = np.asarray(aimed) * np.tile([1, -1j], count.prod()) * rng.uniform(0.5, 1, len(turns))
    span, far = (middle - 4, middle + 4), (45, 80)
    fields = {
        own: summed(array, turns, weights, np.linspace(*own, 801), phi) for own in (span, far)
    }
    total = {own: (abs(field) ** 2).sum(axis=0) for own, field in fields.items()}
    right, left = ({k: abs(f[0] + j * f[1]) ** 2 / 2 for k, f in fields.items()} for j in (1j, -1j))

    regions = [js.Sidelobes(far, -3, polarization=own) for own in ("co", "cross", "total")]
    beam = js.Beam(span, ripple_db=9, axial_ratio_db=3, discrimination_db=10)
    found = values(js.verify(array, weights, js.Mask(beam, *regions, over="theta", phi=phi)))
    for number, power in enumerate((right, left, total)):
        wanted = db(power[far].max() / right[span].max())
        assert found[f"sidelobes[{number}]"] == pytest.approx(wanted, abs=0.01)
    assert found["beam[0].axial_ratio_db"] == pytest.approx(
        ellipse_db(*fields[span]).max(), abs=0.02
    )
    assert found["beam[0].discrimination_db"] == pytest.approx(
        db(right[span] / left[span]).min(), abs=0.01
    )
    mask = js.Mask(js.Beam(span, ripple_db=9), js.Sidelobes(far, -3), over="theta", phi=phi)
    found = values(js.verify(array.polarized("total"), weights, mask))
    assert found["beam[0]"] == pytest.approx(np.ptp(db(total[span])), abs=0.01)
    assert found["sidelobes[0]"] == pytest.approx(
        db(total[far].max() / total[span].max()), abs=0.01
    )
    assert smooth.axial_ratio_db(array, weights, js.directions(span[0], phi)) == pytest.approx(
        ellipse_db(*fields[span])[0], abs=0.02
    )


@pytest.mark.parametrize("seed", seeds(6))
def test_the_verifier_agrees_with_brute_force_on_beams_together(seed):
    rng = np.random.default_rng(seed)
    count, centres = rng.integers(8, 20), np.array([-40, -10, 15, 45]) + rng.uniform(-4, 4, 4)
    x, channels = np.arange(count) / 2, [0, 0, 0, 1] if seed % 2 else [0] * 4

    def rows(theta):
        return np.exp(2j * np.pi * np.outer(np.sin(np.radians(theta)), x - x.mean()))

    weights = rows(centres).conj() * rng.uniform(0.3, 1, (4, count))
    limit = {"carrier_to_interference_db": 5}
    masks = [
        js.Mask(
            js.Beam((at - 2, at + 2), **({"ripple_db": 9} if channel else limit)),
            channel=channel,
            **({"shares": "amplifiers"} if k else {}),
        )
        for k, (at, channel) in enumerate(zip(centres, channels, strict=True))
    ]
    array, limits = js.linear_array(count, axis="x"), js.Excitation(element_power=3)
    report = js.verify(array, weights, masks, excitation=limits).report
    for k, own in enumerate(report.simultaneous):
        powers = abs(rows(np.linspace(-2, 2, 801) + centres[k]) @ weights.T) ** 2
        eirp = db(3 * powers[:, k].min() / (abs(weights) ** 2).sum(axis=0).max())
        assert own["least_eirp_dbw"] == pytest.approx(eirp, abs=0.01)
        rivals = (np.array(channels) == channels[k]) & (np.arange(4) != k)
        ratio = db(powers[:, k] / powers[:, rivals].sum(axis=1)).min() if rivals.any() else None
        assert own["carrier_to_interference_db"] == pytest.approx(ratio, abs=0.01)
    powers = abs(weights @ rows(centres).T) ** 2
    found = smooth.carrier_to_interference_db(array, weights, js.directions(centres))
    assert np.asarray(found) == pytest.approx(db(powers / (powers.sum(axis=0) - powers)), abs=0.01)


@pytest.mark.parametrize("sign", [1, -1, 1j])
def test_slant_ports_add_as_powers_at_any_phase(sign):
    """Four elements of 8 dBi, whichever polarisation their two ports make."""
    column = js.rectangular_array((1, 4), spacing=0.8, plane="yz", element=js.Sector(passive=False))
    array, mask = column.with_ports(["+45", "-45"], "total"), js.Mask(js.Beam(at=90))
    figures = js.verify(array, np.tile([1, sign], 4), mask).report.figures
    assert figures["gain_dbi"] == pytest.approx(8 + db(4), abs=0.01)


def test_an_absolute_ceiling_counts_both_polarisations():
    array, found = js.linear_array(4).with_ports(["+45"], "theta"), {}
    for named in (None, "co"):
        mask = js.Mask(js.Beam(at=90), js.Sidelobes((80, 85), eirp_dbw=30, polarization=named))
        found[named] = values(js.verify(array, np.ones(4), mask))["sidelobes[0]"]
    factor = np.exp(1j * np.pi * np.arange(4) * np.cos(np.radians(85))).sum()
    assert found[None] == pytest.approx(db(abs(factor) ** 2), abs=0.01)
    assert found["co"] == pytest.approx(found[None] - db(2), abs=0.01)


@pytest.mark.slow
def test_two_ports_make_a_flat_beam_at_full_power_and_reopen(tmp_path):
    array = js.linear_array(5).with_ports(["+45", "-45"], "total")
    mask, limits = js.Mask(js.Beam((0, 180), ripple_db=2)), js.Excitation(phase_only=True)
    (design := js.synthesize(array, mask, excitation=limits, minimize="ripple")).save(tmp_path)
    with (tmp_path / "excitations.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [(row["element"], row["port"]) for row in rows[:3]] == [
        ("0", "0"),
        ("0", "1"),
        ("1", "0"),
    ]
    weights = np.array([complex(float(row["re"]), float(row["im"])) for row in rows]).reshape(5, 2)
    ripple = np.ptp(db((abs(np.fft.fft(weights, 4096, axis=0)) ** 2).sum(axis=1)))
    assert design.report.figures["ripple_db"] == pytest.approx(ripple, abs=0.005)
    assert ripple < 0.1
    again = js.load_result(tmp_path)
    assert js.verify(again.spec(), again.weights).report.figures["ripple_db"] == pytest.approx(
        ripple, abs=0.005
    )


@pytest.mark.slow
def test_an_axial_ratio_holds_all_along_a_scan():
    array = crossed((8, 1))
    mask = js.Mask(js.Beam(at=0, pointing=4, axial_ratio_db=1.1), over="theta")
    design = js.synthesize(array, mask, scan=[30])
    ratios = []
    for at in np.linspace(0, 30, 31):
        steered = np.exp(-2j * np.pi * array.positions[:, 0] * np.sin(np.radians(at)))
        ratios += [*ellipse_db(*summed(array, [0, 90] * 8, design.weights * steered, [at], 0))]
    assert design.met and max(ratios) < 1.105
    assert design.report.figures["axial_ratio_db"] == pytest.approx(max(ratios), abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("hand", ["rhcp", "lhcp"])
def test_sequential_rotation_makes_linear_elements_circular(hand):
    array = js.rectangular_array((4, 4), element=js.Dipole(height=0.25)).polarized(hand)
    mask = js.Mask(js.Beam(at=(0, 0), pointing=3, axial_ratio_db=3))
    limits = js.Excitation(real=True, symmetric=True, phase_only=True)
    design = js.synthesize(array.sequentially_rotated(), mask, excitation=limits, scan=[(0.3, 0)])
    turns = np.tile([[0, 90], [270, 180]], (2, 2)).ravel()
    e_theta, e_phi = summed(array, turns, design.weights, [0], 0)
    assert design.met
    assert e_phi / e_theta == pytest.approx(-1j if hand == "rhcp" else 1j, abs=1e-6)


@pytest.mark.parametrize("distance", [3, 8])
def test_a_space_fed_surface_counts_its_spillover_and_its_cells_loss(distance):
    """A horn's power is 2(2q + 1) cos^2q θ. Each cell has a quarter of a square wavelength."""
    array = js.rectangular_array((16, 16), element=js.Cosine(0.5, gain_dbi=db(np.pi)))
    far = np.linalg.norm(array.positions - [0, 0, distance], axis=1)
    caught = 10 * (distance / far) ** 5 / (4 * np.pi * far**2) / 4
    lit = js.Illumination(horn=[0, 0, distance], element=js.Cosine(2), loss_db=0.7)
    design = js.verify(array, np.sqrt(caught), js.Mask(js.Beam(at=(0, 0))), illumination=lit)
    figures = design.report.figures
    assert figures["spillover_db"] == pytest.approx(-db(caught.sum()), abs=0.01)
    assert figures["cell_loss_db"] == pytest.approx(0.7, abs=0.01)
    gain = db(np.pi * np.sqrt(caught).sum() ** 2) - 0.7
    assert figures["gain_dbi"] == pytest.approx(gain, abs=0.02)


@pytest.mark.parametrize(
    ("array", "beam", "words"),
    [
        (js.AntennaArray([[0, 0, 0]] * 2 + [[0, 0, 0.5]] * 2), {}, "element.ports"),
        (crossed(2, named="x"), {"axial_ratio_db": 3}, "needs a hand"),
        (crossed(2, named="total"), {"discrimination_db": 20}, "no co-polar"),
        (js.rectangular_array(2, plane="yz").with_ports(["x"], "x"), {}, "stand upright"),
        (js.linear_array(4), {"discrimination_db": 20}, "polarised element"),
        (js.linear_array(4), {"carrier_to_interference_db": 20}, "another beam"),
    ],
)
def test_what_has_no_meaning_is_refused(array, beam, words):
    with pytest.raises(js.InputError, match=words):
        js.verify(array, np.ones(len(array)), js.Mask(js.Beam(at=60, **beam), over="theta"))


def test_a_ceiling_in_dbw_is_refused_where_beams_add():
    def masks(channel):
        regions = js.Beam(at=90), js.Sidelobes((0, 40), eirp_dbw=9)
        return [js.Mask(*regions), js.Mask(*regions, shares="amplifiers", channel=channel)]

    assert js.verify(js.linear_array(4), np.ones((2, 4)), masks(1)).met
    with pytest.raises(js.InputError, match="channel of its own"):
        js.verify(js.linear_array(4), np.ones((2, 4)), masks(0))


def test_an_export_turns_each_port(tmp_path):
    array = crossed(2, ["x"]).sequentially_rotated()
    design = js.verify(array, [1, -1j, 1j, -1], js.Mask(js.Beam(at=(0, 0))))
    design.export(tmp_path / "a.tsv", "cst", frequency=1e10)
    turns = np.loadtxt(tmp_path / "a.tsv")[:, [6, 8]].sum(axis=1)
    assert np.exp(1j * np.radians(turns)) == pytest.approx([1, 1j, -1j, -1])


def test_a_pattern_for_each_polarisation_stands_in_the_elements_frame(tmp_path):
    theta, phi = (own.ravel() for own in np.meshgrid(np.arange(0, 181, 5), np.arange(0, 360, 5)))
    for turn in (0, 90):
        fields = dipole_fields([turn], theta, phi[:, None])[..., 0] * (theta < 90)
        table = np.c_[theta, phi, fields[0], 0 * theta, fields[1], 0 * theta]
        header = "theta,phi,etheta_re,etheta_im,ephi_re,ephi_im"
        np.savetxt(tmp_path / f"{turn}.csv", table, delimiter=",", header=header, comments="")
    panel, towards = js.rectangular_array(2, plane="yz"), js.directions(70, 25)
    weights, panel = np.exp(1j * np.arange(8)), panel.with_ports(["x", "y"])
    one, two = (
        js.pattern(js.read_patterns(panel, own, polarization="rhcp"), weights, towards)
        for own in (tmp_path / "0.csv", [tmp_path / "0.csv", tmp_path / "90.csv"])
    )
    assert abs(one) > 0.05 and two == pytest.approx(one, rel=1e-3)


@pytest.mark.slow
def test_a_lens_and_lossy_states_count_as_a_reflectarray_does():
    cells, mask = js.rectangular_array(4, element=js.Cosine(0.5)), js.Mask(js.Beam(at=(0, 0)))

    def gain(height, size):
        lit = js.Illumination(horn=[0, 0, height], element=js.Cosine(2))
        states = js.Calibration(states=np.tile(size * np.array([1, -1]), (16, 1, 1)))
        limits = js.Excitation(phase_only=True, phase_bits=1)
        design = js.synthesize(cells, mask, excitation=limits, calibration=states, illumination=lit)
        return design.report.figures["gain_dbi"]

    assert gain(-6, 0.8) == pytest.approx(gain(6, 1) + db(0.64), abs=0.01)


def nec(folder, *cards):
    """Three pairs of crossed dipoles over ground, each behind 73 ohms."""
    wires = [
        f"GW {2 * n + k + 1} 11 {0.6 * n - dx} {-dy} {z} {0.6 * n + dx} {dy} {z} 0.001"
        for n in range(3)
        for k, (dx, dy, z) in enumerate([(0.235, 0, 0.24), (0, 0.235, 0.26)])
    ]
    loads = [f"LD 4 {tag} 6 6 73 0" for tag in range(1, 7)]
    deck = ["CE", *wires, "GE 1", "GN 1", "FR 0 1 0 0 299.792458 0", *loads, *cards, "EN", ""]
    (folder / "a.nec").write_text("\n".join(deck))
    subprocess.run(["nec2c", "-ia.nec", "-oa.out"], check=True, cwd=folder)
    return (folder / "a.out").read_text()


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("nec2c"), reason="nec2c is not installed")
def test_nec_confirms_the_gain_and_the_axial_ratio_of_crossed_dipoles(tmp_path):
    nec(tmp_path, *(f"EX 0 {tag} 6 0 1 0\nRP 0 31 120 1000 0 0 3 3" for tag in range(1, 7)))
    ports = js.AntennaArray([[0.6 * (k // 2), 0, 0] for k in range(6)])
    array = js.read_patterns(ports, tmp_path / "a.out", polarization="rhcp")
    mask = js.Mask(js.Beam(at=35, pointing=12, axial_ratio_db=1), over="theta", phi=20)
    design = js.synthesize(array, mask, maximize="gain")
    design.export(tmp_path / "ex.nec", "nec", names=[f"{tag}:6" for tag in range(1, 7)])
    cards = (tmp_path / "ex.nec").read_text().splitlines()
    text = nec(tmp_path, *cards, "RP 0 1 1 1000 35 20 0 0")
    *_, total_db, minor, _, sense = text.split("RADIATION PATTERNS")[1].splitlines()[5].split()[:8]
    watts = float(text.split("INPUT POWER")[1].split()[1])
    available = sum(float(part) ** 2 for card in cards for part in card.split()[5:]) / (8 * 73)
    share = (1 + float(minor)) ** 2 / (2 + 2 * float(minor) ** 2)
    figures = design.report.figures
    assert design.met and sense == "RIGHT"
    assert figures["axial_ratio_db"] == pytest.approx(-2 * db(float(minor)), abs=0.05)
    gain = float(total_db) + db(share * watts / available)
    assert figures["least_gain_dbi"] == pytest.approx(gain, abs=0.05)
