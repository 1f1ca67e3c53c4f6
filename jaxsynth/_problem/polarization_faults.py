"""What ports, total power and the ratios of two fields may not be combined with."""

from typing import TYPE_CHECKING

import numpy as np

from jaxsynth._arrays.polarization import is_upright
from jaxsynth._masks.levels import Unit
from jaxsynth._masks.ratios import AXIAL, CIRCULAR, CROSS, INTERFERENCE, stated_ratios
from jaxsynth._runtime import checks
from jaxsynth._runtime.reopening import refuse_anew

if TYPE_CHECKING:
    from jaxsynth._problem.problem import Problem


def check_polarization(problem: "Problem") -> None:
    array, masks, feeds = problem.array, problem.masks, problem.feeds
    beams = [(state, beam) for state, mask in enumerate(masks) for beam in mask.beams]
    ratios = {key for _, beam in beams for key in stated_ratios(beam)}
    named = {own.polarization for mask in masks for own in (*mask.sidelobes, *mask.nulls)}
    has_cross = (
        any(mask.cross_polar for mask in masks) or "cross" in named or ratios & {AXIAL, CROSS}
    )
    is_total, is_circular = array.polarization == "total", array.polarization in CIRCULAR
    faults = {
        "mask has a cross-polar limit, which needs a polarised element, such as a dipole, a patch "
        "or a slot, or element.ports": has_cross and not array.is_polarized,
        'element.polarization is "total", which has no co-polar or cross-polar part to limit. Name '
        "one": is_total and (has_cross or "co" in named),
        f'mask.beam.{AXIAL} needs a hand. Set element.polarization to "rhcp" or "lhcp"': (
            AXIAL in ratios and not is_circular
        ),
        'array.sequential_rotation needs a hand. Set element.polarization to "rhcp" or "lhcp"': (
            array.rotations is not None and not is_circular
        ),
        'mask.beam.difference needs one polarisation, for its phase, and not "total"': (
            is_total and not array.is_uniform and any(beam.difference for _, beam in beams)
        ),
        'rms_db and min_white_noise_gain_db on unlike ports take no "total" polarisation': (
            is_total
            and not array.is_uniform
            and (problem.region_words or problem.excitation.min_white_noise_gain_db is not None)
        ),
        "mask.beam.difference takes no limit on a ratio, as it has a null. Put that on the sum "
        "beam": any(beam.difference and stated_ratios(beam) for _, beam in beams),
        f"mask.beam.{INTERFERENCE} needs another beam on its channel. Give later masks shares = "
        '"amplifiers"': any(
            INTERFERENCE in stated_ratios(beam) and not feeds.rivals(state).any()
            for state, beam in beams
        ),
        f"mask.beam.{INTERFERENCE} takes no scan, and a band only with between = false": (
            INTERFERENCE in ratios and (problem.scan is not None or problem.ranges)
        ),
        'element.polarization "x" and "y" are taken about +z, and these ports stand upright. Use '
        '"theta" for vertical, or "phi"': (
            array.turns is not None and array.polarization in ("x", "y") and is_upright(array)
        ),
        "mask has a ceiling in dBW, which is held for each beam alone, while the beams on one "
        "channel add. Give each its share in dBi or dB, or a channel of its own": any(
            Unit.EIRP in mask.ceiling_units and feeds.rivals(state).any()
            for state, mask in enumerate(masks)
        ),
        "transmit takes no cross-polar limit, ratio or total power. Leave that out": (
            problem.transmit and (has_cross or ratios or is_total)
        ),
    }
    checks.refuse(faults)


def check_places(problem: "Problem") -> None:
    array = problem.array
    if array.is_polarized or array.element.is_individual or problem.views[0].lattice:
        return
    normals = np.broadcast_to(array.frames[:, :, 2], array.positions.shape)
    if len(np.unique(np.c_[array.positions, normals].round(9) + 0.0, axis=0)) < len(array):
        refuse_anew(
            "array has elements with no polarisation in one place, whose fields would add as one. "
            'List each place once, and give element.ports, such as ["+45", "-45"].'
        )
