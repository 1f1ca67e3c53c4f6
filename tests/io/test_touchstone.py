import pickle
import subprocess
import sys

import numpy as np
import pytest

from jaxsynth._io.touchstone import read_touchstone
from jaxsynth._runtime.errors import InputError

FORMS = {
    "RI": lambda z: (z.real, z.imag),
    "MA": lambda z: (abs(z), np.angle(z, deg=True)),
    "DB": lambda z: (20 * np.log10(abs(z)), np.angle(z, deg=True)),
}
TWO = "1 0.1 0 0.2 0 0.3 0 0.4 0\n"
ONE = "# GHz S RI R 50\n" + TWO


def saved(folder, text, name="a.s2p", encoding="utf-8"):
    (folder / name).write_bytes(text.encode(encoding))
    return folder / name


def version_2(data, keywords="[Two-Port Data Order] 12_21", parameter="S"):
    return (
        f"[Version] 2.0\n# GHz {parameter} RI R 50\n[Number of Ports] 2\n{keywords}\n"
        f"[Number of Frequencies] 1\n[Network Data]\n{data}[End]\n"
    )


def test_any_form_of_a_matrix_reads_the_same(tmp_path):
    rng = np.random.default_rng(0)
    for _ in range(120):
        n, form = rng.integers(1, 7), rng.choice(list(FORMS))
        unit, size = [("Hz", 1), ("kHz", 1e3), ("MHZ", 1e6), ("ghz", 1e9)][rng.integers(4)]
        shape = rng.choice(["", "Full", "Upper", "Lower"])
        s = (rng.normal(size=(3, n, n)) + 1j * rng.normal(size=(3, n, n))) / (10 * n)
        s = s + s.mT if shape in ("Upper", "Lower") else s
        lines = ["! 25 °C", "# " + " ".join(rng.permutation([unit, "S", form, "R 75"]))]
        if shape:
            lines = ["[Version] 2.0", *lines, f"[Number of Ports] {n}", f"[Matrix Format] {shape}"]
            lines += ["[Two-Port Data Order] 21_12", "[Network Data]"]
        for hertz, matrix in zip((1e9, 2e9, 3e9), s, strict=True):
            rows = [matrix.T.ravel()] if n == 2 else list(matrix)
            if shape in ("Upper", "Lower"):
                rows = [r[k:] if shape == "Upper" else r[: k + 1] for k, r in enumerate(matrix)]
            texts = ["\t".join(f"{x:.12e}" for z in r for x in FORMS[form](z)) for r in rows]
            lines += [f"{hertz / size} {texts[0]} ! first", *texts[1:], ""]
        text = rng.choice(["\n", "\r\n"]).join([*lines, "[End]" if shape else ""])
        encoding = rng.choice(["utf-8-sig", "utf-16", "cp1252"])
        found = read_touchstone(saved(tmp_path, text, f"a.S{n}P", encoding), 2e9, impedance=75)
        np.testing.assert_allclose(found.s, s, atol=1e-10)
        np.testing.assert_allclose(found.ratios, [0.5, 1, 1.5])


def test_a_two_port_lists_s21_first_unless_it_says_otherwise(tmp_path):
    found = read_touchstone(saved(tmp_path, ONE + "0.5 2 0.3 40 0.2\n"))
    np.testing.assert_allclose(found.s[0], [[0.1, 0.3], [0.2, 0.4]])
    for fact in ("2 ports", "1 GHz", "S-parameters as RI", "50 ohms", "array's own", "noise"):
        assert fact in found.provenance.readings[0].line
    found = read_touchstone(saved(tmp_path, version_2(TWO), "a.ts"))
    np.testing.assert_allclose(found.s[0], [[0.1, 0.2], [0.3, 0.4]])


@pytest.mark.parametrize("kind", ["Z1", "Z2", "Y2"])
def test_z_and_y_give_the_closed_form(tmp_path, kind):
    z, eye = np.array([[73 + 42j, -12 - 30j], [-10 - 25j, 60]]), 50 * np.eye(2)
    matrix = {"Z1": z.T / 50, "Z2": z, "Y2": np.linalg.inv(z)}[kind]
    data = "1 " + " ".join(f"{x.real} {x.imag}" for x in matrix.ravel()) + "\n"
    text = "# GHz Z RI R 50\n" + data if kind == "Z1" else version_2(data, parameter=kind[0])
    found = read_touchstone(saved(tmp_path, text))
    np.testing.assert_allclose(found.s[0], (z - eye) @ np.linalg.inv(z + eye), atol=1e-9)


