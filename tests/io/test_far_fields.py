import re

import numpy as np
import pytest
from reference import SHARED, assert_close, unit
from solver_files import FREQUENCY, WRITERS, ffd, known_field

import jaxsynth as js
from jaxsynth._io.farfield.formats import READERS, format_of
from jaxsynth._io.farfield.grid import gridded

pytestmark = pytest.mark.usefixtures("double")
needs_samples = pytest.mark.skipif(
    not SHARED.exists(), reason="the sample files are not beside the project"
)
PAIR = js.AntennaArray([[3.0, 0, 1], [-2, 4, 0]])
ONE = js.AntennaArray([[0, 0, 0]])
FILES = SHARED / "files"


def records(path):
    return READERS[format_of(path)].read(path)


@pytest.mark.parametrize("suffix", WRITERS)
def test_position_phase_counts_once_and_a_coarse_grid_stays_accurate(suffix, tmp_path, rng):
    paths = [tmp_path / f"{k}.{suffix}" for k in range(2)]
    for path, position in zip(paths, PAIR.positions, strict=True):
        path.write_text(WRITERS[suffix](position * (suffix != "ffd")))
    theta, phi = rng.uniform(0, 180, 50), rng.uniform(-180, 180, 50)
    expected = known_field(theta, phi, PAIR.positions[0]) + 2j * known_field(
        theta, phi, PAIR.positions[1]
    )
    for k, polarization in enumerate(("theta", "phi")):
        array = js.read_patterns(PAIR, paths, frequency=FREQUENCY, polarization=polarization)
        assert_close(js.pattern(array, [1, 2j], unit(theta, phi)), expected[:, k], 5e-5)


def test_the_phase_origin_can_be_overridden_and_one_pattern_turns_with_each_element(tmp_path):
    paths = [tmp_path / f"{k}.ffd" for k in range(2)]
    for path, position in zip(paths, PAIR.positions, strict=True):
        path.write_text(ffd(position))
    array = js.read_patterns(
        PAIR, paths, frequency=FREQUENCY, phase_origin="global", polarization="phi"
    )
    assert js.pattern(array, [0, 1], unit(33, 77)) == pytest.approx(
        known_field(np.array(33), 77, PAIR.positions[1])[1], abs=1e-4
    )
    paths[0].write_text(ffd(np.zeros(3)))
    turned = js.read_patterns(
        js.AntennaArray([[0, 0, 0]], tangent=(0, 1, 0)),
        paths[0],
        frequency=FREQUENCY,
        polarization="phi",
    )
    assert js.pattern(turned, [1], unit(33, 77)) == pytest.approx(
        known_field(np.array(33), -13)[1], abs=1e-4
    )


@pytest.mark.slow
def test_a_mask_outside_the_table_is_refused(tmp_path):
    path = tmp_path / "a.ffd"
    for theta, phi, inside, outside in (
        (np.arange(0, 91.0, 10), np.arange(0, 360.0, 30), {"over": "uv"}, {"over": "sphere"}),
        (
            np.arange(-180, 181.0, 10),
            np.array([0.0]),
            {"over": "theta"},
            {"over": "theta", "phi": 40},
        ),
        (np.array([90.0]), np.arange(0, 361.0, 10), {"over": "phi"}, {"over": "phi", "theta": 80}),
    ):
        path.write_text(ffd(np.zeros(3), theta, phi))
        array = js.read_patterns(ONE, path, frequency=FREQUENCY)
        beam = js.Beam(at=20 if inside["over"] != "uv" else (0, 0))
        assert (
            js.verify(array, [1], js.Mask(beam, **inside)).report.figures["directivity_dbi"] is None
        )
        with pytest.raises(js.InputError, match="tabulated only for"):
            js.verify(array, [1], js.Mask(beam, **outside))


def test_the_frequency_must_be_one_of_the_files(tmp_path):
    (path := tmp_path / "a.ffd").write_text(ffd(np.zeros(3)))
    for frequency in (None, 2e8):
        with pytest.raises(js.InputError, match="holds 100, 299.792 MHz"):
            js.read_patterns(ONE, path, frequency=frequency)


@pytest.mark.parametrize("suffix", WRITERS)
def test_a_truncated_file_is_never_read_as_whole(suffix, tmp_path, rng):
    text, path = WRITERS[suffix](np.zeros(3)), tmp_path / f"a.{suffix}"
    ends = [m.end() for m in re.finditer("\n", text)][:-1]
    for length in [
        *rng.integers(0, len(text) - 4, 15),
        *rng.choice(ends, 15),
        len(text) - 5,
        len(text) - 7,
    ]:
        path.write_text(text[:length])
        try:
            element = js.read_patterns(ONE, path, frequency=FREQUENCY).element
        except js.InputError as error:
            assert path.name in str(error)
        else:
            # With no counts in the format, a cut between rows leaves a table known to be partial.
            assert not element.is_whole


