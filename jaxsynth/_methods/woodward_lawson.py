"""Woodward and Lawson's sampling, and the Fourier series, on a mask's beams."""

from functools import partial

import numpy as np

from jaxsynth._analysis.verify import limited
from jaxsynth._methods.line import Line
from jaxsynth._methods.method import Method, Outcome, Settings, direct_outcome
from jaxsynth._methods.tapers import distributions as tapers
from jaxsynth._problem.problem import Problem


def sampling_method(method: str, problem: Problem, settings: Settings) -> Outcome:
    """Woodward-Lawson or the Fourier series, on the mask's beams with zero between them."""
    line = Line(problem, method)
    beams = [(*line.sampled(zone), zone.peak_db) for zone in line.view.beams]
    # A beam's edge is put half a lobe outside its span, where the series crosses half height.
    skirt = np.pi / line.count

    def shape(degrees: np.ndarray) -> np.ndarray:
        psi, field = 2 * np.pi * line.spacing * np.cos(np.radians(degrees)), np.zeros(len(degrees))
        for at, level_db, peak_db in beams:
            order, middle = np.argsort(at), (at.max() + at.min()) / 2
            near = middle + (psi - middle + np.pi) % (2 * np.pi) - np.pi
            inside = abs(near - middle) <= np.ptp(at) / 2 + skirt * (1 + 1e-9)
            field = np.maximum(
                field, inside * 10 ** ((np.interp(near, at[order], level_db[order]) + peak_db) / 20)
            )
        return field

    weights = getattr(tapers, method)(line.count, shape, spacing=line.spacing)
    return direct_outcome(limited(problem, line.in_array_order(weights)), method)


WOODWARD_LAWSON = Method(partial(sampling_method, "woodward_lawson"))
FOURIER_SERIES = Method(partial(sampling_method, "fourier_series"))
