"""The sidelobe level that a taper really gives."""

import numpy as np
import scipy

from jaxsynth._geometry.lattice import principal_axes
from jaxsynth._runtime.complexes import decibels
from jaxsynth._runtime.declined import warn

# A sampled line source of ordinary length stays this near its level.
SLACK_DB = 0.25
# With this many samples to a lobe, its peak is missed by under 0.02 dB.
_PER_LOBE = 32
# Deep sidelobes on a short line are far narrower than one over its length.
_LEAST_SAMPLES = 2**14
# Cuts five degrees apart take in the axes of square and triangular lattices.
_CUTS = np.radians(np.arange(0, 180, 5))
# Sharing each element between bins this fine leaves images under -70 dB.
_BINS_PER_SPACING = 32


def _past_main_lobe(size: np.ndarray, peak: int) -> float:
    rises = np.flatnonzero(np.diff(size[peak:]) > 1e-14 * size.max())
    return float(decibels(size[peak + rises[0] :].max() / size[peak])) if len(rises) else -np.inf


def line_level(weights: np.ndarray, difference: bool = False) -> float:
    """The highest sidelobe of real weights over a period of psi, in dB. -inf if there is none."""
    count = 2 * scipy.fft.next_fast_len(max(_PER_LOBE * len(weights) // 2, _LEAST_SAMPLES))
    size = abs(scipy.fft.rfft(weights, count))
    return _past_main_lobe(size, int(np.argmax(np.diff(size, append=0) < 0)) if difference else 0)


def aperture_level(positions: np.ndarray, weights: np.ndarray) -> float:
    """The highest visible sidelobe of a flat aperture, as far as halfway to its grating lobes."""
    axes = np.eye(3) if np.ptp(positions[:, 2]) < 1e-9 else principal_axes(positions)[0]
    places = (positions - positions.mean(axis=0)) @ axes[:2].T
    radius = np.hypot(*places.T).max()
    if not radius:
        return -np.inf
    spacing = radius * np.sqrt(np.pi / len(places))
    step, level = spacing / _BINS_PER_SPACING, -np.inf
    count = scipy.fft.next_fast_len(int(_PER_LOBE * 2 * radius / step))
    seen = np.arange(count // 2 + 1) / (count * step) <= min(1, 0.5 / spacing)
    for phi in _CUTS:
        part, cell = np.modf((places @ [np.cos(phi), np.sin(phi)] + 2 * radius) / step)
        line = np.bincount(
            np.r_[cell, cell + 1].astype(int), np.r_[weights * (1 - part), weights * part]
        )
        level = max(level, _past_main_lobe(abs(scipy.fft.rfft(line, count))[seen], 0))
    return level


def warn_if_above(found_db: float, sidelobe_db: float, remedy: str) -> None:
    if found_db > sidelobe_db + SLACK_DB:
        warn(f"sidelobe_db is {sidelobe_db:g}, but these weights give {found_db:.1f} dB. {remedy}.")
