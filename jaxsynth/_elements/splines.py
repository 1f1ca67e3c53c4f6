"""Far fields on a grid in theta and phi, interpolated by cubic splines."""

from types import ModuleType
from typing import Any

import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Array, Complex, Float, Int

from jaxsynth._geometry.polarization import spherical_basis
from jaxsynth._runtime.pytree import NumpyOrJax, pytree, static

# The spline filter forgets an edge within this many samples. Two of them are kept.
_GHOSTS, _KEPT = 12, 2
Axis = tuple[float, float, int]


@pytree
class FieldTable:
    """B-spline coefficients, shape (patterns, theta, phi, 2), of E-theta and E-phi.

    A field with no polarisation has one part in place of the two.
    """

    coefficients: Any
    theta: Axis = static()
    phi: Axis = static()
    """The first angle and the step in degrees, and the count."""
    known: tuple[tuple[float, float], ...] | None = static(default=None)
    """The runs of phi that were tabulated, if the rest is only filled in."""

    @property
    def is_periodic(self) -> bool:
        return abs(self.phi[1] * self.phi[2] - 360) < 1e-6

    @property
    def is_whole(self) -> bool:
        return (
            self.known is None
            and self.is_periodic
            and abs(self.theta[0]) + abs(self.theta[1] * (self.theta[2] - 1) - 180) < 1e-6
        )

    @property
    def peak(self) -> float:
        """The field's largest magnitude on the grid."""
        best = 0.0
        for values in np.asarray(self.coefficients):
            for axis, (_, _, count) in enumerate((self.theta, self.phi)):
                if count > 1:
                    at = np.arange(count) + _KEPT
                    before, own, after = (values.take(at + k, axis) for k in (-1, 0, 1))
                    values = (before + 4 * own + after) / 6
            best = max(best, float(np.linalg.norm(values, axis=-1).max()))
        return best

    def places(
        self, directions: Float[NumpyOrJax, "... 3"], xp: ModuleType = jnp
    ) -> list[Float[Array, "..."]]:
        """Where directions fall on each axis, counted in samples."""
        x, y, z = (directions[..., k] for k in range(3))
        x = xp.where(x * x + y * y > 1e-36, x, 1e-18)
        theta, phi = xp.degrees(xp.arctan2(xp.sqrt(x * x + y * y), z)), xp.degrees(xp.arctan2(y, x))
        slack = 0 if self.is_periodic else (360 - self.phi[1] * (self.phi[2] - 1)) / 2
        return [
            (theta - self.theta[0]) / self.theta[1],
            ((phi - self.phi[0] + slack) % 360 - slack) / self.phi[1],
        ]

    def __call__(
        self, directions: Float[Array, "m n 3"], pattern: int | Int[NumpyOrJax, " n"]
    ) -> Complex[Array, "m n 3"]:
        """The field vector of the numbered patterns."""
        parts, (theta, phi, _, _) = self.parts(directions, pattern), spherical_basis(directions)
        return parts[..., :1] * theta + parts[..., 1:] * phi

    def parts(
        self, directions: Float[Array, "m n 3"], pattern: int | Int[NumpyOrJax, " n"]
    ) -> Complex[Array, "m n parts"]:
        """Past the table's edge they stay as they are there."""
        taps = []
        for place, (_, _, count), wraps in zip(
            self.places(directions), (self.theta, self.phi), (False, self.is_periodic), strict=True
        ):
            place = jnp.clip(place, 0, count - 1 + wraps)
            cell = jnp.clip(jnp.floor(place), 0, count - 1)
            t, first = place - cell, cell.astype(int) + _KEPT - 1
            cubic = (1 - t) ** 3, 4 - 6 * t**2 + 3 * t**3, 1 + 3 * t * (1 + t - t**2), t**3
            taps.append(
                [(first + k, weight / 6) for k, weight in enumerate(cubic)]
                if count > 1
                else [(0 * first, 1 + 0 * t)]
            )
        _, rows, columns, width = self.coefficients.shape
        flat = jnp.asarray(self.coefficients).reshape(-1, width)
        first, *rest = (
            (a * b)[..., None]
            * flat.at[(pattern * rows + i) * columns + j].get(mode="promise_in_bounds")
            for i, a in taps[0]
            for j, b in taps[1]
        )
        return sum(rest, first)


def tabulate(fields: np.ndarray, theta: Axis, phi: Axis) -> FieldTable:
    """A table of fields, shape (patterns, theta, phi, parts).

    A whole turn of phi has no repeated seam.
    """
    periodic = FieldTable(None, theta, phi).is_periodic
    if theta[2] > 1:
        padded = np.pad(
            fields, [(0, 0), (_GHOSTS, _GHOSTS), (0, 0), (0, 0)], "reflect", reflect_type="odd"
        )
        # Past a pole the pattern goes on in the opposite half plane.
        if periodic and theta[2] > _GHOSTS:
            if abs(theta[0]) < 1e-6:
                padded[:, :_GHOSTS] = past_pole(fields[:, _GHOSTS:0:-1])
            if abs(theta[0] + theta[1] * (theta[2] - 1) - 180) < 1e-6:
                padded[:, -_GHOSTS:] = past_pole(fields[:, -2 : -2 - _GHOSTS : -1])
        fields = _filtered(padded, axis=1)
    if phi[2] > 1:
        padding = [(0, 0), (0, 0), (_GHOSTS, _GHOSTS), (0, 0)]
        fields = _filtered(
            np.pad(fields, padding, "wrap")
            if periodic
            else np.pad(fields, padding, "reflect", reflect_type="odd"),
            axis=2,
        )
    return FieldTable(np.ascontiguousarray(fields), theta, phi)


def past_pole(rows: np.ndarray) -> np.ndarray:
    """Rows of a table half a turn on in phi, where a vector field's two parts are reversed."""
    orders = np.fft.fftfreq(rows.shape[-2], 1 / rows.shape[-2]).round()
    turned = np.fft.ifft(np.fft.fft(rows, axis=-2) * (-1.0) ** orders[:, None], axis=-2)
    return -turned if rows.shape[-1] == 2 else turned


def _filtered(padded: np.ndarray, axis: int) -> np.ndarray:
    smooth = scipy.ndimage.spline_filter1d(padded, axis=axis, output=complex)
    return np.take(smooth, range(_GHOSTS - _KEPT, padded.shape[axis] - _GHOSTS + _KEPT), axis=axis)
