"""How far a pattern on a `MaskGrid` is from its mask, by the solvers' own terms."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import ArrayLike

from jaxsynth._analysis.smooth import Scalar, passive_gain_db, soft_max
from jaxsynth._arrays.array import AntennaArray
from jaxsynth._arrays.polarization import parts_of
from jaxsynth._elements.gain import require_gain
from jaxsynth._fields.pattern import pattern
from jaxsynth._masks.levels import Unit
from jaxsynth._problem.grid import MaskGrid
from jaxsynth._problem.polarization_faults import check_polarization
from jaxsynth._runtime.complexes import NEPER_DB
from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.promotion import usual_promotion
from jaxsynth._runtime.pytree import updated
from jaxsynth._sampling.point import Excess, Point
from jaxsynth._sampling.samples import ANY_RIPPLE, Beams, Samples
from jaxsynth._sampling.scene import Columns
from jaxsynth._sampling.term import NO_EXCESS, Term
from jaxsynth._solver.scene import Restated
from jaxsynth._terms import kinds

# A band's level is sought over any useful range, and halved down to double precision.
_BISECTIONS = 56


@usual_promotion()
def excess_db(
    array: AntennaArray, weights: ArrayLike, grid: MaskGrid, *, softness_db: float = 0.3
) -> Scalar:
    """A smooth upper bound on how far the pattern is over any ceiling, or under any floor.

    `rms_db` is a ceiling, and an axial ratio is one on the cross-polar part. A beam's ripple and
    level, and the 0 dB outside it, are neither: `ripple_db` and `mask_distance` see those.

    Returns:
        A scalar in dB, negative where all of them have room.
    """
    over = Excess.of(_point(array, weights, grid)).limits
    return soft_max(NEPER_DB * over, over != NO_EXCESS, softness_db)


@usual_promotion()
def mask_distance(array: AntennaArray, weights: ArrayLike, grid: MaskGrid) -> Scalar:
    """The mean squared distance from the mask, in field amplitude. It is 0 where the mask holds.

    Each beam's band floats at the level that fits it best. Scaling the weights changes nothing.
    It does not see the phases of a difference beam's lobes.

    Returns:
        A scalar, in squared amplitude against the beam's peak.
    """
    at = _point(array, weights, grid)
    terms, misses = at.samples.terms, [_outside_bands(at)]
    sizes = {"ceiling": terms["ceiling"].against_peak(at), "floor": jnp.exp(at.heights)}
    for name in (k for k in terms if k != "ripple" and (k != "peak" or len(at.peaks) > 1)):
        for over in (jnp.maximum(own, 0) for own in terms[name].excess(at).values()):
            # What has no amplitude of its own counts in nepers.
            misses.append(sizes[name] * jnp.expm1(over) if name in sizes else over)
    return jnp.stack([(own**2).sum() for own in misses]).sum() / len(grid.directions)


def _outside_bands(at: Point) -> Float[Array, "beams b"]:
    beams = at.samples.beams
    member, half = beams.is_shaped[:, None] * beams.member, beams.ripple[:, None] / 2
    ratio, level = jnp.log(at.in_beam / beams.shape), beams.shape * jnp.exp(beams.level[:, None])

    def outside(middle: Array) -> Array:
        return member * level * (ratio - jnp.clip(ratio, middle - half, middle + half))

    def bisect(_: Array, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (ends[0] + ends[1]) / 2
        rises = (level * outside(middle)).sum(axis=1, keepdims=True) > 0
        return jnp.where(rises, middle, ends[0]), jnp.where(rises, ends[1], middle)

    # The best level is a minimum of the distance, so its own derivative drops out.
    wide = jnp.full(half.shape, ANY_RIPPLE, ratio.dtype)
    middle = jax.lax.fori_loop(0, _BISECTIONS, bisect, (-wide, wide))[0]
    return outside(jax.lax.stop_gradient(middle))


def _point(array: AntennaArray, weights: ArrayLike, grid: MaskGrid) -> Point:
    _check_alike(array, grid)
    scene = _scene(array, waves := jnp.asarray(weights) + 0j, grid)
    beams = updated(Beams.of(scene), ripple=jnp.minimum(grid.ripple_db / NEPER_DB, ANY_RIPPLE))
    limits = {name: kind for name, kind in kinds().items() if kind.excess is not Term.excess}
    terms = {name: term for name, kind in limits.items() if (term := kind.of(scene))}
    pairs = zip(scene.views.values(), [(grid.directions, None), *grid.sides], strict=True)
    fields = [[pattern(part, waves, at) for part in view.parts] for view, (at, _) in pairs]
    count = max(map(len, fields))
    field = [[*own, 0 * own[0]][k] for k in range(count) for own in fields]
    samples = Samples(None, beams, terms, None, None, None, 1, count > 1, False)  # type: ignore[arg-type]
    return Point.fitted(samples, waves, jnp.concatenate(field))


def _scene(array: AntennaArray, weights: Array, grid: MaskGrid) -> Restated:
    problem = grid.layout.problem
    levels: dict[Unit, Any] = dict.fromkeys(Unit, 0.0)
    if problem.absolute_units:
        require_gain(array.element, "a level in dBi or dBW")
        levels[Unit.GAIN] = passive_gain_db(array, weights)
        levels[Unit.EIRP] = levels[Unit.GAIN] + grid.power_dbw
    views = {
        view: view.restated(parts_of(array, view.side or "co"), grid.mask, levels)
        for view in problem.views
    }
    numbers, cones, lengths = np.transpose(grid.layout.counts)
    owner, counts = numbers.repeat(lengths), cones.repeat(lengths) == 0
    zones = [zone for view in views.values() for zone in view.zones]
    # The terms take a beam's shape from its own top, and an EIRP as it was stated.
    shifts = [-z.beam.level_db if z.beam else grid.power_dbw * (z.unit is Unit.EIRP) for z in zones]
    level_db = jnp.concatenate([grid.level_db, *(own for _, own in grid.sides)])
    level_db += jnp.asarray(shifts)[owner]
    index = np.flatnonzero(np.array([zone.kind.is_coverage for zone in zones])[owner])
    columns = Columns(owner, level_db, np.ones_like(counts), counts, counts, counts)
    return Restated(problem, columns, index, views=views)


def _check_alike(array: AntennaArray, grid: MaskGrid) -> None:
    problem = grid.layout.problem
    check_polarization(problem)
    is_on_both = any(zone.component != "co" for zone in problem.views[0].all_zones)
    has_both = {own.is_polarized and own.polarization != "total" for own in (array, problem.array)}
    if is_on_both and len(has_both) > 1:
        raise InputError(
            "mask limits both polarisations, and only one of array and the grid's has two. Give "
            "sample_mask an array with the same kind of element."
        )
