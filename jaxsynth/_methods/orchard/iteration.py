"""The iteration of Orchard, Elliott and Stern (1985), as one jitted function.

Angles run from the anchored root at 0 round to 2π. The main peak is in the first gap, and the
displaced roots come first. Arrays may be longer than a design needs, so one compiled function
serves many sizes and can be mapped over them.
"""

import enum
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxsynth._runtime.complexes import NEPER_DB, matmul, turn
from jaxsynth._runtime.promotion import usual_promotion
from jaxsynth._runtime.pytree import NumpyOrJax, Scalar


class Status(enum.IntEnum):
    """How the iteration ended. An integer, so that compiled code can return it."""

    CONVERGED = 0
    LOST_EXTREMA = 1
    OUT_OF_STEPS = 2


class Wanted(NamedTuple):
    highs: Float[Array, " size"]
    """For each gap between roots: its peak in dB, above the contour if the gap is in the beam."""
    lows: Float[Array, " room"]
    """For each displaced root: its trough in dB above the contour."""
    gaps: int | Int[Array, ""]
    displaced: int | Int[Array, ""]
    """How many of `highs` and of `lows` are in use."""
    contour: Float[NumpyOrJax, " terms"]
    """Chebyshev coefficients of the contour in dB (eq. 16, with none halved)."""
    width: Scalar
    """The contour's extent in radians."""
    centred: bool | Bool[Array, ""] = False
    """Centre the contour between the outer ripple peaks, rather than start it at the main peak."""
    shift: Scalar = 0.0
    order: Scalar = 1.0
    """2 makes each displaced root a pair, one inside the circle and one outside."""


class Solution(NamedTuple):
    radii: Float[Array, " size"]
    """Logarithms of the radii, the paper's a."""
    angles: Float[Array, " size"]
    """The paper's b, with the anchor first."""
    start: Float[Array, ""]
    """The angle at which the contour starts."""
    error_db: Float[Array, ""]
    steps: Int[Array, ""]
    status: Int[Array, ""]


def _halves(psi: Array, a: Array, b: Array) -> tuple[Array, Array, Array]:
    """sin and cos of (psi - b) / 2, and D / 4e^a, for every angle and root."""
    # The barrier stops the compiler from working these out again for every pair.
    point, root, offset = jax.lax.optimization_barrier(
        (turn(psi / (4 * jnp.pi)), turn(b / (4 * jnp.pi)), jnp.sinh(a / 2) ** 2)
    )
    s, c = point.imag[:, None], point.real[:, None]
    sine, cosine = s * root.real - c * root.imag, c * root.real + s * root.imag
    return sine, cosine, offset + sine**2


def _terms_db(psi: Array, a: Array, b: Array) -> Array:
    return NEPER_DB / 2 * (a + jnp.log(4 * _halves(psi, a, b)[2]))


@jax.custom_jvp
def level_db(psi: Float[Array, " m"], a: Array, b: Array, order: Array) -> Float[Array, " m"]:
    """Eq. 5 without its constant, for roots exp(a + jb) that each count `order` times."""
    return (order * _terms_db(psi, a, b)).sum(axis=1)


@level_db.defjvp
@usual_promotion()
def _level_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    """Each term has one root, so two passes give all the slopes, however many tangents come."""
    (psi, a, b, order), (d_psi, d_a, d_b, d_order) = primals, tangents
    terms, linear = jax.linearize(lambda a, b: _terms_db(psi, a, b), a, b)
    by_a, by_b = order * linear(jnp.ones_like(a), 0 * b), order * linear(0 * a, jnp.ones_like(b))
    change = matmul(by_a, d_a) + matmul(by_b, d_b) - by_b.sum(axis=1) * d_psi
    return (order * terms).sum(axis=1), change + matmul(terms, d_order)


def _slopes(psi: Array, a: Array, b: Array, order: Array) -> tuple[Array, Array]:
    """Eqs. 19 and 20."""
    sine, cosine, distance = _halves(psi, a, b)
    first = sine * cosine / distance
    second = (0.5 - sine**2) / distance - first**2
    return NEPER_DB / 2 * (order * first).sum(axis=1), NEPER_DB / 2 * (order * second).sum(axis=1)


