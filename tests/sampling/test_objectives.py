import pytest

import jaxsynth as js


@pytest.mark.slow
def test_the_limiting_figure_predicts_a_new_solve():
    def best(ripple_db):
        mask = js.Mask(
            js.Beam((75, 105), ripple_db=ripple_db), js.Sidelobes(guard=10, level_db=-10)
        )
        return js.synthesize(js.linear_array(12), mask, minimize="sidelobes").report

    tight, middle, loose = (best(ripple) for ripple in (0.88, 0.9, 0.92))
    gain = (tight.figures["sidelobe_db"] - loose.figures["sidelobe_db"]) / 0.04
    assert middle.limiting["mask.beam[0].ripple_db"] == pytest.approx(gain, rel=0.1)


@pytest.mark.slow
def test_an_extra_loss_is_lowered_and_the_mask_still_holds():
    array, mask = js.linear_array(16), js.Mask(js.Beam(at=90), js.Sidelobes(guard=12, level_db=-25))
    plain = js.synthesize(array, mask)
    spared = js.synthesize(array, mask, extra_loss=lambda w: 20 * (w[3] * w[3].conj()).real)
    assert spared.met
    assert abs(spared.weights[3]) < 0.8 * abs(plain.weights[3])


def test_a_limit_that_the_objective_lowers_has_no_price():
    mask = js.Mask(js.Beam(at=90), js.Sidelobes(guard=15, level_db=-15))
    assert not js.synthesize(js.linear_array(12), mask, minimize="sidelobes").report.limiting
