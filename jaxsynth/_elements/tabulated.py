"""Element patterns from a table."""

from typing import Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from jaxsynth._elements.element import Element, Local, Polarized, Vector
from jaxsynth._elements.splines import FieldTable
from jaxsynth._runtime.complexes import matmul
from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.pytree import pytree, static, updated
from jaxsynth._runtime.readings import Provenance


@pytree
class TablePattern(Element):
    """A tabulated pattern that all elements share in their own frames, or one for each element.

    Patterns for each element are in the array's frame. All are phased to their own element.
    """

    table: FieldTable
    each: bool = static(default=False)
    reach: float = static(default=1.0)
    radius: float = static(default=0.0)
    axes: Float[np.ndarray, "3 3"] | None = None
    """The table's own axes, as rows, if they are not those of the frame that it is in."""
    provenance: Provenance = static(default=Provenance())
    unit_gain_db: float | None = static(default=None)
    """The realised gain in dBi where the field's magnitude is 1, if the table's source says."""
    is_ideal: bool = static(default=False)
    """Whether it tabulates a closed form, whose gain is its directivity unless one is given."""

    @property
    def size(self) -> float:
        return self.reach

    @property
    def depth(self) -> float:
        return self.radius

    @property
    def is_individual(self) -> bool:
        return self.each

    @property
    def is_whole(self) -> bool:
        return self.table.is_whole

    @property
    def peak_field(self) -> float:
        """The largest magnitude of the whole field, in any of the patterns."""
        return self.table.peak

    def at_frequency(self, ratio: float) -> Self:
        if ratio != 1:
            raise InputError(
                "a tabulated pattern is for one frequency. Give band as {ratio: array}."
            )
        return self

    def kept(self, elements: np.ndarray) -> Self:
        if not self.each:
            return self
        return updated(
            self, table=updated(self.table, coefficients=self.table.coefficients[elements])
        )

    @property
    def _numbers(self) -> Array | int:
        return jnp.arange(len(self.table.coefficients)) if self.each else 0

    def check_covers(self, local: np.ndarray) -> None:
        """Refuse directions that the table does not reach."""
        table, local = self.table, local if self.axes is None else local @ self.axes.T
        theta, phi = table.places(local, np)
        on_axis = np.hypot(local[..., 0], local[..., 1]) < 1e-9
        beyond = (theta < -1e-3) | (theta > table.theta[2] - 1 + 1e-3)
        if not table.is_periodic:
            beyond |= ~on_axis & ((phi < -1e-3) | (phi > table.phi[2] - 1 + 1e-3))
        if table.known is not None:
            angle = table.phi[0] + table.phi[1] * phi
            beyond |= ~on_axis & ~np.any(
                [(angle - a + 0.02) % 360 <= b - a + 0.04 for a, b in table.known], axis=0
            )
        if beyond.any():
            at = [
                axis[0] + axis[1] * place[beyond][0]
                for axis, place in ((table.theta, theta), (table.phi, phi))
            ]
            spans = [f"{a:g} to {a + step * (n - 1):g}" for a, step, n in (table.theta, table.phi)]
            spans[1] = (
                ", ".join(f"{a:g}" + f" to {b:g}" * (b > a) for a, b in table.known or ())
                or spans[1]
            )
            raise InputError(
                f"mask reaches theta = {at[0]:.1f}, phi = {at[1]:.1f} in the element pattern, "
                f"which is tabulated only for theta {spans[0]} and phi {spans[1]}. Extend the "
                "table, or change mask.over."
            )


@pytree
class Tabulated(TablePattern, Polarized):
    """A table of E-theta and E-phi."""

    def field(self, local: Local) -> Vector:
        if self.axes is None:
            return self.table(local, self._numbers)
        return matmul(self.table(matmul(local, self.axes.T), self._numbers), self.axes)


@pytree
class ScalarTable(TablePattern):
    """A table with no polarisation, such as one of gain alone."""

    def field(self, local: Local) -> Complex[Array, "m n"]:
        turned = local if self.axes is None else matmul(local, self.axes.T)
        return self.table(turned, self._numbers)
