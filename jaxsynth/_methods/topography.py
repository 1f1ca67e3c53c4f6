"""Pencil beams with a set sidelobe topography (Nagesh and Vedavathy 1995).

The derivative constraints are linear only over the reals, so weights are [real, imaginary] here.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Array, Complex, Float
from scipy.linalg import null_space, solve_triangular

from jaxsynth._analysis.verify import Verdict, limited
from jaxsynth._analysis.view_check import ViewCheck
from jaxsynth._arrays.array import AntennaArray
from jaxsynth._fields.dense import Blocks, radiation_matrix, rows_of
from jaxsynth._geometry.directions import perpendiculars
from jaxsynth._masks.mask import MERIDIANS, PLACED_BY, Mask
from jaxsynth._masks.zones import Kind
from jaxsynth._methods.method import Method, Outcome, Settings, direct_outcome
from jaxsynth._problem.excitation import Excitation
from jaxsynth._problem.grid import MaskGrid, sample_mask
from jaxsynth._problem.problem import Problem
from jaxsynth._runtime import checks
from jaxsynth._runtime.compiled import compiled, precise
from jaxsynth._runtime.complexes import matmul
from jaxsynth._runtime.declined import decline, warn
from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.pytree import NumpyOrJax, Scalar, namespace
from jaxsynth._runtime.stops import Stop
from jaxsynth._runtime.tables import Positive, Table, Whole, key

# The matrices are dense, and their factorisations cubic in the elements.
_MOST_ELEMENTS = 2000
# Past this condition number few digits are left, which a note tells the user.
_ILL_CONDITIONED = 1e10


class TopographyOptions(Table):
    iterations: Whole = key(60, "The most increments.")
    weighted: bool = key(True, "Divide the sidelobe power by the topography.")
    loading: Positive | None = key(None, "Added to the matrix's diagonal. By default, as needed.")


def _real_rows(rows: Complex[NumpyOrJax, "c n"]) -> Float[np.ndarray, "c x"]:
    """The real part of rows @ w, as rows that act on [w.real, w.imag]."""
    return namespace(rows).concatenate([rows.real, -rows.imag], axis=-1)


def _complex(x: Any) -> Complex[np.ndarray, " n"]:
    return x[: len(x) // 2] + 1j * x[len(x) // 2 :]


def weighted_matrix(array: AntennaArray, grid: MaskGrid, weighted: bool) -> Complex[Array, "n n"]:
    """The sidelobe power over the topography (eq. 3), scaled to a mean diagonal of 1."""
    shares = grid.shares * grid.is_sidelobe * 10 ** (-grid.level_db * weighted / 10)
    return _power_matrix(array, grid.directions, shares / shares.max())


@compiled
def _power_matrix(array: AntennaArray, directions: Array, shares: Array) -> Complex[Array, "n n"]:
    matrix = Blocks(array, directions).grams(shares, 0j * shares)[0]
    return matrix / jnp.diag(matrix).real.mean()


def _constraints(array: AntennaArray, mask: Mask, grid: MaskGrid) -> tuple[Array, NumpyOrJax]:
    """Eqs. 5 to 8 as real rows and their values, with phases taken at the array's centre."""
    beams, nulls = (np.flatnonzero(rows) for rows in (grid.beam >= 0, grid.is_null))
    slopes = [(peak, way) for peak in grid.directions[beams] for way in _tangents(mask, peak)]
    centred = array.moved(array.positions - array.positions.mean(axis=0))
    rows = _field_and_slope_rows(
        centred, grid.directions[np.r_[beams, nulls]], *np.swapaxes(slopes, 0, 1)
    )
    values = 10 ** (grid.level_db[beams] / 20)
    return rows, namespace(values).pad(values, (0, len(rows) - len(values)))


@compiled
def _field_and_slope_rows(
    array: AntennaArray,
    directions: Float[Array, "m 3"],
    peaks: Float[Array, "s 3"],
    tangents: Float[Array, "s 3"],
) -> Float[NumpyOrJax, "c x"]:
    """Both parts of the field in `directions`, then its real part's slope along each tangent."""
    rows = radiation_matrix(array, directions)
    slopes = jax.jvp(partial(radiation_matrix, array), (peaks,), (tangents,))[1]
    return _real_rows(jnp.concatenate([rows, -1j * rows, slopes]))


def _tangents(mask: Mask, direction: np.ndarray) -> list[np.ndarray]:
    """The ways in which the mask's domain leaves a direction."""
    if mask.over not in PLACED_BY:
        return list(perpendiculars(direction))
    phi = np.radians(mask.phi)
    return [
        np.cross([-np.sin(phi), np.cos(phi), 0] if mask.over in MERIDIANS else [0, 0, 1], direction)
    ]


@compiled
def _loaded(matrix: Complex[NumpyOrJax, "n n"], loading: Scalar) -> Float[Array, "x x"]:
    block = jnp.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])
    return block + loading * jnp.eye(len(block), dtype=block.dtype)