# The recurrence's last two terms, each with its first and second derivative.
_Clenshaw = tuple[tuple[Array, ...], tuple[Array, ...]]


def _contour(y: Array, coefficients: NumpyOrJax) -> tuple[Array, Array, Array]:
    """A Chebyshev series and two derivatives by Clenshaw's recurrence, straight beyond ±1."""
    inner = jnp.clip(y, -1, 1)

    def step(state: _Clenshaw, coefficient: NumpyOrJax) -> tuple[_Clenshaw, None]:
        (b, db, ddb), (c, dc, ddc) = state
        new = (
            coefficient + 2 * inner * b - c,
            2 * b + 2 * inner * db - dc,
            4 * db + 2 * inner * ddb - ddc,
        )
        return (new, state[0]), None

    zero = (jnp.zeros_like(y),) * 3
    first: _Clenshaw = zero, zero
    (b, db, ddb), (c, dc, ddc) = jax.lax.scan(step, first, coefficients[:0:-1], unroll=16)[0]
    slope = b + inner * db - dc
    value = coefficients[0] + inner * b - c + slope * (y - inner)
    return value, slope, jnp.where(abs(y) < 1, 2 * db + inner * ddb - ddc, 0)


# The share of its gap that a point may move in a step, so that it keeps to its own lobe.
_POINT_REACH = 0.15
# Newton's method is quick near an extremum, so a point that needs more steps has lost it.
_MOST_POINT_STEPS = 16


class _Search(NamedTuple):
    """The search for the extrema of one set of roots."""

    points: Float[Array, " points"]
    moved: Float[Array, ""]
    curved: Bool[Array, " points"]
    steps: int | Int[Array, ""]


