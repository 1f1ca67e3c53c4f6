"""Far fields on a grid in theta and phi, interpolated by cubic splines."""

from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Array, Complex, Float, Int

from jaxsynth._geometry.polarization import spherical_basis
from jaxsynth._geometry.poles import off_axis, smooth_at_poles
from jaxsynth._runtime.compiler import rounded_once
from jaxsynth._runtime.complexes import arctan2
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
    short: tuple[float, float, float] | None = static(default=None)
    """A run of phi that stops sooner, as one side of a signed cut may, and its last theta."""

    @property
    def is_periodic(self) -> bool:
        return abs(self.phi[1] * self.phi[2] - 360) < 1e-6

    @property
    def is_whole(self) -> bool:
        return (
            self.known is None
            and self.short is None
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
        (x, y), z = off_axis(directions[..., 0], directions[..., 1]), directions[..., 2]
        angle = arctan2 if xp is jnp else np.arctan2
        theta, phi = xp.degrees(angle(xp.sqrt(x * x + y * y), z)), xp.degrees(angle(y, x))
        slack = 0 if self.is_periodic else (360 - self.phi[1] * (self.phi[2] - 1)) / 2
        phi -= self.phi[0]
        phi -= 360 * xp.floor((phi + slack) / 360)
        return [(theta - self.theta[0]) / self.theta[1], phi / self.phi[1]]

    def __call__(
        self, directions: Float[Array, "m n 3"], pattern: int | Int[NumpyOrJax, " n"]
    ) -> Complex[Array, "m n ..."]:
        """The field of the numbered patterns: a vector, or a scalar if it has no polarisation."""
        return _field((self, pattern), directions)

    def parts(
        self, directions: Float[Array, "m n 3"], pattern: int | Int[NumpyOrJax, " n"]
    ) -> Complex[Array, "m n parts"]:
        """Past the table's edge they stay as they are there."""
        places, firsts, taps = map(rounded_once, self.places(directions)), [], []
        for place, (_, _, count), wraps in zip(
            places, (self.theta, self.phi), (False, self.is_periodic), strict=True
        ):
            place = jnp.clip(place, 0, count - 1 + wraps)
            cell = jnp.clip(jnp.floor(place), 0, count - 1)
            t = place - cell
            cubic = (1 - t) ** 3, 4 - 6 * t**2 + 3 * t**3, 1 + 3 * t * (1 + t - t**2), t**3
            firsts.append((cell.astype("int32") + _KEPT - 1) * (count > 1))
            taps.append([weight / 6 for weight in cubic] if count > 1 else [1 + 0 * t])
        _, rows, columns, width = self.coefficients.shape
        corner = (pattern * rows + firsts[0]) * columns + firsts[1]
        # Without the barriers XLA works these out again for each tap, at thrice the cost.
        corner, (down, round_) = jax.lax.optimization_barrier((corner, taps))
        flat = jnp.asarray(self.coefficients).reshape(-1, width)

        def mixed(weights: list[Array], values: list[Array]) -> Array:
            pairs = list(zip(weights, values, strict=True))
            real = sum(weight[..., None] * value.real for weight, value in pairs)
            return jax.lax.complex(real, sum(w[..., None] * value.imag for w, value in pairs))

        def at(offset: int) -> Array:
            index = corner + offset
            return flat.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)

        along = [[at(i * columns + j) for j in range(len(round_))] for i in range(len(down))]
        return jax.lax.optimization_barrier(mixed(down, [mixed(round_, row) for row in along]))


@smooth_at_poles
def _field(numbered: tuple[FieldTable, Any], directions: Array) -> Array:
    table, pattern = numbered
    parts = table.parts(directions, pattern)
    if parts.shape[-1] == 1:
        return parts[..., 0]
    theta, phi, _, _ = spherical_basis(directions)
    axes = [parts[..., 0] * theta[..., k] + parts[..., 1] * phi[..., k] for k in range(3)]
    return jnp.stack(axes, axis=-1)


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
