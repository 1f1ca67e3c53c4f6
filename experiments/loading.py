"""Load 64 embedded patterns on a 2-degree sphere, beside NumPy's bare parse of the same files."""

import tempfile
import time
from pathlib import Path

import numpy as np

import jaxsynth as js


def main() -> None:
    array, rng = js.rectangular_array(8), np.random.default_rng(0)
    theta, phi = np.meshgrid(
        np.radians(np.arange(0, 181, 2)), np.radians(np.arange(0, 361, 2)), indexing="ij"
    )
    dipole = np.c_[(np.cos(theta) * np.cos(phi)).ravel(), -np.sin(phi).ravel()]
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{k}.ffd") for k in range(64)]
        for path in paths:
            field = dipole * (rng.normal(size=2) @ [1, 1j])
            np.savetxt(path, field.view(float), "%.15e", header="0 180 91\n0 360 181", comments="")
        began = time.perf_counter()
        js.read_patterns(array, paths)
        ours = time.perf_counter() - began
        for path in paths:
            np.loadtxt(path, skiprows=2)
        bare = time.perf_counter() - began - ours
    print(
        f"Read, checked and splined in {ours:.1f} s: {ours / bare:.1f} times numpy.loadtxt alone."
    )


if __name__ == "__main__":
    main()