def test_hfss_impedances_that_are_renormalised_are_read(tmp_path):
    text = ONE + "! Gamma ! 0 20 0 20\n! Port Impedance50 0\n!   50 0\n"
    assert read_touchstone(saved(tmp_path, text)).impedance == 50


@pytest.mark.parametrize("references", [[50, 75], [48 + 3j, 61 - 7j]])
def test_any_reference_is_renormalised(tmp_path, references):
    """HFSS's are travelling waves, each over the root of its port's own impedance."""
    z, eye, text = np.array([[73 + 42j, -12 - 30j], [-12 - 30j, 60]]), np.eye(2), "# GHz S RI\n"
    for ghz in (1, 2):
        own = np.array(references, complex) * (1 + ghz / 10)
        normalised = z / np.sqrt(np.outer(own, own))
        s = (normalised - eye) @ np.linalg.inv(normalised + eye)
        text += f"{ghz} {' '.join(map(str, s.ravel().view(float)))}\n"
        text += f"! Port Impedance {' '.join(map(str, own.view(float)))}\n"
    for given, ohms in ((None, 50), (75, 75)):
        found = read_touchstone(saved(tmp_path, text), 1e9, impedance=given)
        wanted = (z - ohms * eye) @ np.linalg.inv(z + ohms * eye)
        np.testing.assert_allclose(found.s, [wanted] * 2, atol=1e-7)
        assert found.impedance == ohms


def test_minus_infinity_decibels_is_no_coupling(tmp_path):
    found = read_touchstone(saved(tmp_path, "# GHz S DB R 50\n1 -20 0 -inf 0 -inf 0 -20 0\n"))
    np.testing.assert_allclose(found.s[0], 0.1 * np.eye(2))


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (ONE, {"frequency": 2.4}, r"covers 1 GHz, and frequency is 2.4 Hz"),
        (ONE + "2" + TWO[1:], {}, "2 frequencies, 1 to 2 GHz"),
        (ONE + "0.5" + TWO[1:], {}, "do not rise"),
        (ONE.replace("RI", "MA").replace("0.2", "-0.2"), {}, "negative magnitude"),
        (version_2(TWO, "[Mixed-Mode Order] D1,2 C1,2"), {}, "mixed-mode"),
        (version_2(TWO, ""), {}, "Two-Port Data Order"),
        (version_2(TWO)[:-6], {}, "cut short"),
        (ONE + "2 0.1 0 0.2 0\n", {}, "cut short"),
        ("# GHz S RI R 50\n1 0.1 0\n2 0.1 0\n3 0.1 0\n", {}, "Correct its suffix"),
        (ONE.replace(" S ", " Y "), {}, "Y-parameters"),
        (ONE.replace(".", ","), {}, "decimal points"),
    ],
)
def test_a_file_that_does_not_fit_is_refused_with_the_cause(tmp_path, text, options, cause):
    with pytest.raises(InputError, match=cause):
        read_touchstone(saved(tmp_path, text), **options)


@pytest.mark.parametrize("protocol", [0, 2, 5])
def test_a_pickle_is_refused(tmp_path, protocol):
    (tmp_path / "a.s2p").write_bytes(pickle.dumps(np.eye(2), protocol))
    with pytest.raises(InputError, match="pickle|is not text"):
        read_touchstone(tmp_path / "a.s2p")


def test_a_matrix_with_gain_is_refused(tmp_path):
    with pytest.raises(InputError, match="not passive.* 1.96 times"):
        read_touchstone(saved(tmp_path, "# GHz S RI R 50\n1" + " 0.7 0" * 4 + "\n"))


def test_scikit_rf_is_imported_only_to_read():
    code = "import sys, jaxsynth._api, jaxsynth._io.touchstone; assert 'skrf' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    ("text", "line"),
    [("My array\n" + ONE, 1), (ONE.replace("R 50", "R75"), 1), (ONE.replace(".", ","), 2)],
)
def test_the_line_that_is_not_touchstone_is_named(tmp_path, text, line):
    with pytest.raises(InputError, match=f"line {line}: holds more than numbers"):
        read_touchstone(saved(tmp_path, text))
