import numpy as np
import pytest

from jaxsynth._io.tables.calibration import calibration_for, read_calibration
from jaxsynth._io.tables.columns import Column
from jaxsynth._io.tables.elements import Elements
from jaxsynth._runtime.errors import InputError

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SHIFTER = "state,S21 (dB),S21 (deg)/0,-1.1,2/1,-2.1,93/2,-1.6,-178/3,-1.2,-85"
ATTENUATOR = "code,gain_db,phase_deg/0,-3.1,10/1,-5.2,12/2,-7.3,15"


def polar(db, degrees):
    return 10 ** (np.array(db) / 20) * np.exp(1j * np.radians(degrees))


SHIFTS = polar([-1.1, -2.1, -1.6, -1.2], [2, 93, -178, -85])


@pytest.fixture
def saved(tmp_path):
    def save(text, name="a.csv", encoding="utf-8"):
        (tmp_path / name).write_bytes((text.replace("/", "\n") + "\n").encode(encoding))
        return tmp_path / name

    return save


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Channel,Gain error (dB),Phase error (deg)/2,1,20/1,-2,-30", polar([-2, 1], [-30, 20])),
        ("gain correction [dB],phase compensation/1,20/-2,-30", polar([-1, 2], [-20, 30])),
        ("element,insertion loss/0,1.5/1,2", polar([-1.5, -2], 0)),
        (
            "!Correction: S21(C 2-Port)/db:Trc1_S21;ang:Trc1_S21/1;20/-2;-30",
            polar([1, -2], [20, -30]),
        ),
        ("phase_rad/0.1/0.2", np.exp([0.1j, 0.2j])),
        ("re,im/1,0.5/0,-1", [1 + 0.5j, -1j]),
        ("freq (GHz),ch,amplitude/9,1,3/10,2,0.5/9,2,3/10,1,0.8", [0.8, 0.5]),
    ],
)
def test_offsets_multiply_the_weights(saved, text, expected):
    np.testing.assert_allclose(
        read_calibration(offsets=saved(text), frequency=1e10).offsets, expected
    )


@pytest.mark.parametrize(
    "text",
    [
        SHIFTER,
        "phase code,gain_db,phase/1,-1.1,2/2,-2.1,93/3,-1.6,182/4,-1.2,275",
        "phase code,loss,phase/00,1.1,2/01,2.1,93/10,1.6,182/11,1.2,275",
        "phase,gain_db,measured phase/-180,-1.6,182/-90,-1.2,275/0,-1.1,2/90,-2.1,93",
        "nominal_deg,gain_db,phase_error_deg/0,-1.1,2/90,-2.1,3/180,-1.6,2/270,-1.2,5",
    ],
)
def test_a_phase_shifter_is_read_however_its_states_are_named(saved, text):
    np.testing.assert_allclose(read_calibration(states=saved(text)).states, [[SHIFTS]])


@pytest.mark.parametrize("step", [1, -1])
def test_an_attenuator_multiplies_relative_to_its_first_state(saved, step):
    found = read_calibration(states=[saved(SHIFTER), saved(ATTENUATOR, "b.csv")][::step])
    np.testing.assert_allclose(found.states, [np.outer(polar([0, -2.1, -4.2], [0, 2, 5]), SHIFTS)])
    assert "relative to its first" in found.provenance.readings[::step][1].line


def test_an_attenuators_error_is_from_its_nominal_state(saved):
    path = saved("attenuation_db,gain_error_db/0.5,0.1/0,0/1,-0.2")
    np.testing.assert_allclose(
        read_calibration(states=path).states.ravel(), polar([0, -0.4, -1.2], 0)
    )


def test_rows_find_their_elements_by_name_or_position(saved):
    names = Column.of("name", ["west", "east"])
    elements = Elements(np.array([[0, 0, 0], [0.5, 0, 0]]), labels=[names])
    offsets = saved("x,gain_db/0.5,1/0,2")
    states = saved("name,phase_code,phase/east,0,1/west,1,170/east,1,190/west,0,3", "b.csv")
    found = calibration_for(elements, offsets, states)
    np.testing.assert_allclose(found.offsets, polar([2, 1], 0))
    np.testing.assert_allclose(found.states[:, 0], polar(0, [[3, 170], [1, 190]]))


