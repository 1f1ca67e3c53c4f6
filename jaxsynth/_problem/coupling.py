"""The ports' scattering matrix, and the match that each sees under a set of weights."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from jaxtyping import Complex

from jaxsynth._runtime import checks
from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.pytree import assign
from jaxsynth._runtime.readings import Provenance

# Frequencies that were rounded in a file still agree to this share.
SAME_FREQUENCY = 1e-3


@dataclass(frozen=True, eq=False)
class Coupling:
    """S-parameters, with the ports in element order. `read_touchstone` makes one from a file.

    Args:
        s: Shape (n, n), or (frequencies, n, n).
        ratios: Each matrix's frequency over the array's own, rising. Between them S is linear.
        impedance: The reference, in ohms, which is that of the amplifiers.
    """

    s: Any
    ratios: Any = (1.0,)
    impedance: float = 50.0
    provenance: Provenance = field(default=Provenance(), repr=False, kw_only=True)

    def __post_init__(self) -> None:
        s, ratios = (
            checks.finite("s", self.s, complex),
            checks.finite("ratios", self.ratios).ravel(),
        )
        s = s[None] if s.ndim == 2 else s
        if s.ndim != 3 or s.shape[1] != s.shape[2] or not s.size:
            raise InputError(f"s has shape {s.shape}. Give (n, n), or (frequencies, n, n).")
        if len(ratios) != len(s) or ratios[0] <= 0 or (np.diff(ratios) <= 0).any():
            raise InputError(f"ratios needs {len(s)} rising frequencies, one for each matrix.")
        assign(self, s=s, ratios=ratios, impedance=checks.positive("impedance", self.impedance))

    def at(self, ratio: float, count: int) -> Complex[np.ndarray, "n n"]:
        """The matrix for an array of `count` elements, at `ratio` times its frequency."""
        if self.s.shape[1] != count:
            raise InputError(f"coupling has {self.s.shape[1]} ports for {count} elements.")
        low, high = self.ratios[[0, -1]]
        if not low * (1 - SAME_FREQUENCY) <= ratio <= high * (1 + SAME_FREQUENCY):
            known = f"from {low:.4g} to {high:.4g}" if high > low else f"only at {low:.4g}"
            raise InputError(
                f"coupling is known {known} times the array's frequency, and is needed at "
                f"{ratio:.4g}. Give S-parameters that cover the band."
            )
        place = np.interp(ratio, self.ratios, np.arange(len(self.s)))
        below, above = self.s[int(np.floor(place))], self.s[int(np.ceil(place))]
        return below + place % 1 * (above - below)


def vswr_of(reflection: np.ndarray) -> np.ndarray:
    """Infinite for a port that takes in more than it gives."""
    with np.errstate(divide="ignore"):
        return (1 + abs(reflection)) / np.maximum(1 - abs(reflection), 0)


def reflection_of(vswr: float) -> float:
    return (vswr - 1) / (vswr + 1)
