import numpy as np
import pytest
from reference import db, field, unit

import jaxsynth as js

LINE = js.linear_array(12)
SIDES = np.r_[np.arange(0.005, 75, 0.01), np.arange(105.005, 180, 0.01)]


def mask(**limits):
    return js.Mask(js.Beam(at=90), js.Sidelobes(guard=15, **limits))


def rms_db(weights):
    return db(
        np.sqrt(np.mean(abs(field(LINE.positions, weights, unit(SIDES))) ** 2)) / weights.sum()
    )


def least_db():
    """Capon's: the least mean power for a beam of 1 is one over the sum of R's inverse."""
    rows = np.exp(2j * np.pi * unit(SIDES) @ LINE.positions.T)
    return -db(np.linalg.inv(rows.conj().T @ rows / len(rows)).sum()) / 2


def test_the_verifier_holds_the_mean_power_to_its_limit_and_a_saved_design_keeps_it(tmp_path):
    level = rms_db(weights := np.ones(12))
    met, missed = (js.verify(LINE, weights, mask(rms_db=level + by)) for by in (0.01, -0.02))
    assert met.met and not missed.met
    assert missed.report.violations == (
        "mask.sidelobes[0].rms_db is exceeded by 0.02 dB, over the whole region.",
    )
    missed.save(tmp_path / "out")
    assert not js.verify(js.load_result(tmp_path / "out").spec(), weights).met


def test_the_lowest_mean_power_is_capon_s_and_is_proved_so():
    design = js.synthesize(LINE, mask(level_db=-10), minimize="rms_sidelobes")
    assert rms_db(design.weights) == pytest.approx(least_db(), abs=0.01)
    assert 0 <= rms_db(design.weights) - least_db() + 1e-4 <= design.report.figures["gap_db"] < 0.05


@pytest.mark.slow
def test_a_limit_is_met_with_nothing_to_spare_or_is_proved_impossible():
    design = js.synthesize(LINE, mask(rms_db=-33))
    assert design.met and -33.02 < rms_db(design.weights) <= -33
    assert list(design.report.limiting) == ["mask.sidelobes[0].rms_db"]
    assert js.synthesize(LINE, mask(rms_db=least_db() - 0.2)).report.stop == "impossible"


@pytest.mark.slow
def test_a_spec_holds_an_area_s_mean_power(tmp_path):
    (tmp_path / "s.toml").write_text(
        '[array]\nkind = "rectangular"\ncount = [7, 6]\n[[mask.beam]]\nat = [0.2, 0]\n'
        "[[mask.sidelobes]]\nguard = 0.45\nrms_db = -32\n"
    )
    design = js.synthesize(js.load_spec(tmp_path / "s.toml"))
    u, v = np.mgrid[-1:1:801j, -1:1:801j]
    inside = (np.hypot(u, v) < 1) & (np.hypot(u - 0.2, v) > 0.45)
    sizes = abs(
        field(
            design.array.positions,
            design.weights,
            js.uv_directions(np.r_[0.2, u[inside]], np.r_[0, v[inside]]),
        )
    )
    assert design.met and db(np.sqrt(np.mean(sizes[1:] ** 2)) / sizes[0]) == pytest.approx(
        -32, abs=0.04
    )


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"band": [0.9, 1.1]}, "between = false"),
        ({"method": "projections"}, "cannot work to rms_db"),
    ],
)
def test_what_cannot_hold_it_says_so(given, cause):
    with pytest.raises(js.InputError, match=cause):
        js.synthesize(LINE, mask(rms_db=-20), **given)


def test_a_misspelt_keyword_is_named():
    with pytest.raises(js.InputError, match="Did you mean 'rms_db'"):
        js.Sidelobes(guard=10, rms=-30)
