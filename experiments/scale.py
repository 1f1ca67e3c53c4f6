"""The largest designs, and how one iteration grows. Each run is a process of its own.

python experiments/scale.py [lattice | conformal | growth]
"""

import resource
import subprocess
import sys
import time

import jax
import numpy as np

import jaxsynth as js
from jaxsynth._methods.auto.descent import descend
from jaxsynth._methods.method import Settings
from jaxsynth._methods.starts.beam_sums import scaled_with_starts
from jaxsynth._optimize.multipliers import Penalty
from jaxsynth._problem.problem import Problem
from jaxsynth._runtime.compiled import host_numerics
from jaxsynth._runtime.meter import metered
from jaxsynth._sampling.sampled_problem import SampledProblem

OUTLINE = [(-0.2, -0.15), (0.25, -0.15), (0.25, 0.05), (0.05, 0.03), (0, 0.2), (-0.2, 0.2)]


def gigabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e9 if sys.platform == "darwin" else 1e6
    )


def contoured(count: int) -> tuple[js.AntennaArray, js.Mask]:
    side = int(np.ceil(count**0.5))
    beam, rest = js.Beam(polygon=OUTLINE, ripple_db=1), js.Sidelobes(guard=5 / side, level_db=-35)
    return js.rectangular_array((side, side)), js.Mask(beam, rest)


def conformal() -> tuple[js.AntennaArray, js.Mask]:
    array = js.cylinder_array((80, 25), radius=6.4, element=js.Cardioid())
    return array, js.Mask(js.Beam(at=(80, 20)), js.Sidelobes(guard=9, level_db=-30), over="sphere")


def solve(name: str) -> None:
    array, mask = contoured(100_000) if name == "lattice" else conformal()
    began = time.perf_counter()
    design = js.synthesize(array, mask)
    print(
        f"{name}: {len(array)} elements, met {design.met}, {time.perf_counter() - began:.0f} s, "
        f"{gigabytes():.1f} GB"
    )
    if name == "lattice":
        began = time.perf_counter()
        with metered() as meter:
            js.synthesize(array, mask)
        later = time.perf_counter() - began
        print(f"a later solve: {later:.1f} s, {meter.seconds / later:.0%} in compiled code")


def iteration(count: int) -> None:
    jax.numpy.zeros(1).block_until_ready()
    idle = gigabytes()
    with host_numerics():
        sampled = SampledProblem.of(Problem(*contoured(count)))
        sampled, starts = scaled_with_starts(sampled, Settings(None), 1)
        goal, penalty = sampled.distance_goal(), Penalty(None, np.ones(1))
        given = sampled.unknowns(starts, goal), sampled.formulation(goal, single=True), penalty
        descend(*given, 2, 0)
        began = time.perf_counter()
        steps = descend(*given, 40, 0).steps[0]
    print((time.perf_counter() - began) / steps, gigabytes() - idle)


def growth() -> None:
    before = None
    for count in (1000, 10_000, 100_000):
        printed = subprocess.check_output([sys.executable, __file__, str(count)])
        now = np.array([*map(float, printed.split()), count * np.log(count)])
        ratios = (
            ""
            if before is None
            else " (x {:.1f}, x {:.1f}; N log N x {:.1f})".format(*now / before)
        )
        print(f"{count}: {1e3 * now[0]:.2f} ms an iteration, {now[1]:.2f} GB{ratios}")
        before = now


if __name__ == "__main__":
    if len(sys.argv) == 1:
        for part in ("growth", "lattice", "conformal"):
            subprocess.run([sys.executable, __file__, part], check=True)
    elif sys.argv[1].isdecimal():
        iteration(int(sys.argv[1]))
    elif sys.argv[1] == "growth":
        growth()
    else:
        solve(sys.argv[1])
