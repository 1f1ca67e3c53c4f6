"""Limits on a beam that set one field against another in the same direction."""

from collections.abc import Callable

import numpy as np

from jaxsynth._masks.beam import Beam
from jaxsynth._runtime.pytree import namespace

AXIAL, CROSS, INTERFERENCE = "axial_ratio_db", "discrimination_db", "carrier_to_interference_db"
CIRCULAR = ("rhcp", "lhcp")
# A wave that is linear, or of the other hand, is said to have an axial ratio of at least this.
_LINEAR_DB = 60.0


def stated_ratios(beam: Beam) -> dict[str, float]:
    limits = {key: getattr(beam, key) for key in (AXIAL, CROSS, INTERFERENCE)}
    return {key: limit for key, limit in limits.items() if limit is not None}


def most_unwanted_db(key: str, limit: float) -> float:
    """The highest that the unwanted field may be, against the wanted."""
    xp = namespace(limit)
    return 20 * xp.log10(xp.tanh(limit * np.log(10) / 40)) if key == AXIAL else -limit


def figure_db(key: str, unwanted_db: np.ndarray) -> np.ndarray:
    if key != AXIAL:
        return -unwanted_db
    share = 10 ** (np.minimum(unwanted_db, 0) / 20)
    ratio = (1 + share) / np.maximum(1 - share, 2 * 10 ** (-_LINEAR_DB / 20))
    return 20 * np.log10(ratio) + np.maximum(unwanted_db, 0)


def margin_db(key: str, limit: float, unwanted_db: np.ndarray) -> np.ndarray:
    return (figure_db(key, unwanted_db) - limit) * (-1 if key == AXIAL else 1)


def tighter_ratios(beam: Beam, by_db: Callable[[str], float]) -> dict[str, float]:
    """With the unwanted field that much lower."""
    levels = {key: most_unwanted_db(key, own) for key, own in stated_ratios(beam).items()}
    return {key: float(figure_db(key, np.array(own - by_db(key)))) for key, own in levels.items()}
