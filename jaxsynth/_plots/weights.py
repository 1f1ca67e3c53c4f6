"""The excitations and the layout."""

from typing import Any

import numpy as np
import shapely
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection, LineCollection, PolyCollection
from matplotlib.ticker import MaxNLocator

from jaxsynth._analysis.verify import Verdict
from jaxsynth._arrays.array import AntennaArray
from jaxsynth._geometry.lattice import neighbours
from jaxsynth._geometry.nearest import spacings
from jaxsynth._plots.canvas import LIMIT, PATTERN, axes, legend
from jaxsynth._runtime.complexes import decibels

PARTS = ("amplitude", "phase", "layout", "power")
_MOST_TURNED, _MOST_NAMED = 2100, 4


def draw_part(ax: Axes | None, verdict: Verdict, mask: int, part: str) -> Axes:
    ax, array = axes(ax), verdict.problem.array
    weights = verdict.at_ports.reshape(-1, len(array))[mask]
    if part == "layout":
        draw_layout(ax, array, weights, verdict.problem.feeds.subarrays)
    elif part == "power":
        draw_powers(ax, verdict)
    else:
        (draw_amplitudes if part == "amplitude" else draw_phases)(ax, array, weights)
    return ax


def is_chain(array: AntennaArray) -> bool:
    """Whether the elements follow one another, as on a line, an arc or a ring."""
    return len(places := array.places) < 3 or len(neighbours(places)) <= len(places)


def draw_amplitudes(ax: Axes, array: AntennaArray, weights: np.ndarray) -> None:
    if is_chain(array):
        _against_number(ax, array, abs(weights).T, "amplitude", ylim=(0, 1.05))
    else:
        _on_layout(
            ax, array, abs(np.atleast_2d(weights)[0]), "amplitude", cmap="viridis", clim=(0, 1)
        )


def draw_powers(ax: Axes, verdict: Verdict) -> None:
    """What each amplifier gives, down to 20 dB under the most."""
    array, amplifiers, loads = (
        verdict.problem.array,
        verdict.problem.feeds.amplifiers,
        verdict.loads,
    )
    most, label = verdict.checks[0].view.power_dbw + 30, "amplifier power (dBm)"
    each = loads if amplifiers is None else loads[amplifiers[: len(array)]]
    levels = most + np.maximum(decibels(np.sqrt(each)), -20)
    if is_chain(array):
        _against_number(ax, array, levels, label, ylim=(most - 21, most + 1))
    else:
        _on_layout(ax, array, levels, label, cmap="inferno", clim=(most - 20, most))
    title = f"{loads.mean():.0%} of the power is used"
    ax.set_title(title, fontsize="medium", pad=24 if ax.get_legend() else None)


def draw_phases(ax: Axes, array: AntennaArray, weights: np.ndarray) -> None:
    phases = np.where(weights == 0, np.nan, np.degrees(np.angle(weights)))
    if is_chain(array):
        _against_number(
            ax, array, phases.T, "phase (degrees)", ylim=(-190, 190), yticks=range(-180, 181, 90)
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


def _against_number(
    ax: Axes, array: AntennaArray, values: np.ndarray, label: str, **limits: object
) -> None:
    values = values.reshape(len(array.places), -1)
    ax.plot(
        values,
        "o" if "phase" in label else "o-",
        color=PATTERN if values.size == len(values) else None,
        lw=0.8,
        ms=4 if len(values) < 80 else 1.5,
    )
    ax.set(xlabel="element", ylabel=label, **limits)
    if 1 < values.shape[1] <= _MOST_NAMED:
        ports = len(array) // len(array.places)
        masks = values.shape[1] // ports
        for number, line in enumerate(ax.lines):
            port, mask = divmod(number, masks)
            line.set_label(
                ", ".join([f"mask {mask}"] * (masks > 1) + [f"port {port}"] * (ports > 1))
            )
        legend(ax)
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
    ports, array = len(array) // len(array.places), AntennaArray(array.places)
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
    if ports == 2:
        # An element's ports lie side by side.
        size, points = size / 2, (points[:, None] + [[-size / 4, 0], [size / 4, 0]]).reshape(-1, 2)
    dots = EllipseCollection(
        size, size, 0, units="xy", offsets=points, offset_transform=ax.transData, lw=0, **colours
    )
    dots.set_array(values)
    ax.add_collection(dots)
    low, high = points.min(axis=0) - size, points.max(axis=0) + size
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    ax.figure.colorbar(dots, ax=ax, label=label, shrink=0.8)


def _draw_subarrays(ax: Axes, array: AntennaArray, points: np.ndarray, labels: np.ndarray) -> None:
    pairs, reach = neighbours(array.positions), 0.38 * np.median(spacings(array.places))
    is_within, colours = np.equal(*labels[pairs].T), np.full(labels.max() + 1, -1)
    touching = labels[np.r_[pairs, pairs[:, ::-1]]]
    for number in range(len(colours)):
        taken = colours[touching[touching[:, 0] == number, 1]]
        colours[number] = np.setdiff1d(np.arange(len(taken) + 1), taken)[0]
    links = np.r_[pairs[is_within], np.tile(np.arange(len(points))[:, None], 2)]
    strips = shapely.buffer(shapely.linestrings(points[links]), reach, cap_style="square")
    outlines = [np.array(strip.exterior.coords) for strip in strips]
    faces = colormaps["Pastel1"](colours[labels[links[:, 0]]] % 9)
    ax.add_collection(PolyCollection(outlines, facecolors=faces, lw=0, zorder=1.6))


def _draw_turns(ax: Axes, array: AntennaArray, shown: list[int]) -> None:
    """A bar along each port's own x axis, or for a rotation the half of it that points that way."""
    x, y = (array.frames[:, shown, k] for k in (0, 1))
    turn = np.radians(np.broadcast_to(array.turns, len(array)))[:, None]  # type: ignore[arg-type]
    reach = 0.35 * np.median(spacings(array.places)) if len(array.places) > 1 else 0.2
    points, ways = array.positions[:, shown], reach * (np.cos(turn) * x + np.sin(turn) * y)
    bars = np.stack([points - ways * (array.rotations is None), points + ways], axis=1)
    ax.add_collection(LineCollection([*bars], color=LIMIT, lw=0.8))


def draw_layout(ax: Axes, array: AntennaArray, weights: np.ndarray, subarrays: np.ndarray) -> None:
    """Elements that are off are pale, and each subarray lies on a patch of colour."""
    shown = _projection(ax, array)
    points, size = array.positions[:, shown], float(np.clip(120 / len(array) ** 0.5, 0.5, 5))
    if has_subarrays := subarrays.max() + 1 < len(array):
        _draw_subarrays(ax, array, points, subarrays)
    for own, alpha in ((weights == 0, 0.15), (weights != 0, 1)):
        ax.plot(*points[own].T, "o", color=PATTERN, ms=size, mew=0, alpha=alpha)
    normals = np.broadcast_to(array.frames[:, shown, 2], points.shape)
    if array.turns is not None and not array.element.is_individual and len(array) <= _MOST_TURNED:
        _draw_turns(ax, array, shown)
    elif (
        not (array.is_isotropic or has_subarrays)
        and len(array) <= 200
        and abs(normals).max() > 1e-6
    ):
        ax.quiver(*points.T, *normals.T, color=LIMIT, width=0.004, scale=14, alpha=0.6)
    ax.annotate("0", points[0], xytext=(-4, -12), textcoords="offset points", fontsize="small")
    ax.margins(0.12)
    ax.set_aspect("equal", adjustable="datalim")
    ax.grid(alpha=0.3)