class _System:
    """Unknowns: the log radii, the angles but the anchor's, and the contour's level C2.

    Points: each gap's maximum, each displaced root's minimum, and the pattern's own main peak.
    """

    def __init__(self, wanted: Wanted) -> None:
        self.wanted, self.size, self.room = wanted, len(wanted.highs), len(wanted.lows)
        gap, low = jnp.arange(self.size), jnp.arange(self.room)
        self.has_gap, self.has_low = gap < wanted.gaps, low < wanted.displaced
        self.order = (
            self.has_gap * jnp.where((gap > 0) & (gap <= wanted.displaced), wanted.order, 1)
        ).astype(wanted.highs.dtype)
        self.in_use = jnp.r_[self.has_gap, self.has_low, True]
        self.in_beam = jnp.r_[gap <= wanted.displaced, self.has_low, False]
        self.sign = jnp.r_[jnp.ones(self.size), -jnp.ones(self.room), 1].astype(wanted.highs.dtype)

    def roots(self, x: Array) -> tuple[Array, Array]:
        a = jnp.pad(x[: self.room] * self.has_low, (1, self.size - 1 - self.room))
        return a, jnp.pad(x[self.room : -1], (1, 0)) * self.has_gap

    def edges(self, x: Array) -> Array:
        return jnp.r_[jnp.where(self.has_gap, self.roots(x)[1], 2 * jnp.pi), 2 * jnp.pi]

    def guesses(self, x: Array) -> Array:
        edges = self.edges(x)
        middles = (edges[1:] + edges[:-1]) / 2
        return jnp.where(
            self.in_use, jnp.r_[middles, edges[1 : self.room + 1], middles[0]], middles[0]
        )

    def start(self, points: Array) -> Array:
        wanted = self.wanted
        middle = (points[0] + points[wanted.displaced] - wanted.width) / 2
        return jnp.where(wanted.centred, middle, points[-1]) + wanted.shift

    def against_contour(self, points: Array, start: Array) -> tuple[Array, Array, Array]:
        """Eqs. 13, 21 and 22."""
        scale = 2 / self.wanted.width
        value, slope, bend = _contour(scale * (points - start) - 1, self.wanted.contour)
        return self.in_beam * value, self.in_beam * slope * scale, self.in_beam * bend * scale**2

    def newton_moves(self, x: Array, points: Array, start: Array) -> tuple[Array, Array]:
        """Each point's move towards its extremum, and whether it curves as that extremum should."""
        slope, bend = _slopes(points, *self.roots(x), self.order)
        _, contour_slope, contour_bend = self.against_contour(points, start)
        bend = -self.sign * (bend - contour_bend)
        return self.in_use * self.sign * (slope - contour_slope) / (abs(bend) + 1e-9), bend > 0

    def extrema(self, x: Array, points: Array) -> tuple[Array, Array]:
        """The extrema by Newton's method (9.2), and whether all are there, in their order."""
        edges = self.edges(x)
        widths = jnp.diff(edges)
        reach = (
            _POINT_REACH
            * jnp.r_[widths, jnp.minimum(widths[:-1], widths[1:])[: self.room], widths[0]]
        )
        close = 10 * jnp.finfo(x.dtype).eps ** 0.5 / self.wanted.gaps

        def step(state: _Search) -> _Search:
            moves, curved = self.newton_moves(x, state.points, self.start(state.points))
            points = state.points + jnp.clip(moves, -reach, reach)
            return _Search(points, abs(moves).max(), curved, state.steps + 1)

        first = _Search(points, jnp.ones((), x.dtype), self.in_use, 0)
        points, moved, curved, _ = jax.lax.while_loop(
            lambda state: (state.moved > close) & (state.steps < _MOST_POINT_STEPS), step, first
        )
        highs, lows = points[: self.size], points[self.size : -1]
        ordered = (highs[: self.room] < lows) & (lows < highs[1 : self.room + 1]) | ~self.has_low
        within = (
            (edges[:-1] < highs) & (highs < edges[1:]) | self.in_beam[: self.size] | ~self.has_gap
        )
        settled = (moved < 1e3 * close) & (curved | ~self.in_use).all()
        return points, settled & ordered.all() & within.all()

    def misses(self, x: Array, points: Array, start: Array) -> Array:
        """ĝ - g of eq. 7, with the main peak at 0 dB. An unused equation pins an unused unknown."""
        levels = level_db(points, *self.roots(x), self.order)
        found = (
            levels - levels[-1] - self.against_contour(points, start)[0] - self.in_beam * x[-1]
        )[:-1]
        unused = jnp.r_[x[-1], x[self.room : -1], x[: self.room]]
        return jnp.where(
            self.in_use[:-1], found - jnp.r_[self.wanted.highs, self.wanted.lows], unused
        )

    def moving_start(self, x: Array, points: Array) -> Array:
        """The contour's start, with the derivative that it has as the extrema follow the roots."""
        start = self.start(points)

        def moved(x: Array) -> Array:
            moves = self.newton_moves(x, points, start)[0]
            return self.start(points + moves - jax.lax.stop_gradient(moves))

        # One backward pass serves every column of the Jacobian.
        fixed = jax.lax.stop_gradient(x)
        return start + matmul(jax.grad(moved)(fixed), x - fixed)

    def residual(self, x: Array, points: Array) -> Array:
        return self.misses(x, points, self.moving_start(x, points))


# The first log radius, times the gaps. On the circle itself a trough would be -inf dB.
_FIRST_RADIUS = 0.3
# A refused step is cut by this factor, and accepted ones grow back no faster.
_STEP_FACTOR = 3
# A step cut below this share of Newton's means that the extrema have merged.
_SHORTEST_STEP = 1e-4
# Ends an iteration that neither converges nor loses its extrema.
_MOST_STEPS = 150


class _State(NamedTuple):
    x: Float[Array, " x"]
    points: Float[Array, " points"]
    step: Float[Array, " x"]
    """Newton's step from `x`, of which the share `length` is tried next."""
    length: Float[Array, ""]
    error_db: Float[Array, ""]
    steps: Int[Array, ""]


