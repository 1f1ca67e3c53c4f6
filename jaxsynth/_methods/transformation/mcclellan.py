"""The McClellan transformation: a line's pattern spread over a plane along the contours of H.

Here u and v are the phase steps between columns and between rows, in radians, as in the thesis.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Array, Complex, Float, Inexact
from numpy.typing import ArrayLike

from jaxsynth._geometry.lattice import centred
from jaxsynth._runtime import checks
from jaxsynth._runtime.checks import pair
from jaxsynth._runtime.compiled import compiled, precise
from jaxsynth._runtime.complexes import einsum
from jaxsynth._runtime.declined import decline
from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.pytree import NumpyOrJax, assign, namespace, pytree, static, updated

# Terms of the recurrence that one pass over the samples takes, to spare memory traffic.
_TERMS_PER_PASS = 3


def orders(taps: int) -> np.ndarray:
    """The multiples of u in H: 0, 1, ... for an odd number of taps and 1/2, 3/2, ... for even."""
    return centred(taps)[taps // 2 :]


# H's extremes are first sought on a grid with this many points to each of its lobes.
_PER_TAP = 16
# The grid may misrank those within this share of H's range, so some of them are refined.
_NEAR_EXTREME, _MOST_POLISHED = 0.02, 12


@pytree
class Transformation:
    """The function H(u, v) of Botha (2000), eqs. 3.11 and 3.22, which is itself a small array.

    Args:
        coefficients: Shape (4, I, J) for the families cc, ss, cs and sc, or (I, J) for cc alone.
        even: For x and for y, whether H has half-integer orders there, as even counts need.
        half_angle: H stands for cos(ψ/2) rather than cos ψ. It must if either axis is even.
    """

    coefficients: Float[np.ndarray, "4 i j"]
    taps: tuple[int, int] = static()
    half_angle: bool = static()

    def __init__(
        self,
        coefficients: ArrayLike,
        *,
        even: bool | Sequence[int] = False,
        half_angle: bool = False,
    ) -> None:
        t = checks.finite("coefficients", coefficients)
        if t.ndim == 2:
            t = namespace(t).pad(t[None], ((0, 3), (0, 0), (0, 0)))
        if t.ndim != 3 or len(t) != 4 or not t.size:
            raise InputError(f"coefficients has shape {t.shape}. Give (4, I, J) or (I, J).")
        evens = pair("even", even)
        taps = tuple(2 * size - 1 + bool(e) for size, e in zip(t.shape[1:], evens, strict=True))
        assign(self, coefficients=t, taps=taps, half_angle=bool(half_angle or any(evens)))

    def _factors(self, u: ArrayLike, v: ArrayLike) -> tuple[Array, Array]:
        xp = namespace(u, v)
        a, b = (
            xp.asarray(x)[..., None] * orders(n) for x, n in zip((u, v), self.taps, strict=True)
        )
        (ca, sa), (cb, sb) = ((xp.cos(x), xp.sin(x)) for x in (a, b))
        return xp.stack([ca, sa, ca, sa]), xp.stack([cb, sb, sb, cb])

    def _sum(self, subscripts: str, u: ArrayLike, v: ArrayLike) -> Float[NumpyOrJax, "..."]:
        first, second = self._factors(u, v)
        if namespace(self, u, v) is jnp:
            return einsum(subscripts, first, self.coefficients, second)
        return np.einsum(
            subscripts, first, self.coefficients, second, optimize=["einsum_path", (0, 1), (0, 1)]
        )

    def __call__(self, u: ArrayLike, v: ArrayLike) -> Float[NumpyOrJax, "..."]:
        """H at phase steps `u` and `v`, which broadcast together."""
        return self._sum("f...i,fij,f...j->...", *namespace(u, v).broadcast_arrays(u, v))

    def on_grid(self, u: ArrayLike, v: ArrayLike) -> Float[NumpyOrJax, "..."]:
        """H for every pair from two axes."""
        return self._sum("fmi,fij,fnj->mn", u, v)

    def extremes(self) -> tuple[float, float]:
        """The least and the greatest H anywhere, as two plain numbers."""
        u, v = (np.linspace(-np.pi, np.pi, _PER_TAP * n + 1) for n in self.taps)
        found = []
        for sign in (1, -1):
            grid = sign * self.on_grid(u, v)
            lows = np.argwhere(
                (grid == scipy.ndimage.minimum_filter(grid, 3))
                & (grid < grid.min() + _NEAR_EXTREME * np.ptp(grid))
            )
            lows = lows[np.argsort(grid[tuple(lows.T)])[:_MOST_POLISHED]]
            polished = (
                scipy.optimize.minimize(lambda p, s=sign: s * self(*p), [u[i], v[j]]).fun
                for i, j in lows
            )
            found.append(sign * float(min(polished, default=grid.min())))
        if self.taps[0] % 2 and self.taps[1] % 2:
            return found[0], found[1]
        return -max(map(abs, found)), max(map(abs, found))

    def scaled(self) -> "Transformation":
        """A copy with the same contours and H from -1 to 1 (eqs. 3.33 to 3.36).

        A half angle is only divided.
        """
        low, high = self.extremes()
        if high - low < 1e-12:
            raise InputError("coefficients give a constant H, which has no contours.")
        if self.half_angle:
            return updated(self, coefficients=self.coefficients / max(high, -low))
        t = np.array(self.coefficients) * 2 / (high - low)
        t[0, 0, 0] -= (high + low) / (high - low)
        return updated(self, coefficients=t)

    def degree(self, count: int) -> int:
        """The degree in H of a prototype of `count` elements."""
        if not self.half_angle and count % 2 == 0:
            raise InputError(
                f"prototype has {count} elements. Give an odd number, or a half-angle "
                "transformation."
            )
        return count - 1 if self.half_angle else count // 2

    def size(self, count: int) -> tuple[int, int]:
        """The planar array's (nx, ny) for a prototype of `count` elements."""
        degree = self.degree(count)
        return degree * (self.taps[0] - 1) + 1, degree * (self.taps[1] - 1) + 1


