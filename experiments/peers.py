"""jaxsynth beside its peers, on the same work in one run. Needs the extra `peers`.

python experiments/peers.py [NAME ...]

Set JAX_PLATFORMS=cuda to time jaxsynth on a GPU.
"""

import os
import platform
import sys

import jax
from races import orchard, patterns, solvers

RACES = {
    "pattern": patterns.against_phased_array,
    "nufft-lattice": patterns.lattice_against_finufft,
    "nufft-scattered": patterns.scattered_against_finufft,
    "projection": patterns.projection_step,
    "square-256": solvers.square_against_cvxpy,
    "arc-25": solvers.arc_against_cvxpy,
    "cosecant-16": solvers.cosecant_against_slsqp,
    "africa": solvers.africa_against_lbfgsb,
    "orchard": orchard.batch_against_numpy,
}


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    print(f"{os.cpu_count()} cores, {platform.machine()}, {jax.devices()[0].device_kind}\n")
    print("| Work | Peer | Peer (s) | Ours (s) | Compiling (s) | Peer / ours | Answers |")
    print("|---|---|---|---|---|---|---|")
    for name in sys.argv[1:] or RACES:
        race = RACES[name]()
        times = race.theirs, race.ours.seconds, race.ours.compiling, race.theirs / race.ours.seconds
        print(
            "|",
            " | ".join([race.work, race.peer, *(f"{t:.3g}" for t in times), race.answers]),
            "|",
            flush=True,
        )


if __name__ == "__main__":
    main()