def _iterate(system: _System, tolerance: float) -> _State:
    wanted = system.wanted
    real = wanted.highs.dtype
    # Eqs. 8 to 10: even angles with a gap for the beam, and radii just off the circle.
    angles = (
        (jnp.cumsum(system.order)[1:] - (system.order[1:] - 1) / 2)
        * 2
        * jnp.pi
        / (system.order.sum() + 1)
    )
    x = jnp.r_[system.has_low * _FIRST_RADIUS / wanted.gaps, angles * system.has_gap[1:], 0].astype(
        real
    )

    def advance(state: _State) -> _State:
        x, points, step, length, error, count = state
        trial = x + length * step
        found, alive = system.extrema(trial, points + system.guesses(trial) - system.guesses(x))
        jacobian, misses = jax.jacfwd(lambda x: (system.residual(x, found),) * 2, has_aux=True)(
            trial
        )
        following = -jnp.linalg.solve(jacobian, misses)
        alive &= jnp.isfinite(following).all()
        # No gap between roots, and no root's distance from the circle, may halve in one step.
        gaps, after = (
            jnp.r_[jnp.diff(system.edges(y)), y[: system.room]] for y in (trial, trial + following)
        )
        allowed = 0.5 / jnp.maximum(jnp.max((gaps - after) / jnp.maximum(gaps, 1e-30)), 0.5)
        longer = jnp.minimum(allowed, _STEP_FACTOR * length)
        taken = _State(trial, found, following, longer, abs(misses).max(), count + 1)
        refused = _State(x, points, step, length / _STEP_FACTOR, error, count + 1)
        return jax.tree.map(lambda a, b: jnp.where(alive, a, b), taken, refused)

    def unfinished(state: _State) -> Array:
        return (
            (state.error_db > tolerance)
            & (state.length > _SHORTEST_STEP)
            & (state.steps < _MOST_STEPS)
        )

    length, error = jnp.ones((), real), jnp.full((), jnp.inf, real)
    first = _State(x, system.guesses(x), 0 * x, length, error, jnp.asarray(0))
    return jax.lax.while_loop(unfinished, advance, first)


# How near each level must come: safely above the rounding of each precision.
_DOUBLE_TOLERANCE_DB, _SINGLE_TOLERANCE_DB = 1e-9, 5e-3


def solve(wanted: Wanted) -> Solution:
    """Find the roots. Derivatives come from the implicit function theorem, not the iteration."""
    frozen = _System(jax.lax.stop_gradient(wanted))
    tolerance = _DOUBLE_TOLERANCE_DB if wanted.highs.dtype == jnp.float64 else _SINGLE_TOLERANCE_DB
    x, points, _, length, error, count = _iterate(frozen, tolerance)

    @jax.custom_jvp
    def follow(wanted: Wanted, x: Array, points: Array) -> tuple[Array, Array]:
        return x, _System(wanted).start(points)

    @follow.defjvp
    @usual_promotion()
    def follow_jvp(
        primals: tuple[Wanted, Array, Array], tangents: tuple[Wanted, Array, Array]
    ) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        wanted, x, points = primals

        def equations(unknowns: Array, wanted: Wanted) -> Array:
            system, x, start = _System(wanted), unknowns[:-1], unknowns[-1]
            moved = points + system.newton_moves(x, points, start)[0]
            return jnp.r_[system.misses(x, points, start), system.start(moved) - start]

        unknowns = jnp.r_[x, _System(wanted).start(points)]
        push = jax.jvp(lambda wanted: equations(unknowns, wanted), (wanted,), (tangents[0],))[1]
        change = -jnp.linalg.solve(jax.jacfwd(equations)(unknowns, wanted), push)
        return (x, unknowns[-1]), (change[:-1], change[-1])

    x, start = follow(wanted, x, points)
    failure = jnp.where(length <= _SHORTEST_STEP, Status.LOST_EXTREMA, Status.OUT_OF_STEPS)
    status = jnp.where(error <= tolerance, Status.CONVERGED, failure)
    return Solution(*frozen.roots(x), start, error, count, status)
