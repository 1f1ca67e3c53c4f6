"""The excitations and the layout."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection
from matplotlib.ticker import MaxNLocator

from jaxsynth._arrays.array import AntennaArray
from jaxsynth._geometry.lattice import neighbours
from jaxsynth._geometry.nearest import spacings
from jaxsynth._plots.canvas import LIMIT, PATTERN, axes
from jaxsynth._runtime.complexes import decibels

PARTS = ("amplitude", "phase", "layout", "power")


def draw_part(
    ax: Axes | None, array: AntennaArray, weights: np.ndarray, part: str, power_dbw: float
) -> Axes:
    ax = axes(ax)
    if part == "layout":
        draw_layout(ax, array, weights)
    elif part == "power":
        draw_powers(ax, array, weights, power_dbw)
    else:
        (draw_amplitudes if part == "amplitude" else draw_phases)(ax, array, weights)
    return ax


def is_chain(array: AntennaArray) -> bool:
    """Whether the elements follow one another, as on a line, an arc or a ring."""
    return len(array) < 3 or len(neighbours(array.positions)) <= len(array)


def draw_amplitudes(ax: Axes, array: AntennaArray, weights: np.ndarray) -> None:
    if is_chain(array):
        _against_number(ax, abs(weights), "amplitude", ylim=(0, 1.05))
    else:
        _on_layout(ax, array, abs(weights), "amplitude", cmap="viridis", clim=(0, 1))


def draw_powers(ax: Axes, array: AntennaArray, weights: np.ndarray, power_dbw: float) -> None:
    """What each amplifier gives, down to 20 dB under the most."""
    most, label = power_dbw + 30, "element power (dBm)"
    levels = most + np.maximum(decibels(weights), -20)
    if is_chain(array):
        _against_number(ax, levels, label, ylim=(most - 21, most + 1))
    else:
        _on_layout(ax, array, levels, label, cmap="inferno", clim=(most - 20, most))
    ax.set_title(f"{np.mean(abs(weights) ** 2):.0%} of the power is used", fontsize="medium")


def draw_phases(ax: Axes, array: AntennaArray, weights: np.ndarray) -> None:
    phases = np.where(weights == 0, np.nan, np.degrees(np.angle(weights)))
    if is_chain(array):
        _against_number(
            ax, phases.T, "phase (degrees)", ylim=(-190, 190), yticks=range(-180, 181, 90)
        )
    else:
        _on_layout(
            ax,
            array,
            np.atleast_2d(phases)[0],
            "phase (degrees)",
            cmap="twilight",
            clim=(-180, 180),
        )


def _against_number(ax: Axes, values: np.ndarray, label: str, **limits: object) -> None:
    ax.plot(
        values,
        "o" if "phase" in label else "o-",
        color=PATTERN if values.size == len(values) else None,
        lw=0.8,
        ms=4 if len(values) < 80 else 1.5,
    )
    ax.set(xlabel="element", ylabel=label, **limits)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, nbins=6))
    ax.grid(alpha=0.3)


def _projection(ax: Axes, array: AntennaArray) -> list[int]:
    """Set `ax` up for the two coordinates in which the array is widest, and return them."""
    extents = np.ptp(array.positions, axis=0)
    shown = sorted(
        np.argsort(-extents.round(9), kind="stable")[:2].tolist(),
        key=lambda k: (extents[k] < 1e-9, k),
    )
    ax.set(xlabel=f"{'xyz'[shown[0]]} (wavelengths)", ylabel=f"{'xyz'[shown[1]]} (wavelengths)")
    return shown


def _on_layout(
    ax: Axes, array: AntennaArray, values: np.ndarray, label: str, **colours: Any
) -> None:
    points = array.positions[:, _projection(ax, array)]
    gaps = spacings(points)
    if (gaps < 1e-6).mean() > 0.3:
        # A body that hides its own elements is unrolled about z.
        points = np.c_[
            np.arctan2(*array.positions.T[1::-1]) * np.hypot(*array.positions.T[:2]).max(),
            array.positions[:, 2],
        ]
        gaps = spacings(points)
        ax.set(xlabel="arc round z (wavelengths)", ylabel="z (wavelengths)")
    # Small dots overlap, since the gaps between them would beat against the pixels.
    size = max(np.median(gaps) * (0.9 if len(points) < 1500 else 1.35), np.ptp(points) / 400)
    dots = EllipseCollection(
        size, size, 0, units="xy", offsets=points, offset_transform=ax.transData, lw=0, **colours
    )
    dots.set_array(values)
    ax.add_collection(dots)
    low, high = points.min(axis=0) - size, points.max(axis=0) + size
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    ax.figure.colorbar(dots, ax=ax, label=label, shrink=0.8)


def draw_layout(ax: Axes, array: AntennaArray, weights: np.ndarray) -> None:
    """Elements that are off are pale."""
    shown = _projection(ax, array)
    points, size = array.positions[:, shown], float(np.clip(120 / len(array) ** 0.5, 0.5, 5))
    for own, alpha in ((weights == 0, 0.15), (weights != 0, 1)):
        ax.plot(*points[own].T, "o", color=PATTERN, ms=size, mew=0, alpha=alpha)
    normals = np.broadcast_to(array.frames[:, shown, 2], points.shape)
    if not array.is_isotropic and len(array) <= 200 and abs(normals).max() > 1e-6:
        ax.quiver(*points.T, *normals.T, color=LIMIT, width=0.004, scale=14, alpha=0.6)
    ax.annotate("0", points[0], xytext=(-4, -12), textcoords="offset points", fontsize="small")
    ax.margins(0.12)
    ax.set_aspect("equal", adjustable="datalim")
    ax.grid(alpha=0.3)
