"""jaxsynth beside its peers, on the same work in one run. Needs the extra `peers`.

python experiments/peers.py [NAME ...]
"""

import platform
import sys

import jax
from races import designs, evaluations

from jaxsynth._runtime.background import core_count

RACES = {
    "lattice": evaluations.lattice,
    "plain-sum": evaluations.lattice_by_plain_sum,
    "scattered": evaluations.scattered,
    "projection": evaluations.projection,
    "square-256": designs.square,
    "arc-25": designs.arc,
    "cosecant-16": designs.cosecant,
    "africa": designs.africa,
    "orchard": evaluations.orchard,
}
COLUMNS = "Work", "Peer", "Its first", "Ours, cold", "Ours, warm", "Its later", "Ours, later"


def main() -> None:
    # Only the entrants' own processes are timed, and they may need all of a GPU's memory.
    jax.config.update("jax_platforms", "cpu")
    print(f"{core_count()} cores, {platform.machine()}\n")
    print("|", " | ".join([*COLUMNS, "Later, peer / ours", "Answers"]), "|\n" + "|---" * 9 + "|")
    for name in sys.argv[1:] or RACES:
        work, peer, theirs, cold, ours, answers = RACES[name]()
        times = theirs.first, cold, ours.first, theirs.later, ours.later, theirs.later / ours.later
        print("|", " | ".join([work, peer, *(f"{t:.3g}" for t in times), answers]), "|", flush=True)


if __name__ == "__main__":
    main()
