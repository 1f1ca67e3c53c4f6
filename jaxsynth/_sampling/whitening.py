"""Unknowns in which close elements are as well conditioned as any others.

Weights that oppose each other on close elements radiate almost nothing, so a solver's steps in them
change nothing. In the basis here, each unknown of size 1 radiates about as much as one element.
"""

import numpy as np

from jaxsynth._geometry.nearest import distances
from jaxsynth._problem.feasible import Feasible, Form
from jaxsynth._problem.problem import Problem

# The weights' power may reach this multiple of what their beam needs, if it may be super-directive.
# The rounding of their radiated power is then 0.001 dB.
MOST_SUPERDIRECTIVE = 1e12
# With no combination weaker than this, or more unknowns than the second, the weights serve.
_WEAK, _MOST_UNKNOWNS = 1e-2, 1100


def whitening(problem: Problem, allowed: Feasible) -> np.ndarray | None:
    """Shape (2, k, k): the map from such unknowns to the feed's own, and its inverse."""
    limits, size = problem.excitation, sum(allowed.free_parts)
    is_plain = allowed.form.is_linear and not allowed.network and len(problem.masks) == 1
    if not (limits.is_superdirective and is_plain and size <= _MOST_UNKNOWNS):
        return None
    view = min(problem.views, key=lambda view: view.scale)
    groups = np.eye(len(allowed.low))[allowed.amplitude_of] * (allowed.high > 0)
    if allowed.form is Form.COMPLEX:
        groups = np.c_[groups, 1j * allowed.symmetry_sign[:, None] * groups * ~allowed.is_real]
    waves = view.feed(1)[0][:, None] * groups
    lengths = np.linalg.norm(waves, axis=0)
    waves /= np.where(lengths > 0, lengths, 1)
    mutual = np.sinc(2 * distances(view.array.positions, view.array.positions))
    powers, ways = np.linalg.eigh((waves.conj().T @ mutual @ waves).real + np.diag(lengths == 0))
    least = 1 / MOST_SUPERDIRECTIVE
    if limits.min_white_noise_gain_db is not None:
        least = max(least, 10 ** (limits.min_white_noise_gain_db / 10) / len(waves))
    if (powers := np.clip(powers, least, 1)).min() > _WEAK:
        return None
    return np.array([(ways * powers**exponent) @ ways.T for exponent in (-0.5, 0.5)])
