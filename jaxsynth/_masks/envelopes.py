"""Sidelobe envelopes: rows of (from, to, A, B), each the limit A - B log θ dBi at θ off the beam.

The rules behind the presets let a share of the sidelobes pass. Here all stay under.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxsynth._masks.places import Rows, Span
from jaxsynth._runtime import checks
from jaxsynth._runtime.errors import InputError


class Preset(NamedTuple):
    source: str
    rows: Rows
    """The first has no start of its own."""
    start: Callable[[float], float]
    """Degrees off the beam at which it begins, from the aperture's diameter in wavelengths."""


def _s465_start(diameter: float) -> float:
    return max(1, 100 / diameter) if diameter >= 50 else max(2, 114 * diameter**-1.09)


_FAR = (48, 180, -10, 0)
_FCC_NEAR = (0, 7, 29, 25), (7, 9.2, 8, 0)
PRESETS = {
    "itu-s465-2010": Preset("ITU-R S.465-6 (2010)", ((0, 48, 32, 25), _FAR), _s465_start),
    "itu-s580-2004": Preset(
        "ITU-R S.580-6 (2004), written for 50 wavelengths or more",
        ((0, 20, 29, 25), (20, 26.3, -3.5, 0), (26.3, 48, 32, 25), _FAR),
        lambda diameter: max(1, 100 / diameter),
    ),
    "fcc-25.209a1-2024": Preset(
        "47 CFR 25.209(a)(1) (2024)", (*_FCC_NEAR, (9.2, 48, 32, 25), _FAR), lambda _: 1.5
    ),
    "fcc-25.209a2-2024": Preset(
        "47 CFR 25.209(a)(2) (2024), for the conventional Ku band",
        (*_FCC_NEAR, (9.2, 19.1, 32, 25), (19.1, 180, 0, 0)),
        lambda _: 1.5,
    ),
}


def as_envelope(envelope: str | ArrayLike | None) -> str | Rows | None:
    if envelope is None:
        return None
    if isinstance(envelope, str):
        if envelope not in PRESETS:
            raise InputError(f"envelope is {envelope!r}. The presets are {', '.join(PRESETS)}.")
        return envelope
    rows = np.atleast_2d(checks.finite("envelope", envelope))
    if rows.ndim != 2 or rows.shape[1] != 4:
        raise InputError("envelope needs a preset's name, or rows of [from, to, A, B].")
    for start, stop, *_ in rows:
        if not 0 < start < stop <= 180:
            raise InputError(
                f"envelope has a row from {start:g} to {stop:g}. Give rising degrees off the "
                "beam, above 0 and up to 180."
            )
    return tuple(map(tuple, rows.tolist()))


def as_skew(skew: ArrayLike | None) -> Span | None:
    if skew is None:
        return None
    ends = checks.finite("skew", skew)
    ends = ends * [-1, 1] if ends.shape == () else ends
    if ends.shape != (2,) or ends[0] > ends[1]:
        raise InputError("skew needs degrees each way, or two rising angles.")
    return float(ends[0]), float(ends[1])


def rows_of(envelope: str | Rows, start: float | None, diameter: float) -> Rows:
    """In order of their starts, the first from `start` or from a preset's own."""
    if isinstance(envelope, str):
        preset = PRESETS[envelope]
        envelope, start = preset.rows, start or preset.start(diameter)
    rows = sorted(envelope)
    start = start or rows[0][0]
    rows[0] = (start, *rows[0][1:])
    if not (kept := tuple((max(a, start), b, *law) for a, b, *law in rows if b > start)):
        raise InputError(f"start is {start:.4g}, past the envelope's end. Give a smaller one.")
    return kept
