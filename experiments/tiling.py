"""Dominoes on a large panel, beside regular pairs: python experiments/tiling.py [SIDE]"""

import resource
import sys
import time

import numpy as np

import jaxsynth as js

CONE = 15


def worst_db(
    array: js.AntennaArray, weights: np.ndarray, labels: np.ndarray, guard: float
) -> float:
    """By plain FFTs, at 96 directions on the rim of the cone."""
    side, places = round(len(array) ** 0.5), array.positions[:, :2]
    centres = np.array([np.bincount(labels, own) / np.bincount(labels) for own in places.T]).T
    u, v = np.meshgrid(*[-np.fft.fftfreq(12 * side, 0.5)] * 2)
    element, found = np.maximum(1 - u**2 - v**2, 0) ** 0.25, []
    for turn in np.arange(96) * np.pi / 48:
        aim = np.sin(np.radians(CONE)) * np.array([np.cos(turn), np.sin(turn)])
        steered = weights * np.exp(-2j * np.pi * centres[labels] @ aim)
        field = abs(np.fft.fft2(steered.reshape(side, side), u.shape)) * element
        found.append(field[np.hypot(u - aim[0], v - aim[1]) >= guard].max() / field.max())
    return 20 * np.log10(max(found))


def main(side: int) -> None:
    array, guard = js.rectangular_array(side, element=js.Cosine(0.5)), 3.5 / side
    mask = js.Mask(js.Beam(at=(0, 0), pointing=24 / side), js.Sidelobes(guard=guard, level_db=-10))
    began, keys = time.perf_counter(), {"method": "tiling", "options": {"tiles": "domino"}}
    design = js.synthesize(array, mask, scan=js.Scan(cone=CONE), minimize="sidelobes", **keys)
    seconds, peak = time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(
        f"{design.report.figures['sidelobe_db']:.2f} dB in {seconds:.0f} s and {peak / 1e6:.1f} GB"
    )
    print(f"By plain FFTs: {worst_db(array, design.weights, design.subarrays, guard):.2f} dB")
    pairs = np.arange(side**2) // 2
    taper = np.repeat(design.weights.reshape(-1, 2).mean(axis=1), 2)
    print(f"Regular pairs, with that taper: {worst_db(array, taper, pairs, guard):.2f} dB")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 64)
