"""One lattice of 40,000 elements, however it is turned or was read. Each run is a process.

python experiments/lattices.py [NAME ...]
"""

import subprocess
import sys
import time

import numpy as np
from scale import contoured, gigabytes
from scipy.spatial.transform import Rotation

import jaxsynth as js

KINDS = ("plain", "rotated", "patches", "tilted", "shuffled", "to-6-decimals", "to-3-decimals")


def variant(array: js.AntennaArray, kind: str) -> js.AntennaArray:
    if kind == "patches":
        return js.AntennaArray(array.positions, element=js.Patch())
    if kind == "shuffled":
        return array.moved(np.random.default_rng(0).permutation(array.positions))
    if kind == "tilted":
        return array.tilted(10)
    turned = Rotation.from_euler("z", 17 * (kind != "plain"), degrees=True).apply(array.positions)
    return array.moved(turned.round(int(kind.split("-")[1])) if "decimals" in kind else turned)


def measure(kind: str) -> None:
    """Prints the seconds of a compiled solve and of a compiled check, and the peak memory."""
    array, mask = contoured(40_000)
    array = variant(array, kind)
    js.synthesize(array, mask)
    began = time.perf_counter()
    design = js.synthesize(array, mask)
    between = time.perf_counter()
    js.verify(array, design.weights, mask)
    print(between - began, time.perf_counter() - between, gigabytes(), int(design.met))


def main(kinds: list[str]) -> None:
    print("| Lattice | Met | Solve (s) | Verify (s) | Peak (GB) |\n|---|---|---|---|---|")
    plain = None
    for kind in kinds:
        printed = subprocess.check_output([sys.executable, __file__, "--one", kind])
        *figures, met = map(float, printed.split())
        plain = plain or figures
        cells = (
            f"{own:.2f} (× {own / first:.1f})" for own, first in zip(figures, plain, strict=True)
        )
        print(f"| {kind} | {'yes' if met else 'no'} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--one"]:
        measure(sys.argv[2])
    else:
        main(sys.argv[1:] or list(KINDS))
