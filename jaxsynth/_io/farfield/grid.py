"""From a file's rows to one even grid, with theta from 0 to 180 and no direction twice."""

from typing import NamedTuple

import numpy as np

from jaxsynth._elements.splines import Axis
from jaxsynth._io.farfield.records import Record
from jaxsynth._runtime.errors import InputError

# Angles are printed to as few as two decimals.
_CLOSE = 0.011
# Cuts further apart than this are separate cuts, with nothing known between them.
_WIDEST_STEP = 45.1
_NOT_A_GRID = "does not fill a grid in theta and phi. It may be cut short."


class Gridded(NamedTuple):
    field: np.ndarray
    theta: Axis
    phi: Axis
    known: tuple[tuple[float, float], ...] | None
    """The runs of phi that are tabulated, if the grid also spans gaps between them."""


def _distinct(angles: np.ndarray) -> np.ndarray:
    values = np.unique(angles)
    return values[np.r_[True, np.diff(values) > _CLOSE]]


def _even_axis(name: str, values: np.ndarray) -> Axis:
    step = np.ptp(values) / (len(values) - 1) if len(values) > 1 else 1.0
    if abs(values - values[0] - step * np.arange(len(values))).max() > _CLOSE:
        raise InputError(f"has uneven steps in {name}. Export it on an even grid.")
    first, last = (
        round(end) if abs(end - round(end)) < _CLOSE else float(end) for end in values[[0, -1]]
    )
    return float(first), (last - first) / (len(values) - 1) if len(values) > 1 else 1.0, len(values)


def gridded(record: Record) -> Gridded:
    if (
        not np.isfinite(record.field).all()
        or not record.field.any()
        or abs(record.field).max() > 1e100
    ):
        raise InputError("has a field that is zero everywhere, or not finite.")
    if max(abs(record.theta).max(), abs(record.phi).max()) > 720:
        raise InputError("has angles beyond 720 degrees.")
    if len(record.theta) % len(np.unique(record.theta)) or len(record.phi) % len(
        np.unique(record.phi)
    ):
        raise InputError(_NOT_A_GRID)
    theta = (record.theta + 180) % 360 - 180
    theta = np.where((theta == -180) & (record.theta > 0), 180, theta)
    # A negative theta is the opposite half plane, where both unit vectors are reversed.
    phi, field = (
        record.phi + 180 * (theta < 0),
        np.where(theta[:, None] < 0, -record.field, record.field),
    )
    on_pole = (abs(theta) < _CLOSE) | (abs(theta) > 180 - _CLOSE)
    if (theta < -_CLOSE).any():
        theta, phi, field = (
            np.r_[theta[on_pole], theta],
            np.r_[phi[on_pole] + 180, phi],
            np.r_[-field[on_pole], field],
        )
    phi = (phi + _CLOSE) % 360 - _CLOSE
    thetas, phis = _distinct(abs(theta)), _distinct(phi)
    if len(thetas) * len(phis) > len(theta):
        raise InputError(_NOT_A_GRID)
    rows, columns = (
        np.searchsorted(thetas, abs(theta), "right") - 1,
        np.searchsorted(phis, phi, "right") - 1,
    )
    table = np.full((len(thetas), len(phis), 2), np.nan, complex)
    table[rows, columns] = field
    if np.isnan(table).any():
        raise InputError(_NOT_A_GRID)
    if abs(table[rows, columns] - field).max() > 0.02 * abs(field).max():
        raise InputError(
            "gives two different fields for one direction. It may hold several patterns with "
            "nothing to tell them apart."
        )
    return _over_phi(table, _even_axis("theta", thetas), phis)


def _over_phi(table: np.ndarray, theta: Axis, phis: np.ndarray) -> Gridded:
    gaps = np.diff(np.r_[phis, phis[0] + 360])
    first = (np.argmax(gaps) + 1) % len(phis) if np.ptp(gaps) > 2 * _CLOSE else 0
    table, phis, gaps = (
        np.roll(table, -first, axis=1),
        np.r_[phis[first:], phis[:first] + 360],
        np.roll(gaps, -first),
    )
    step = gaps.min()
    if len(phis) == 1 or (step < _WIDEST_STEP and np.ptp(gaps[:-1]) < 2 * _CLOSE):
        start, step, count = _even_axis("phi", phis)
        return Gridded(
            table,
            theta,
            (start, 360 / count if abs(step * count - 360) < 4 * _CLOSE else step, count),
            None,
        )
    count = next(
        (
            n
            for n in range(round(360 / step), 7201)
            if abs((phis - phis[0] + 180 / n) % (360 / n) - 180 / n).max() < _CLOSE
        ),
        0,
    )
    if not count or count * len(table) > 1e7:
        raise InputError("has uneven steps in phi. Export it on an even grid.")
    place = np.interp(
        np.arange(count) * 360 / count, np.r_[phis - phis[0], 360], np.arange(len(phis) + 1)
    )
    below, part = place.astype(int), (place % 1)[:, None]
    filled = table[:, below] * (1 - part) + table[:, (below + 1) % len(phis)] * part
    runs = np.split(phis, np.flatnonzero(gaps[:-1] > min(step + _CLOSE, _WIDEST_STEP)) + 1)
    return Gridded(
        filled,
        theta,
        (float(phis[0]), 360 / count, count),
        tuple((float(run[0]), float(run[-1])) for run in runs),
    )
