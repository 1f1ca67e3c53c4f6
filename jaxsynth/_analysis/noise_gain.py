"""The white-noise gain: an array's gain in signal to noise over that of its strongest element."""

import numpy as np

from jaxsynth._fields.dense import rows_of
from jaxsynth._problem.view import View
from jaxsynth._runtime.complexes import decibels

KEY = "excitation.min_white_noise_gain_db"


def beam_middle(view: View) -> np.ndarray:
    return np.concatenate(view.beams[0].paths).mean(axis=0, keepdims=True)


def strongest_element(view: View) -> float:
    """Its field, towards the middle of the first beam."""
    rows = [rows_of(own, view.domain.directions(beam_middle(view))) for own in view.parts]
    return float(np.linalg.norm(rows, axis=0).max())


def white_noise_gain_db(view: View, waves: np.ndarray, peak_db: float) -> float:
    return peak_db - float(decibels(np.asarray(np.linalg.norm(waves) * strongest_element(view))))
