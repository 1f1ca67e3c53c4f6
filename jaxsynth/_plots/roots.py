"""Roots on the Schelkunoff circle."""

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from jaxsynth._geometry.directions import circle
from jaxsynth._plots.canvas import BAND, LIMIT, PATTERN, axes


def draw_roots(
    ax: Axes | None, roots: np.ndarray, displaced: int, flips: ArrayLike | None = None
) -> Axes:
    ax, moved, rest = axes(ax), roots[:displaced], roots[displaced:]
    if flips is not None:
        moved = np.where(flips, 1 / moved.conj(), moved)
    ax.plot(*circle(360).T, color=LIMIT, lw=0.8)
    ax.plot(rest.real, rest.imag, "o", color=PATTERN, ms=5, label="nulls")
    if displaced:
        images = 1 / moved.conj()
        ax.plot(moved.real, moved.imag, "o", color=BAND, ms=5, label="displaced")
        ax.plot(images.real, images.imag, "o", color=BAND, mfc="none", ms=5, label="their images")
    ax.set(aspect="equal", xlabel="Re w", ylabel="Im w")
    ax.grid(alpha=0.3)
    ax.legend(loc="center", frameon=False, fontsize="small")
    return ax
