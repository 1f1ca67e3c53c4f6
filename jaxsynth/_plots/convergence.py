"""How an iteration went."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from jaxsynth._plots.canvas import PATTERN, axes


def draw_convergence(ax: Axes | None, errors_db: Sequence[float], status: str) -> Axes:
    ax = axes(ax)
    ax.semilogy(np.maximum(errors_db, 1e-6), color=PATTERN, lw=1)
    ax.set(
        xlabel="iteration",
        ylabel="mean distance from the mask (dB)",
        title=f"Projections: {status}",
    )
    ax.grid(alpha=0.3)
    return ax
