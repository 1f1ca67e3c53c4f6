import numpy as np
import pytest
from reference import assert_close

import jaxsynth as js
from jaxsynth._io.tables import weights
from jaxsynth._io.tables.elements import Elements
from jaxsynth._io.tables.positions import read_positions
from jaxsynth._io.tables.shapes import read_shape

LINE = js.linear_array(4, axis="x").positions
WEIGHTS = np.array([0.5, 1j, -1, 0.25j])
PLAIN = "re,im\n0.5,0\n0,1\n-1,0\n0,0.25\n"


def read_weights(path, positions, wavelength=None):
    return weights.read_weights(path, Elements(positions, wavelength))


def saved(tmp_path, text, encoding="utf-8"):
    (path := tmp_path / "t.csv").write_bytes(text.encode(encoding))
    return path


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        "Weights für Array 7\n\nRE;IM\r\n0,5;0\r\n\r\n0;1\r\n-1;0\r\n0;0,25\r\n;\r\n",
        'sep=,\n"Real","Imag"\n"0,5","0"\n0,1\n−1,0\n0,"0,25"'.replace("−", "-"),
        "Amplitude\tPhase (°)\n0.5\t0\n1\t90\n1\t180\n0.25\t90\n",
        "# mag phase [rad]\n0.5 0\n1 1.5707963\n1 3.1415927\n0.25 1.5707963\n",
        "amplitude,phase\ndB,deg\n-6.0206,0\n0,90\n0,-180\n-12.0412,450\n",
        "Source,Magnitude,Phase\nA:1,0.25W,0deg\nB:1,1W,90deg\nC:1,1W,180deg\nD:1,0.0625W,90deg\n",
        "element,re,im\n4,0,0.25\n1,0.5,0\n3,-1,0\n2,0,1\n",
        "x (mm),re,im\n7.5,0,0.25\n-7.5,0.5,0\n2.5,-1,0\n-2.5,0,1\n",
        "0.5+0j\n0+1i\n-1+0j\n(0+0.25j)\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_weights_read_the_same_however_they_were_saved(tmp_path, text, encoding):
    assert_close(
        read_weights(saved(tmp_path, text, encoding), LINE, wavelength=0.01), WEIGHTS, 1e-5
    )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (PLAIN[6:], "has no header, so its columns are ambiguous"),
        ("name,re,im\na,1,0\nb,1,0\nc,1,0\nTotal,3,0\n", "line 5: is a summary"),
        (PLAIN[:-7], "3 rows of weights for 4"),
        (PLAIN[:-6] + "\n", "line 5: has 1 cells"),
        (PLAIN.replace("-1", "nan"), "line 4: 'nan' is not a finite number"),
        (PLAIN.replace("0.5", "0,5"), "line 2: has 3 cells"),
        (
            "re;im\n0,5;0\n0;1\n-1;0\n0;0.25\n",
            "line 5: '0.25' and '0,5' use different decimal marks",
        ),
        (
            "re\tim\n1,250\t0\n0\t1\n-1\t0\n0\t2\n",
            "line 2: the comma in '1,250' may mark decimals or thousands",
        ),
        ("mag,phase\n1,0\n1,1.5\n1,3\n1,0\n", "degrees or in radians"),
        ("mag,phase\n-3,0\n0,90\n0,30\n-3,0\n", "may be in dB"),
        ("mag,fase\n1,0\n1,90\n1,30\n1,0\n", "'fase' is not known"),
        (
            "re,im,amplitude,phase_deg\n1,0,1,0\n1,0,0.5,0\n1,0,1,0\n1,0,1,0\n",
            "line 3: re and im disagree",
        ),
        ("x,re,im\n0,1,0\n1,1,0\n2,1,0\n3,1,0\n", "has no row of its own"),
        ("re,im\n0.500,0.000\n0.000,1.000\n1.000,0.000\n0.000,0.2", "line 5: stops short"),
    ],
)
def test_an_ambiguous_or_broken_table_names_its_cause(tmp_path, text, words):
    with pytest.raises(js.InputError, match=f"t.csv.*{words}"):
        read_weights(saved(tmp_path, text), LINE)


def test_positions_take_units_orientations_and_names(tmp_path):
    found = read_positions(
        saved(tmp_path, "Name;X [cm];Y [mm];theta;phi\na;1,5;20;90;90\nb;-1;0;0;0\n"), None, 0.01
    )
    assert_close(found.positions, [[1.5, 2, 0], [-1, 0, 0]], 1e-12)
    assert_close(found.normal, [[0, 1, 0], [0, 0, 1]], 1e-12)
    assert found.names == ["a", "b"]
    assert_close(
        read_positions(saved(tmp_path, "0,5 1,5\n2,5 3\n"), "m", 0.5).positions,
        [[1, 3, 0], [5, 6, 0]],
        1e-12,
    )
    with pytest.raises(js.InputError, match="said to be in m and in mm"):
        read_positions(saved(tmp_path, "x_mm,y_mm\n1,2\n"), "m", 1)
    with pytest.raises(js.InputError, match="may not be x, y, z"):
        read_positions(saved(tmp_path, "1,0.5,0\n2,1,0\n3,1.5,0\n"), None, None)


def test_shapes_are_read_in_db_or_as_amplitudes(tmp_path):
    for text in ("120,-20\n100,0\n", "Theta (deg),Amplitude\n100,1\n120,0.1\n"):
        assert_close(read_shape(saved(tmp_path, text))[0], [[100, 0], [120, -20]], 1e-12)
    with pytest.raises(js.InputError, match="may be in dB, or linear"):
        read_shape(saved(tmp_path, "angle,level\n100,0.9\n120,0.1\n"))


def test_a_spec_reads_in_any_letter_case_and_encoding(tmp_path):
    text = '[Array]\r\nKind = "Linear"\r\nCOUNT = 5 # größe\r\n[[mask.Beam]]\r\nAt = 90\r\n'
    for encoding in ("utf-16", "cp1252", "utf-8-sig"):
        assert len(js.load_spec(saved(tmp_path, text, encoding)).array) == 5


def test_mutated_tables_give_a_result_or_a_clear_error(tmp_path, rng):
    text = "x,y,re,im\n-0.75,0,0.5,0\n-0.25,0,0,1\n0.25,0,-1,0\n0.75,0,0,0.25\n"
    for _ in range(400):
        at = rng.integers(len(text))
        changed = (
            text[:at]
            + rng.choice([*',;\t\n "#.-e9x', "", "1e999"])
            + text[at + rng.choice([0, 1, 3, 99]) :]
        )
        for read in (
            lambda p: read_weights(p, LINE),
            lambda p: read_positions(p, None, None).positions,
            lambda p: read_shape(p)[0],
        ):
            try:
                assert np.isfinite(read(saved(tmp_path, changed))).all()
            except js.InputError as error:
                assert "t.csv" in str(error)
