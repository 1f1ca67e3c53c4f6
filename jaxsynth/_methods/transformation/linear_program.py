"""Small dense linear and quadratic programs.

The fits have a few hundred unknowns and thousands of dense rows. Normal equations solve that in a
second, where the sparse simplex and interior-point codes take minutes.
"""

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from jaxsynth._runtime.compiled import host_numerics


@host_numerics()
def solve_program(
    cost: np.ndarray, rows: np.ndarray, bounds: np.ndarray, curvature: np.ndarray | None = None
) -> np.ndarray | None:
    """Minimise cost·x + xᵀ curvature x / 2 with rows @ x ≤ bounds, by Mehrotra's method.

    None if the rows cannot be met.
    """
    curvature = 1e-10 * np.eye(len(cost)) + (0 if curvature is None else curvature)
    x, slack, pull = (
        np.zeros(len(cost)),
        np.maximum(abs(bounds), 1),
        np.full(len(bounds), 1 / len(bounds)),
    )

    def room(values: np.ndarray, change: np.ndarray) -> float:
        return 1 / max(np.max(-change / values) / 0.995, 1)

    for _ in range(80):
        primal, dual = rows @ x + slack - bounds, curvature @ x + cost + pull @ rows
        if (slack @ pull < 1e-7 and abs(primal).max() < 1e-8) or pull.max() > 1e12:
            break
        scaled = rows * np.sqrt(pull / slack)[:, None]
        try:
            factor = cho_factor(curvature + scaled.T @ scaled, check_finite=False)
        except LinAlgError:
            break
        aim = np.zeros(len(bounds))
        for _ in range(2):
            push = (aim + pull * primal) / slack - pull
            step = -cho_solve(factor, dual + push @ rows, check_finite=False)
            slack_step = -primal - rows @ step
            pull_step = (aim - pull * slack_step) / slack - pull
            length = min(room(slack, slack_step), room(pull, pull_step))
            left = (slack + length * slack_step) @ (pull + length * pull_step) / (slack @ pull)
            aim = left**3 * (slack @ pull) / len(bounds) - slack_step * pull_step
        x, slack, pull = x + length * step, slack + length * slack_step, pull + length * pull_step
    return x if (rows @ x - bounds).max() < 1e-5 else None