@compiled
def constrained_minimum(
    matrix: Float[Array, "x x"], rows: Float[Array, "c x"], values: Array
) -> Array:
    """Eq. 10. A row that repeats others, or is empty as at end-fire, does no harm."""
    spread = jnp.linalg.solve(matrix, rows.T)
    normal = matmul(rows, spread)
    ridge = 10 * jnp.finfo(normal.dtype).eps * (jnp.diag(normal) + 1e-6 * jnp.diag(normal).max())
    return matmul(spread, jnp.linalg.solve(normal + jnp.diag(ridge), values))


def _check(array: AntennaArray, mask: Mask) -> None:
    if any(beam.at is None or beam.difference for beam in mask.beams) or not mask.sidelobes:
        raise InputError(
            "solve.method 'topography' needs pencil beams and sidelobe regions. Use 'auto'."
        )
    METHOD.check_mask("topography", mask)
    if len(array) > _MOST_ELEMENTS:
        raise InputError(
            f"solve.method 'topography' takes up to {_MOST_ELEMENTS} elements. Use 'auto'."
        )


@precise
def topography(
    array: AntennaArray,
    mask: Mask,
    *,
    iterations: int = 60,
    weighted: bool = True,
    symmetric: bool = False,
    loading: float = 1e-9,
    like: AntennaArray | None = None,
) -> Complex[NumpyOrJax, " n"]:
    """Weights for pencil beams whose sidelobes follow the mask's envelope, on any array.

    Args:
        iterations: The most increments. With 0 the result is eq. 10 alone, and is differentiable
            in the mask's levels and in the array.
        weighted: Divide the sidelobe power by the topography (eq. 3).
        symmetric: Average mirror-image elements after each step.
        loading: Added to the diagonal, relative to its mean, against a near-singular matrix.
        like: If the array is traced, a fixed one of its size, to place the samples. It
            needs `iterations` of 0, without `symmetric`.

    Returns:
        Complex weights, shape (n,), with a largest amplitude of 1.
    """
    _check(array, mask)
    if checks.whole("iterations", iterations, least=0) or symmetric:
        options = TopographyOptions(iterations=iterations, weighted=weighted, loading=loading)
        problem = Problem(array, mask, Excitation(symmetric=symmetric))
        if like is not None:
            decline(
                "like", "it is for the first solve alone, so set iterations=0 and symmetric=False"
            )
        verdict = topography_method(problem, Settings(options)).verdict
        if iterations and not verdict.met:
            warn(f"mask is missed by {verdict.excess_db:.1f} dB. Raise iterations, or relax it.")
        return verdict.weights
    grid = sample_mask(like or array, mask)
    matrix = _loaded(weighted_matrix(array, grid, weighted), checks.positive("loading", loading))
    weights = _complex(constrained_minimum(matrix, *_constraints(array, mask, grid)))
    return weights / abs(weights).max()


# Peaks are capped a little under their limits, since they move as the weights change.
_CAP = 0.995
# Earlier caps stop old peaks from coming back. Only the latest are kept, to bound the cost.
_CAPS_PER_UNKNOWN = 6
# Caps on one lobe are nearly parallel, so the solver gets more steps than its default.
_NNLS_STEPS_PER_CAP = 50


