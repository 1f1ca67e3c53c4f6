"""Small problems with hardware steps, against every code that there is."""

from itertools import product

import numpy as np
import pytest

import jaxsynth as js

THETA = np.linspace(-90, 90, 1441)
POINTING = 4
VARACTOR = np.linspace(-1, 1, 8)
# The count, the limits, each element's states, and the objective.
KINDS = [
    (14, {"phase_only": True, "phase_bits": 1}, np.array([1, -1]), "gain"),
    (8, {"phase_only": True, "phase_bits": 2}, 1j ** np.arange(4), "sidelobes"),
    (6, {"phase_only": True, "phase_bits": 3}, np.exp(np.arange(8) * 0.25j * np.pi), "directivity"),
    (
        4,
        {"phase_bits": 2, "attenuator_step_db": 2, "attenuator_range_db": 6},
        np.outer(10 ** (-np.arange(4) / 10), 1j ** np.arange(4)).ravel(),
        "sidelobes",
    ),
    (
        5,
        {"phase_only": True},
        10 ** (-0.15 * np.exp(-((VARACTOR / 0.4) ** 2))) * np.exp(2.1j * np.tanh(1.8 * VARACTOR)),
        "gain",
    ),
]


def figures(weights, x, at, guard):
    """For each row: the sidelobe level, the gain and the directivity. NaN if it peaks elsewhere."""
    theta = np.r_[at, at - POINTING, at + POINTING, at - guard, at + guard, THETA]
    rows = np.exp(2j * np.pi * np.outer(x, np.sin(np.radians(theta))))
    size, off = abs(weights.astype("c8") @ rows.astype("c8")), abs(theta - at) - 1e-9
    peak = size[:, off <= POINTING].max(axis=1) + 1e-9
    radiated = ((weights.conj() @ np.sinc(2 * (x[:, None] - x))) * weights).sum(axis=1).real
    taken = np.maximum(radiated, (abs(weights) ** 2).sum(axis=1))
    lobe = size[:, (off >= guard - 2e-9) & (abs(theta) <= 90)].max(axis=1) / peak
    found = 10 * np.log10(
        np.array([lobe**2, size[:, 0] ** 2 / taken, size[:, 0] ** 2 / radiated]) + 1e-30
    )
    return np.where(size.max(axis=1) <= peak * 1.0002, found, np.nan)


@pytest.mark.slow
@pytest.mark.parametrize("kind", range(len(KINDS)))
def test_the_codes_are_as_good_as_the_best_there_are(kind):
    count, limits, states, aim = KINDS[kind]
    is_measured = "phase_bits" not in limits
    firsts = states if is_measured else states[abs(np.angle(states)) < 1e-9]
    every = np.array(list(product(firsts, *[states] * (count - 1))), complex)
    for seed in range(6):
        rng = np.random.default_rng([kind, seed])
        x = np.cumsum(rng.uniform(0.4, 0.6, count))
        at, guard = rng.uniform(-25, 25), rng.uniform(130, 170) / count
        offsets = np.exp(1j * rng.uniform(0, 7, count)) if count > 8 else np.ones(count)
        found = [figures(w * offsets, x, at, guard) for w in np.array_split(every, 8)]
        lobe, gain, directivity = np.hstack(found)
        level = min(np.nanmin(lobe) + rng.uniform(0.1, 2), 0)
        merit = {"sidelobes": -lobe, "gain": gain, "directivity": directivity}
        design = js.synthesize(
            js.AntennaArray(np.c_[x, 0 * x, 0 * x]),
            js.Mask(js.Beam(at=at, pointing=POINTING), js.Sidelobes(guard=guard, level_db=level)),
            excitation=js.Excitation(**limits),
            calibration=js.Calibration(states=states)
            if is_measured
            else js.Calibration(offsets=offsets),
            **{"minimize" if aim == "sidelobes" else "maximize": aim},
        )
        own = figures(design.weights[None], x, at, guard)[:, 0] * [-1, 1, 1]
        assert design.met, seed
        assert own[list(merit).index(aim)] > merit[aim][lobe <= level].max() - 0.05, seed