class _Recurrence(NamedTuple):
    """Two successive Chebyshev polynomials of H, and the real and imaginary sums so far."""

    before: Float[NumpyOrJax, "nx ny"]
    now: Float[NumpyOrJax, "nx ny"]
    sums: list[Float[Array, "nx ny"]]


@compiled
def _spread(transformation: Transformation, prototype: Inexact[Array, " p"]) -> Array:
    prototype = jnp.asarray(prototype)
    count, real = len(prototype), prototype.real.dtype
    multiples = (abs(centred(count)) * (2 if transformation.half_angle else 1)).astype(int)
    passes = transformation.degree(count) // _TERMS_PER_PASS + 1
    series = jnp.zeros(passes * _TERMS_PER_PASS, prototype.dtype).at[multiples].add(prototype)
    parts = jnp.stack([series.real, series.imag] if jnp.iscomplexobj(series) else [series], axis=1)
    u, v = (2 * jnp.pi * jnp.arange(n, dtype=real) / n for n in transformation.size(count))
    h = transformation.on_grid(u, v)

    @jax.checkpoint
    def advance(state: _Recurrence, terms: Float[Array, "k c"]) -> tuple[_Recurrence, None]:
        """T(q+1) = 2 H T(q) - T(q-1), which is stable where the power form of eq. 3.6 is not."""
        before, now, sums = state
        for term in terms:
            sums = [total + part * now for total, part in zip(sums, term, strict=True)]
            before, now = now, 2 * h * now - before
        return _Recurrence(before, now, sums), None

    start = _Recurrence(h, jnp.ones_like(h), [jnp.zeros_like(h)] * parts.shape[1])
    sums = jax.lax.scan(advance, start, parts.reshape(passes, _TERMS_PER_PASS, -1))[0].sums
    field = sums[0] if len(sums) == 1 else jax.lax.complex(*sums)
    to_corner = [jnp.exp(0.5j * (len(axis) - 1) * axis) for axis in (u, v)]
    return jnp.fft.fft2(field * to_corner[0][:, None] * to_corner[1]) / field.size


@precise
def transform(prototype: ArrayLike, transformation: Transformation) -> Complex[np.ndarray, "nx ny"]:
    """The planar weights, shape (nx, ny), whose pattern is the prototype's at ψ = arccos H.

    `prototype` is a symmetric line, real or complex. Differentiable in both arguments.

    >>> transform([1, 2, 1], preset("baklanov")).real.round(12)
    array([[0.25, 0.5 , 0.25],
           [0.5 , 1.  , 0.5 ],
           [0.25, 0.5 , 0.25]])
    """
    prototype = checks.finite(
        "prototype", prototype, complex if np.iscomplexobj(prototype) else float
    )
    if prototype.ndim != 1 or not len(prototype):
        raise InputError(f"prototype has shape {prototype.shape}. Give one line of weights.")
    if (
        not checks.traced(prototype)
        and abs(prototype - prototype[::-1]).max() > 1e-6 * abs(prototype).max()
    ):
        raise InputError(
            "prototype is not symmetric. For Orchard's roots, use pairing='symmetric'."
        )
    if np.prod(size := transformation.size(len(prototype))) > 3e7:
        raise InputError(f"prototype and transformation make {size} weights. The limit is 3e7.")
    return _spread(transformation, prototype * 1.0)


_HEXAGONAL = {"goto": (-1 / 3, 8 / 9, 4 / 9), "kim": (-1 / 2, 1, 1 / 2)}
PRESETS = ("baklanov", "tseng-cheng", "kim-elliott", *_HEXAGONAL)


def hexagonal(t00: float, t11: float, t20: float) -> Transformation:
    return Transformation([[t00, 0], [0, t11], [t20, 0]])


def preset(name: str, *, even: bool = False, powers: tuple[int, int] = (1, 2)) -> Transformation:
    """A published transformation (Botha 2000, 3.7).

    Args:
        name: "baklanov" (also "tseng-cheng"), "kim-elliott", or for hexagons "goto" and "kim".
        even: Baklanov's for an even count.
        powers: Kim and Elliott's p and q in cos^p(u/2) cos^q(v/2).

    Returns:
        The transformation, to give to `transform`.

    >>> preset("baklanov").size(9)
    (9, 9)
    """
    checks.one_of("preset", name, PRESETS)
    if name != "kim-elliott" and not np.array_equal(powers, (1, 2)):
        decline("powers", 'they are Kim and Elliott\'s, so choose "kim-elliott"')
    if even and name in _HEXAGONAL:
        decline("even", 'a hexagon has odd counts, so leave it out or choose "baklanov"')
    if even and name == "kim-elliott":
        decline("even", "an odd power is what makes an even count here, so set powers")
    if name in _HEXAGONAL:
        return hexagonal(*_HEXAGONAL[name])
    if name != "kim-elliott":
        return (
            Transformation([[1]], even=True) if even else Transformation([[-0.5, 0.5], [0.5, 0.5]])
        )
    x, y = (cosine_power(checks.whole("powers", p, most=50)) for p in pair("powers", powers))
    return Transformation(
        np.outer(x, y), even=[p % 2 for p in pair("powers", powers)], half_angle=True
    )


def cosine_power(power: int) -> np.ndarray:
    """The coefficients of cos^power(u/2) on the orders of `power + 1` taps."""
    order = orders(power + 1)
    return scipy.special.comb(power, order + power / 2) * np.where(order > 0, 2, 1) / 2**power