def test_shuffled_tables_in_other_units_and_encodings_read_the_same(saved):
    rng = np.random.default_rng(0)
    for _ in range(80):
        element, step, code = np.indices((3, 3, 4)).reshape(3, -1)
        db, degrees = rng.normal(-4.0 * step, 0.5), rng.normal(90.0 * code, 10)
        z = polar(db, degrees)
        choices = [
            [{"Element": element}, {"Channel": element + 1}],
            [{"Atten code": step}, {"Attenuation (dB)": 4 * step}],
            [{"Phase state": code + 1}, {"Nominal phase [°]": 90 * code}],
            [
                {"S21 (dB)": db, "S21 (deg)": degrees},
                {"Real": z.real, "Imag": z.imag},
                {"Magnitude": abs(z), "phase_rad": np.angle(z)},
            ],
        ]
        table = {k: v for own in choices for k, v in own[rng.integers(len(own))].items()}
        names, mark = rng.permutation(list(table)), rng.choice([",", ";", "\t"])
        rows = [mark.join(str(table[name][k]) for name in names) for k in rng.permutation(len(z))]
        text = "/".join(["Bench 3"] * rng.integers(2) + [mark.join(names), *rows])
        text = text.replace(".", ",") if mark == ";" else text
        path = saved(text, encoding=rng.choice(["utf-8-sig", "utf-16", "cp1252"]))
        np.testing.assert_allclose(
            read_calibration(states=path, count=3).states, z.reshape(3, 3, 4)
        )


@pytest.mark.parametrize(
    ("key", "text", "cause"),
    [
        ("offsets", "gain,phase_deg/0.5,10/0.9,20", "not plainly in dB"),
        ("offsets", "Corrections/gain_db,phase_deg/0.5,10/0.9,20", "inverse"),
        ("offsets", "element,gain_db/1,0.5/2,0.9/4,1", "skips a number"),
        ("offsets", "gain_db,phase trim/0.5,10/0.9,20", "'phase trim' is not known"),
        ("offsets", "f_ghz,gain_db/9,0.5/10,0.9", "several frequencies"),
        ("offsets", "re,im,phase_deg/1,0,0/0,1,45", "disagree"),
        ("offsets", "x,gain_db/0.5,1/0,2", "only its positions"),
        ("states", "element,phase_code,phase/3,0,1/3,1,181", "holds only element 3"),
        ("states", "bias_v,gain_db,phase/0,0,0/1,-3,20/2,-6,40", "may set a phase or"),
        ("offsets", SHIFTER, "may be a setting"),
        ("states", SHIFTER.rpartition("/")[0], "no row for 'state' 3"),
        ("states", SHIFTER + "/1,-2,92", "line 6: repeats 'state' 1"),
        ("states", "ch,phase_code,phase/1,0,0/1,1,180/2,0,9", "element 2, 'phase_code' 1"),
        ("states", "phase_code,phase_error_deg/0,1/1,2", "not the nominal phase"),
        ("states", "phase_code,gain_db/0,1/1,2", "no measured phase"),
        ("states", "phase_code,phase_correction_deg/0,1/1,2", "corrections"),
        ("states", "state,gain_db,phase/0,0,0/1,0,180/2,-6,0/3,-6,180", "may set a phase or"),
        ("states", "state,ch1 phase,ch2 phase/0,1,2/1,181,183", "Stack them"),
    ],
)
def test_a_doubtful_table_is_refused_with_the_cause(saved, key, text, cause):
    with pytest.raises(InputError, match=cause):
        read_calibration(**{key: saved(text)})


def test_a_file_that_is_called_corrections_must_say_what_it_holds(saved):
    path = saved("gain_db,phase_deg/1,20/-2,-30", "corrections.csv")
    with pytest.raises(InputError, match="inverse"):
        read_calibration(offsets=path)
    found = read_calibration(offsets=path, columns=["gain_correction_db", "phase_correction_deg"])
    np.testing.assert_allclose(found.offsets, polar([-1, 2], [-20, 30]))


def test_tables_must_fit_the_array_and_each_other(saved):
    path = saved("1,10/2,20")
    assert read_calibration(offsets=path, columns=["gain_db", "phase"]).offsets.shape == (2,)
    with pytest.raises(InputError, match="2 elements, and there are 3"):
        read_calibration(offsets=path, columns={path: ["gain_db", "phase"]}, count=3)
    with pytest.raises(InputError, match="more than one has states of phase"):
        read_calibration(states=[saved(SHIFTER)] * 2)
    with pytest.warns(UserWarning, match="rises with the code"):
        read_calibration(states=saved("gain code,gain_db/0,1.1/1,3.2"))


def test_binary_codes_may_have_lost_their_leading_zeros(saved):
    rows = "/".join(f"{code:b},-1,{45 * code}" for code in range(8))
    states = read_calibration(states=saved(f"phase_code,gain_db,phase_deg/{rows}")).states
    np.testing.assert_allclose(np.ravel(states), polar(-1, 45 * np.arange(8)))


@pytest.mark.parametrize("mark", ["-999", "9.91E37"])
def test_a_mark_of_a_lost_phase_is_no_phase(saved, mark):
    with pytest.raises(InputError, match=r"line 3: .* was lost"):
        read_calibration(offsets=saved(f"gain_db,phase_deg/1,20/0,{mark}/2,10"))
