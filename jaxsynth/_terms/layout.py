"""Element positions as unknowns, with their least spacing and their aperture."""

import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact

from jaxsynth._fields.dense import Matrix
from jaxsynth._fields.power import QuadraturePower
from jaxsynth._geometry.outline import Outline
from jaxsynth._runtime.complexes import cis, magnitude, matmul
from jaxsynth._runtime.pytree import NumpyOrJax, Scalar, pytree, static, updated
from jaxsynth._sampling.goals import Coefficients
from jaxsynth._sampling.point import Point
from jaxsynth._sampling.samples import Samples
from jaxsynth._sampling.term import Term

# Positions are held in units of this many wavelengths, to match the other unknowns' scale.
UNIT = 2.0


# Scales a miss in wavelengths against the mask's constraints, which are in nepers.
_CONSTRAINT_WEIGHT = 3
# The solver keeps this far inside the bounds, in wavelengths, so that the exact repair is tiny.
_ROOM = 1e-3


@pytree
class Movable(Term):
    """Elements that move along a line or in a plane, about the array's centre."""

    element: Inexact[NumpyOrJax, "m #n"]
    """The element's field at each sample, with any fixed phase, shape (m, 1) or (m, n)."""
    cosines: Float[NumpyOrJax, "m k"]
    """The phase at each sample, in turns, for a wavelength's move along each free axis."""
    spheres: tuple[tuple[Float[NumpyOrJax, "q k"], Float[NumpyOrJax, " q"]], ...]
    """For each pattern whose radiated power counts, the cosines and shares that integrate it."""
    spacing: Scalar
    outline: Outline
    count: int = static()

    @property
    def size(self) -> int:
        return self.count * self.cosines.shape[1]

    def places(self, x: Float[Array, " x"]) -> Float[Array, "n k"]:
        return UNIT * x[: self.size].reshape(self.count, -1)

    def placed(self, samples: Samples, x: Float[Array, " x"]) -> Samples:
        """The samples, with the operator and the radiated powers of this layout."""

        def delays(cosines: NumpyOrJax) -> Array:
            return cis(2 * jnp.pi * matmul(cosines, self.places(x).T))

        forms = tuple(
            QuadraturePower(Matrix(delays(cosines)), shares)  # type: ignore[arg-type]
            for cosines, shares in self.spheres
        )
        intake = samples.intake and updated(samples.intake, forms=forms)
        return updated(samples, operator=Matrix(self.element * delays(self.cosines)), intake=intake)

    def residuals(self, at: Point, goal: Coefficients) -> dict[str, Array]:
        places = self.places(at.x)
        if places.shape[1] == 1:
            gaps = jnp.diff(places[:, 0])
        else:
            first, second = jnp.triu_indices(self.count, 1)
            gaps = magnitude(
                matmul(places[first] - places[second], jnp.array([1, 1j], self.element.dtype))
            )
        return {
            "spacing": _CONSTRAINT_WEIGHT * (self.spacing + _ROOM - gaps),
            "aperture": _CONSTRAINT_WEIGHT * (self.outline.beyond(places) + _ROOM),
        }
