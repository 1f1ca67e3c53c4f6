"""The time of a later `synthesize` call on everyday jobs, verification included.

python experiments/jobs.py [--against COMMAND] [NAME...]

COMMAND is another program for the same jobs. It is given a job's name, and prints its seconds, as
in "notch-560: 1.1 s".
"""

import argparse
import re
import shlex
import subprocess
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import jaxsynth as js

CONFIGS = Path(__file__).parents[1] / "configs"
FROM_CONFIGS = (
    "notch-560 cone-560 monopulse-40 dominoes-144 broad-beam-7 axial-ratio-64 multibeam-100"
    " yield-48"
)


def from_config(name: str) -> js.Design:
    return js.synthesize(js.load_spec(CONFIGS / f"{name}.toml"))


def surface() -> js.Design:
    """256 cells of one bit, lit by a horn 6 wavelengths in front."""
    array = js.rectangular_array((16, 16), element=js.Cosine(0.5, gain_dbi=4.97))
    path = np.linalg.norm(array.positions - [0, -1.5, 6], axis=1)
    return js.synthesize(
        array,
        js.Mask(js.Beam(at=(0.5, 0.2), pointing=1), js.Sidelobes(guard=0.2, level_db=-16)),
        excitation=js.Excitation(phase_only=True, phase_bits=1),
        calibration=js.Calibration(offsets=(6 / path) ** 4 * np.exp(-2j * np.pi * path)),
        maximize="gain",
    )


JOBS: dict[str, Callable[[], js.Design]] = {
    "surface-256": surface,
    **{name: partial(from_config, name) for name in FROM_CONFIGS.split()},
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(JOBS))
    parser.add_argument("--against", metavar="COMMAND")
    given = parser.parse_args()
    print("| Job | Met | Gain (dBi) | First call (s) | Later call (s) | The other's (s) |")
    print("|---" * 6 + "|")
    for name in given.names:
        seconds, other = [], ""
        for _ in range(2):
            began, design = time.perf_counter(), JOBS[name]()
            seconds.append(time.perf_counter() - began)
        if given.against:
            text = subprocess.check_output([*shlex.split(given.against), name], text=True)
            other = re.findall(r"([.0-9]+) s", text)[0]
        gain = design.report.figures["gain_dbi"]
        print(f"| {name} | {design.met} | {gain:.2f} |", end=" ")
        print(f"{seconds[0]:.1f} | {seconds[1]:.1f} | {other} |")


if __name__ == "__main__":
    main()