class _Increments:
    """Changes that keep the main lobe and the nulls, in coordinates where ΔwᴴAΔw is a length."""

    def __init__(self, matrix: np.ndarray, rows: np.ndarray) -> None:
        free = null_space(rows, rcond=1e-9)
        self.basis = solve_triangular(
            np.linalg.cholesky(free.T @ matrix @ free), free.T, lower=True
        ).T
        self._rows = np.zeros((0, len(matrix)))

    def level_peaks(self, x: np.ndarray, rows: np.ndarray, limits: np.ndarray) -> np.ndarray:
        """Move the highest peaks to their levels, phases kept (Tseng and Griffiths 1992)."""
        rows, limits = rows[: self.basis.shape[1] // 2], limits[: self.basis.shape[1] // 2]
        field = rows @ _complex(x)
        moves = (limits * np.exp(1j * np.angle(field)) - field) / limits
        system = _real_rows(np.r_[rows, -1j * rows] / np.tile(limits, 2)[:, None]) @ self.basis
        return (
            x + self.basis @ np.linalg.lstsq(system, np.r_[moves.real, moves.imag], rcond=1e-7)[0]
        )

    def cap_peaks(self, x: np.ndarray, rows: np.ndarray, limits: np.ndarray) -> np.ndarray | None:
        """The least change that holds these peaks, and earlier ones, at or under their levels."""
        turned = rows * (np.exp(-1j * np.angle(rows @ _complex(x))) / limits)[:, None]
        self._rows = np.r_[self._rows, _real_rows(turned)][-_CAPS_PER_UNKNOWN * len(x) :]
        system = np.c_[self._rows @ self.basis, _CAP - self._rows @ x]
        system /= np.linalg.norm(system[:, :-1], axis=1, keepdims=True) + 1e-300
        scale = abs(system[:, -1].min())
        system[:, -1] /= scale or 1
        # Lawson and Hanson's least-distance problem, through its dual.
        target = -np.eye(system.shape[1])[-1]
        residual = (
            system.T
            @ scipy.optimize.nnls(system.T, target, maxiter=_NNLS_STEPS_PER_CAP * len(system))[0]
            - target
        )
        return (
            None if residual[-1] < 1e-9 else x - self.basis @ residual[:-1] / residual[-1] * scale
        )


def _peaks(check: ViewCheck) -> tuple[np.ndarray, np.ndarray]:
    """The rows and limits of the sidelobe peaks, highest first. An edge counts only if too high."""
    points, excess, limits = [], [], []
    for found in check.of_kind(Kind.SIDELOBES):
        ends = np.concatenate([path[[0, -1]] for path in found.zone.paths])
        over = found.highs.values - check.reference_db
        keep = (over > 0) | (abs(found.highs.points[:, None] - ends).max(axis=2).min(axis=1) > 1e-9)
        points.append(found.highs.points[keep])
        excess.append(over[keep])
        limits.append(10 ** (found.zone.level(points[-1]) / 20))
    order = np.argsort(-np.concatenate(excess))
    directions = check.view.domain.directions(np.concatenate(points)[order])
    centred = check.view.array.moved(
        check.view.array.positions - check.view.array.positions.mean(axis=0)
    )
    return rows_of(centred, directions), np.concatenate(limits)[order]


# Beams and nulls that are missed by more, against a peak of 1, contradict each other.
_CONSTRAINT_MISS = 1e-4


def topography_method(problem: Problem, settings: Settings) -> Outcome:
    view, options = problem.only_view("topography"), settings.options
    _check(view.array, view.mask)
    grid = sample_mask(view.array, view.mask)
    matrix = np.asarray(weighted_matrix(view.array, grid, options.weighted))
    eigenvalues = np.linalg.eigvalsh(matrix)
    condition = eigenvalues[-1] / max(eigenvalues[0], 1e-16 * eigenvalues[-1])
    rows, values = map(np.asarray, _constraints(view.array, view.mask, grid))
    loading = options.loading or _least_loading(
        matrix, rows, values, problem.excitation.superdirective
    )
    loaded = np.asarray(_loaded(matrix, loading))
    first = np.asarray(constrained_minimum(loaded, rows, values))
    if abs(rows @ first - values).max() > _CONSTRAINT_MISS:
        raise InputError(
            "mask asks for more beams and nulls than the array can set apart. Remove some."
        )
    best, used, stop = _iterate(problem, settings, first, _Increments(loaded, rows))
    outcome = direct_outcome(
        best, "topography", stop=stop, iterations=used, condition=float(condition), loading=loading
    )
    if condition > _ILL_CONDITIONED or (loading > 1e-9 and not options.loading):
        outcome.notes.append(
            f"The sidelobe matrix is near-singular (condition {condition:.0e}), so its diagonal "
            f"was loaded by {loading:.0e}."
        )
    return outcome


# Weights with more than this many times the least power count as super-directive.
_MOST_POWER_RATIO = 5


def _least_loading(
    matrix: np.ndarray, rows: np.ndarray, values: np.ndarray, superdirective: bool
) -> float:
    """The least loading, in decades, whose weights are not super-directive."""
    plain = np.linalg.norm(np.linalg.lstsq(rows, values)[0])
    for loading in 10.0 ** np.arange(-12, 1):
        if (
            superdirective
            or np.linalg.norm(constrained_minimum(_loaded(matrix, loading), rows, values)) ** 2
            < _MOST_POWER_RATIO * plain**2
        ):
            break
    return float(loading)


# An excess this far inside the verifier's tolerance is not worth another increment.
_CLOSE_DB = 5e-4
# Levelling has stopped helping when so many steps in a row leave this share of the excess.
_PROGRESS, _MOST_IDLE = 0.9, 2


def _iterate(
    problem: Problem, settings: Settings, x: np.ndarray, increments: _Increments
) -> tuple[Verdict, int, Stop]:
    """Level the peaks while that helps. If the mask is still broken, only cap them."""
    verdict = best = limited(problem, _complex(x))
    kept, used, levelling, idle = x, 0, True, 0
    stop = Stop.OUT_OF_STEPS
    for count in settings.clock.each(range(1, settings.options.iterations + 1)):
        if best.met and best.excess_db < _CLOSE_DB or not increments.basis.size:
            stop = Stop.STALLED
            break
        settings.progress("Adjusting the sidelobes", count / settings.options.iterations)
        if problem.excitation.symmetric:
            x = np.r_[verdict.weights.real, verdict.weights.imag] / 10 ** (
                verdict.checks[0].reference_db / 20
            )
        step = increments.level_peaks if levelling else increments.cap_peaks
        if (moved := step(x, *_peaks(verdict.checks[0]))) is None:
            stop = Stop.STALLED
            break
        x, verdict = moved, limited(problem, _complex(moved))
        idle = 0 if verdict.excess_db < _PROGRESS * best.excess_db else idle + 1
        if verdict.beats(best):
            best, kept, used = verdict, x, count
        if levelling and idle == _MOST_IDLE:
            x, verdict, levelling = kept, best, False
    return best, used, Stop.MET if best.met else stop


METHOD = Method(topography_method, TopographyOptions, iterates=True)
