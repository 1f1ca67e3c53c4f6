"""Small dense linear and quadratic programs.

The fits have a few hundred unknowns and thousands of dense rows. Normal equations solve that in a
second, where the sparse simplex and interior-point codes take minutes.
"""

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from jaxsynth._runtime.compiled import host_numerics

# A step goes this share of the way to the boundary, so that the point stays interior.
_TO_BOUNDARY = 0.995
# Mehrotra's method needs a few tens of steps at any size, if the rows can be met.
_MOST_STEPS = 80
# The duality gap and the rows' residual at which to stop: far finer than a fit needs.
_GAP, _RESIDUAL = 1e-7, 1e-8
# A solve that ends early still serves if no row is broken by more than this.
_MOST_BROKEN = 1e-5


@host_numerics()
def solve_program(
    cost: np.ndarray, rows: np.ndarray, bounds: np.ndarray, curvature: np.ndarray | None = None
) -> np.ndarray | None:
    """Minimise cost·x + xᵀ curvature x / 2 with rows @ x ≤ bounds, by Mehrotra's method.

    None if the rows cannot be met.
    """
    curvature = 1e-10 * np.eye(len(cost)) + (0 if curvature is None else curvature)
    x = np.zeros(len(cost))
    slack = np.maximum(abs(bounds), 1)
    dual = np.full(len(bounds), 1 / len(bounds))

    def room(values: np.ndarray, change: np.ndarray) -> float:
        return 1 / max(np.max(-change / values) / _TO_BOUNDARY, 1)

    for _ in range(_MOST_STEPS):
        primal, gradient = rows @ x + slack - bounds, curvature @ x + cost + dual @ rows
        if (slack @ dual < _GAP and abs(primal).max() < _RESIDUAL) or dual.max() > 1e12:
            break
        scaled = rows * np.sqrt(dual / slack)[:, None]
        try:
            factor = cho_factor(curvature + scaled.T @ scaled, check_finite=False)
        except LinAlgError:
            break
        aim = np.zeros(len(bounds))
        for _ in range(2):
            correction = (aim + dual * primal) / slack - dual
            step = -cho_solve(factor, gradient + correction @ rows, check_finite=False)
            slack_step = -primal - rows @ step
            dual_step = (aim - dual * slack_step) / slack - dual
            length = min(room(slack, slack_step), room(dual, dual_step))
            left = (slack + length * slack_step) @ (dual + length * dual_step) / (slack @ dual)
            aim = left**3 * (slack @ dual) / len(bounds) - slack_step * dual_step
        x, slack, dual = x + length * step, slack + length * slack_step, dual + length * dual_step
    return x if (rows @ x - bounds).max() < _MOST_BROKEN else None
