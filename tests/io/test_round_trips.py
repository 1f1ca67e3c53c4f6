"""Random arrays, weights and patterns, saved in many ways, read back the same or are refused."""

import numpy as np
import pytest
from reference import assert_close, db, field, random_weights, unit
from solver_files import FREQUENCY, WRITERS, known_field

import jaxsynth as js

pytestmark = [pytest.mark.usefixtures("double"), pytest.mark.filterwarnings("ignore::UserWarning")]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "cp1251", "gbk"]
# In a wavelength of one metre.
LENGTHS = {"m": 1, "mm": 1e3, "cm": 100, "inches": 1 / 0.0254, "wavelengths": 1}
ONE = js.AntennaArray([[0, 0, 0]])


def save(rng, path, text):
    text = text.replace("\n", rng.choice(["\n", "\r\n"]))
    path.write_bytes(text.encode(rng.choice(ENCODINGS), "replace"))
    return path


def table(rng, columns, shuffle=True):
    """`columns` maps (name, unit) to cells. Units go in the header, near it or in a title."""
    keys = [list(columns)[k] for k in rng.permutation(len(columns))]
    mark, point = [(",", "."), (";", ","), ("\t", "."), (",\t", "."), ("|", ".")][rng.integers(5)]
    names, units = zip(*keys, strict=True)
    style = rng.integers(5)
    if style < 2:
        form = ("{} [{}]", "{}_{}")[style]
        head = [[form.format(name, unit) if unit else name for name, unit in keys]]
    elif style < 4:
        head = [names, [unit or "-" for unit in units]][:: 1 if style == 2 else -1]
    else:
        head = [[f"# {name} in {unit}"] for name, unit in keys if unit] + [names]
    rows = [
        [cell if isinstance(cell, str) else f"{cell:.12g}".replace(".", point) for cell in row]
        for row in zip(*(columns[key] for key in keys), strict=True)
    ]
    rows = [rows[k] for k in rng.permutation(len(rows))] if shuffle else rows
    case = [str, str.upper][rng.integers(2)]
    return "".join(mark.join(row) + "\n" for row in [*(map(case, row) for row in head), *rows])


def angles(rng, name, degrees):
    return {(name, "deg"): degrees} if rng.random() < 0.5 else {(name, "rad"): np.radians(degrees)}


def spec_of(folder, path):
    (folder / "s.toml").write_text(
        f'frequency = "{FREQUENCY} Hz"\narray = {{kind = "file", path = "{path.name}"}}\n'
        'mask.beam = [{at = 0}]\nmask.over = "theta"'
    )
    return js.load_spec(folder / "s.toml")


def same_or_refused(trial, count):
    """A reader that refused everything would pass, so most must be read."""
    refusals = []
    for seed in range(count):
        try:
            trial(np.random.default_rng(seed))
        except js.InputError as error:
            refusals.append(str(error))
    assert len(refusals) <= count / 5, refusals
    assert all(".csv" in refusal for refusal in refusals)


def test_positions_and_weights_come_back(tmp_path):
    def trial(rng):
        count, length = rng.integers(2, 12), rng.choice(list(LENGTHS))
        positions, weights = rng.uniform(-3, 3, (count, 3)), random_weights(rng, count)
        names = [
            f"{rng.choice(['Süd', 'west', 'Луч'], p=[0.1, 0.85, 0.05])}{k}"
            for k in rng.permutation(count)
        ]
        places = {(a, length): c * LENGTHS[length] for a, c in zip("xyz", positions.T, strict=True)}
        numbers = {
            (rng.choice(["element", "Port ID", "n"]), ""): np.arange(count) + rng.integers(2)
        }
        text = table(rng, places | numbers | {("name", ""): names})
        (tmp_path / "p.csv").write_bytes(
            text.encode("utf-8" if "Луч" in text else rng.choice(ENCODINGS[:6]))
        )
        spec = spec_of(tmp_path, tmp_path / "p.csv")
        rows = [spec.names.index(name) for name in names]
        assert_close(spec.array.positions[rows], positions, 1e-9)
        phases, size = angles(rng, "phase", np.angle(weights, deg=True)), abs(weights)
        form = [
            {("re", ""): weights.real, ("im", ""): weights.imag},
            {("I", ""): weights.real, ("Q", ""): weights.imag},
            {("amplitude", "V"): size} | phases,
            {("amplitude", "dB"): db(size)} | phases,
            {("power", "mW"): size**2} | phases,
            {("attenuation", "dB"): -db(size / size.max())} | phases,
        ][rng.integers(6)]
        label = [places, numbers, {("Kennung", ""): names}][rng.integers(3)]
        found = spec.read_weights(save(rng, tmp_path / "w.csv", table(rng, form | label)))
        assert_close(found[rows] / abs(found).max(), weights / size.max(), 1e-9)

    same_or_refused(trial, 200)


