"""When half of the weights may be taken as the conjugates of the others, at no loss.

On like elements, symmetric about their centre, reversing and conjugating the weights changes
no level of any pattern. If the problem is convex, the mean of the two is then as good as either.
"""

from dataclasses import replace

from jaxsynth._analysis.ranges.model import models_of
from jaxsynth._geometry.lattice import mirror_images
from jaxsynth._problem.feasible import Feasible, Form, feasible_set
from jaxsynth._problem.problem import Problem

# Smaller arrays cost little, and share their executables only if they have one form.
_LEAST_ELEMENTS = 193


def without_loss(problem: Problem) -> Feasible | None:
    """The conjugate-symmetric weights, if they hold an optimum."""
    array, allowed, count = problem.array, problem.feasible, len(problem.array)
    is_free = (
        allowed.is_unlimited and allowed.form is Form.COMPLEX and (allowed.high > 0).sum() == count
    )
    is_plain = not (problem.calibration or problem.excitation.active_vswr or problem.extra_loss)
    is_plain = is_plain and not (
        problem.feeds.stated or problem.joins_fields or problem.excitation.has_subarrays
    )
    (mask, *others), beams = problem.masks, problem.views[0].beams
    is_pencil = not (others or mask.fills or beams[1:]) and beams[0].is_pencil
    if count < _LEAST_ELEMENTS or not (is_free and is_plain and is_pencil and array.is_uniform):
        return None
    offsets, images = array.positions - array.positions.mean(axis=0), mirror_images(array.positions)
    if images is None or abs(offsets + offsets[images]).max() > 1e-6:
        return None
    # All of a range's patterns must be one array factor, whose one peak sets their 0 dB.
    is_one_factor = all(model.hardware.is_shifted for model in models_of(problem))
    is_one = problem.is_one_pencil and not problem.excitation.time_delay
    if not (is_one or (problem.ranges and is_one_factor)):
        return None
    return feasible_set(replace(problem.excitation, symmetric="conjugate"), array.positions)
