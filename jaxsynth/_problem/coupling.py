"""The ports' scattering matrix, and the match that each sees under a set of weights."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Complex

from jaxsynth._runtime import checks
from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.frequency_sweep import FrequencySweep, Kind
from jaxsynth._runtime.pytree import assign
from jaxsynth._runtime.readings import Provenance

# An entry under -40 dB moves a VSWR by 2 % at most, and may be an analyser's noise.
_S = Kind("coupling", negligible=0.01)
# An analyser's drift parts S12 from S21 by this much, and by this share of their size.
_UNLIKE, _UNLIKE_SHARE = 0.01, 0.1
# What is written for an entry that was not measured is under the first. The second was measured.
_BLANK, _MEASURED = 1e-6, 1e-4


@dataclass(frozen=True, eq=False)
class Coupling:
    """S-parameters, with the ports in element order. `read_touchstone` makes one from a file.

    Args:
        s: Shape (n, n), or (frequencies, n, n).
        ratios: Each matrix's frequency over the array's own, rising.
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
        return self._sweep.at(ratio)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_sweep"}

    @cached_property
    def _sweep(self) -> FrequencySweep:
        return FrequencySweep(_S, self.ratios, self._reciprocal)

    def _reciprocal(self, row: int) -> Complex[np.ndarray, "n n"]:
        """One frequency's matrix, if it can be an antenna's."""
        s, where = self.s[row], f"at {self.ratios[row]:.4g} times the array's frequency"
        is_blank = (abs(s) <= _BLANK).all(axis=0) & (abs(s) > _MEASURED).any(axis=1)
        if is_blank.any():
            raise InputError(
                f"coupling was measured one way only: {where} nothing comes from port "
                f"{is_blank.argmax() + 1}, counted from 1, though something reaches it. Drive "
                "every port, and export the whole matrix."
            )
        excess = abs(s - s.T) - _UNLIKE - _UNLIKE_SHARE * np.maximum(abs(s), abs(s.T))
        is_one_way = (abs(s) <= _BLANK) & (abs(s.T) > _UNLIKE / 10)
        if (excess := np.where(is_one_way, 1, excess)).max() > 0:
            i, j = np.unravel_index(excess.argmax(), s.shape)
            raise InputError(
                f"coupling is not reciprocal, as an antenna is: {where} S({i + 1},{j + 1}) is "
                f"{s[i, j]:.3g} and S({j + 1},{i + 1}) is {s[j, i]:.3g}. Measure both ways at the "
                "antenna's own ports, with no amplifier or isolator in between."
            )
        return s


def vswr_of(reflection: np.ndarray) -> np.ndarray:
    """Infinite for a port that takes in more than it gives."""
    with np.errstate(divide="ignore"):
        return (1 + abs(reflection)) / np.maximum(1 - abs(reflection), 0)


def reflection_of(vswr: float) -> float:
    return (vswr - 1) / (vswr + 1)