def test_pattern_tables_come_back(tmp_path):
    theta, phi = np.mgrid[0:181:15, 0:360:15].reshape(2, -1) * 1.0

    def trial(rng):
        shift, turn = rng.uniform(-0.1, 0.1, 3), 180 * rng.integers(2)
        columns = angles(rng, "theta", theta) | angles(rng, "phi", phi - turn)
        for axis, part in zip(
            ("theta", "phi"), known_field(theta, phi - turn, shift).T, strict=True
        ):
            phases = angles(rng, f"phase_e{axis}", np.angle(part, deg=True))
            columns |= [
                {(f"re_e{axis}", "mV"): 1e3 * part.real, (f"im_e{axis}", "V"): part.imag},
                {(f"mag_e{axis}", "V"): abs(part)} | phases,
                {(f"mag_e{axis}", "dB"): db(part + 1e-12)} | phases,
            ][rng.integers(3)]
        path, at = save(rng, tmp_path / "f.csv", table(rng, columns)), rng.uniform(0, 180, (2, 9))
        found = js.pattern(js.read_patterns(ONE, path, polarization="phi"), [1], unit(*at))
        assert_close(found, known_field(*at, shift)[:, 1], 2e-3)

    same_or_refused(trial, 40)


@pytest.mark.parametrize("suffix", WRITERS)
def test_solver_files_come_back_in_any_encoding(suffix, tmp_path, rng):
    for _ in range(4):
        shift, at = rng.uniform(-0.1, 0.1, 3), rng.uniform(0, 180, (2, 9))
        path = save(rng, tmp_path / f"f.{suffix}", WRITERS[suffix](shift))
        array = js.read_patterns(ONE, path, frequency=FREQUENCY, polarization="phi")
        assert_close(abs(js.pattern(array, [1], unit(*at))), abs(known_field(*at)[:, 1]), 1e-2)


@pytest.mark.parametrize("seed", range(3))
def test_every_export_of_weights_and_positions_comes_back(seed, tmp_path):
    rng = np.random.default_rng(seed)
    positions, normal = rng.uniform(-2, 2, (6, 3)), unit(*rng.uniform(0, 170, (2, 6)))
    codes = rng.integers(0, 16, (2, 6)) * (np.arange(6) > 0)
    weights = 10 ** (-codes[0] / 20) * np.exp(2j * np.pi * codes[1] / 16) * (np.arange(6) != 4)
    array, mask = js.AntennaArray(positions, normal=normal), js.Mask(js.Beam(at=0))
    steps = js.Excitation(phase_bits=4, attenuator_step_db=1)
    design = js.verify(array, weights, mask, excitation=steps)
    design.save(tmp_path / "out")
    spec = js.load_result(tmp_path / "out").spec()
    for name in ("hfss", "hfss-terminal", "cst", "nec", "mat", "npz"):
        ports = [f"{k}:6" for k in range(1, 7)] if name == "nec" or seed else None
        design.export(path := tmp_path / f"{name}.dat", name, frequency=FREQUENCY, names=ports)
        if name in ("cst", "mat", "npz"):
            assert_close((own := spec_of(tmp_path, path)).array.positions, positions, 1e-9)
            assert name != "cst" or np.allclose(own.array.frames, array.frames)
        assert_close((own if name == "cst" else spec).read_weights(path), weights, 1e-9)
    for name in ("excitations.csv", "codes.csv"):
        assert_close(spec.read_weights(tmp_path / "out" / name), weights, 1e-9)


@pytest.mark.parametrize(
    ("mask", "name", "at"),
    [
        ({"over": "theta", "phi": 40}, "pattern", ([-50, 3, 61], 40)),
        ({"over": "phi", "theta": 70}, "pattern", (70, [-100, 5, 178])),
        ({"over": "uv"}, "pattern", ([0, 20, 65], [0, 100, 250])),
        ({"over": "sphere"}, "pattern", ([0, 20, 165], [0, 100, 250])),
        ({"over": "uv"}, "msi", ([0, 11, 20, 15], [0, 0, 90, 270])),
    ],
)
def test_an_exported_pattern_comes_back_as_an_element(mask, name, at, tmp_path):
    array = js.rectangular_array((3, 2))
    weights = np.array([1, 2, 1, 1.5, 3, 1.5]) * np.exp(0.4j * (name == "pattern") * np.arange(6))
    beam = js.Beam(at=0 if len(mask) > 1 else (0, 0))
    path = tmp_path / "a.txt"
    js.verify(array, weights, js.Mask(beam, **mask)).export(path, name, frequency=FREQUENCY)
    found = np.asarray(js.pattern(js.read_patterns(ONE, path), [1], unit(*at)))
    wanted = field(array.positions, weights, unit(*at))
    wanted = wanted if name == "pattern" else abs(wanted)
    assert_close(found / found[0], wanted / wanted[0], 3e-3)