@pytest.mark.parametrize("suffix", WRITERS)
def test_a_mutated_file_gives_a_result_or_a_clear_error(suffix, tmp_path, rng):
    lines, path = WRITERS[suffix](np.zeros(3)).split("\n"), tmp_path / f"a.{suffix}"
    for _ in range(40):
        changed, at = list(lines), rng.integers(rng.choice([15, len(lines)]))
        cells = changed[at].split(" ")
        cells[rng.integers(len(cells))] = rng.choice(
            ["", "nan", "x", "1e999", "-3", "1e9", "1,5", "0", "\n"]
        )
        changed[at : at + 1] = [[" ".join(cells)], [], [lines[at]] * 2][rng.integers(3)]
        path.write_text("\n".join(changed))
        try:
            table = js.read_patterns(ONE, path, frequency=FREQUENCY).element.table
        except js.InputError as error:
            assert path.name in str(error)
        else:
            assert np.isfinite(table.coefficients).all()


def test_an_oversized_file_is_refused_unread(tmp_path):
    with (path := tmp_path / "big.ffd").open("wb") as file:
        file.truncate(2**30)
    with pytest.raises(js.InputError, match="over the limit of 512 MB"):
        js.read_patterns(ONE, path)


@needs_samples
def test_every_sample_file_reads_to_its_spot_values():
    text, checked = (FILES / "SOURCES.md").read_text(), 0
    spot = r"- (?:(\S+): )?row (\d+): .*?theta=(\S+), phi=(\S+): (E_theta|F1)=(\S+), \w+=(\S+)"
    for section in text.split("\n## ")[1:]:
        for name, row, theta, phi, kind, *values in re.findall(spot, section):
            path = FILES / (name or section.split()[0])
            found, row = records(path), int(row) - 1
            t, p, field = (
                np.concatenate([getattr(r, part) for r in found])[row]
                for part in ("theta", "phi", "field")
            )
            if kind == "F1" and "thetaphi" not in path.name:
                c, s = np.cos(np.radians(p)), np.sin(np.radians(p))
                field = np.array([[c, -s], [s, c]]) @ field
                field = (
                    np.array([[1, 1j], [1, -1j]]) @ field / np.sqrt(2)
                    if "circular" in path.name
                    else field
                )
            assert (t, p) == pytest.approx((float(theta), float(phi)), abs=1e-5)
            assert_close(field, [complex(value) for value in values], 1e-6)
            checked += 1
    assert checked == 33


@needs_samples
def test_every_sample_pattern_loads_and_the_grasp_files_give_one_field():
    for pattern in ("ffd/*.ffd", "ffe/*", "cst_txt/*", "nec/*.out"):
        for path in FILES.glob(pattern):
            assert np.isfinite(
                js.read_patterns(ONE, path, block=0).element.table.coefficients
            ).all()
    first, *others = (
        [gridded(record).field for record in records(path)] for path in FILES.glob("cut/*")
    )
    assert len(first) == 3
    for other in others:
        assert_close(other, first, 1e-8)


@needs_samples
def test_embedded_nec_patterns_add_up_to_the_run_with_all_ports_driven(tmp_path):
    folder = FILES / "nec"
    paths = [f"{folder}/arc8_port{k}.out" for k in range(1, 9)]
    (tmp_path / "s.toml").write_text(f"""frequency = "299.792458 MHz"
        array = {{kind = "file", path = "{folder}/arc8_positions_weights.csv"}}
        element = {{kind = "file", polarization = "theta", paths = {paths}}}
        mask = {{over = "phi", beam = [{{at = 0}}]}}""")
    spec, (driven,) = js.load_spec(tmp_path / "s.toml"), records(folder / "arc8_all.out")
    off_pole = abs(driven.theta - 90) < 90
    found = js.pattern(
        spec.array,
        spec.read_weights(folder / "arc8_positions_weights.csv"),
        unit(driven.theta, driven.phi)[off_pole],
    )
    assert_close(found, driven.field[off_pole, 0], 2e-4)
    assert spec.names == [f"{k}:6" for k in range(1, 9)]


@needs_samples
@pytest.mark.parametrize(
    ("name", "count", "flat_to"),
    [
        ("positions/lofar_CS002_LBA.csv", 96, 0.05),
        ("positions/oskar_station_layout.txt", 2587, 0),
        ("positions/tub_vogel64.csv", 64, 0),
        ("ffd/exportelement.txt", 64, 0),
    ],
)
def test_sample_layouts_lie_in_their_own_plane(name, count, flat_to, tmp_path):
    (tmp_path / "s.toml").write_text(f"""frequency = "60 MHz"
        array = {{kind = "file", path = "{FILES / name}", unit = "m"}}
        mask = {{beam = [{{at = [0, 0]}}]}}""")
    positions = js.load_spec(tmp_path / "s.toml").array.positions
    assert len(positions) == count
    assert np.ptp(positions[:, 2]) <= flat_to
