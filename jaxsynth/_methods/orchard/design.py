"""From a beam and the heights of its lobes to the roots of a line."""

from collections.abc import Callable

import jax
import numpy as np
import scipy
from jaxtyping import Float
from numpy.typing import ArrayLike

from jaxsynth._masks.beam import Beam
from jaxsynth._methods.orchard import iteration
from jaxsynth._methods.orchard.roots import Roots
from jaxsynth._runtime import checks
from jaxsynth._runtime.compiled import compiled, precise
from jaxsynth._runtime.declined import decline
from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.pytree import Scalar, namespace

MOST_ELEMENTS = 1024
_solve = compiled(iteration.solve)


def chebyshev_series(function: Callable[[np.ndarray], np.ndarray], degree: int) -> np.ndarray:
    """The first coefficients of a function on [-1, 1], with none halved (eqs. 16 and 17)."""
    count = max(4 * degree, 64)
    series = scipy.fft.dct(function(np.cos(np.pi * np.arange(count + 1) / count)), type=1) / count
    return np.r_[series[0] / 2, series[1 : degree + 1]]


def _ends(beam: Beam) -> tuple[float, float]:
    """The span's ends in degrees, with the higher end of the shape first."""
    first, last = beam.span or (beam.at or (90.0,))[:1] * 2
    if beam.polygon is not None or len(beam.at or ()) > 1 or not 0 <= first <= last <= 180:
        raise InputError(
            "beam must lie within 0 to 180 degrees from the array's axis. Give span or at."
        )
    rising = np.diff(beam.shape_db(np.array([first, last])))[0] > 1e-9
    return (last, first) if rising else (first, last)


def contour_series(beam: Beam, degree: int = 16) -> np.ndarray:
    """A beam's shape in dB as a Chebyshev series in cos θ, from 0 dB at its higher end (9.1).

    Returns:
        The coefficients in dB, shape (degree + 1,).
    """
    ends = _ends(beam)
    cosines = np.cos(np.radians(ends))

    def shape(y: np.ndarray) -> np.ndarray:
        return beam.shape_db(np.degrees(np.arccos(np.interp(y, [-1, 1], cosines)))) - beam.shape_db(
            np.array(ends[0])
        )

    return chebyshev_series(shape, checks.whole("degree", degree, least=0, most=200))


def capacity(count: int) -> int:
    """A length that nearby counts share, and so their compiled code."""
    grain = max(1, 2 ** (count.bit_length() - 2)) if count > 4 else 4
    return -(-count // grain) * grain


def room_for(displaced: int, gaps: int) -> int:
    return min(max(4, 2 ** (displaced - 1).bit_length()), capacity(gaps) - 1)


def wanted_from(
    sidelobe_db: Float[np.ndarray, "..."],
    ripple_db: Float[np.ndarray, "..."],
    gaps: int,
    room: int,
    *,
    contour: np.ndarray,
    width: float,
    centred: bool,
    paired: bool,
    shift: float = 0.0,
) -> iteration.Wanted:
    """Lobe heights from the far end of the beam onward, and ripples from its peak, padded."""
    xp = namespace(sidelobe_db, ripple_db)
    highs, lows = xp.concatenate([ripple_db[::2] / 2, sidelobe_db]), -ripple_db[1::2] / 2
    size = max(capacity(gaps), room + 1)
    return iteration.Wanted(
        xp.pad(highs, (0, size - gaps)),
        xp.pad(lows, (0, room - len(lows))),
        gaps,
        len(lows),
        contour,
        width,
        centred,
        shift,
        order=1.0 + paired,
    )


def solved(
    wanted: iteration.Wanted, gaps: int, displaced: int, paired: bool, psi: Scalar, sense: float
) -> tuple[Roots, iteration.Solution]:
    """The roots, turned so that the contour starts at `psi` and runs in the direction `sense`."""
    found = _solve(wanted)
    if not checks.traced(found):
        found = jax.device_get(found)
    xp = namespace(found)
    values = xp.exp(found.radii + 1j * (psi + sense * (found.angles - found.start)))
    moved = values[1 : displaced + 1]
    values = xp.concatenate(
        [moved, *([1 / moved.conj()] if paired else []), values[displaced + 1 : gaps], values[:1]]
    )
    converged = found.status == iteration.Status.CONVERGED
    return Roots(values, converged, found.steps, 0 if paired else displaced), found


def why_not(found: iteration.Solution) -> str:
    if found.status == iteration.Status.LOST_EXTREMA:
        return (
            f"The ripple's peaks and troughs merged while still {found.error_db:.2g} dB from their "
            "levels. Allow more ripple, smooth the shape, or change the number of displaced roots."
        )
    return (
        f"The lobes were still {found.error_db:.2g} dB from their levels after {found.steps} "
        "steps. Ask for less extreme sidelobes, or change the number of displaced roots."
    )


def each(
    name: str, values: Float[np.ndarray, "..."], count: int, what: str
) -> Float[np.ndarray, "..."]:
    if values.shape not in ((), (count,)):
        raise InputError(
            f"{name} has shape {values.shape}. Give one value, or one for each of {count} {what}."
        )
    return namespace(values).broadcast_to(values * 1.0, (count,))


@precise
def orchard(
    count: int,
    beam: Beam | None = None,
    *,
    sidelobe_db: ArrayLike,
    displaced: int = 0,
    ripple_db: ArrayLike | None = None,
    spacing: float = 0.5,
    paired: bool = False,
    contour: ArrayLike | None = None,
) -> Roots:
    """The roots of a line whose every sidelobe and ripple has a set height.

    A falling beam peaks at the higher end of its span. Any other is centred on the span. The
    number of displaced roots, not the span, sets how wide the beam comes out.

    Args:
        count: The number of elements.
        beam: Its angles are from the array's axis. A broadside pencil by default.
        sidelobe_db: One level, or one for each of `count - 2 - displaced` lobes. They run from
            the beam's higher end (or lower angle) outward, and on round the Schelkunoff circle.
        displaced: How many roots leave the circle to fill the beam.
        ripple_db: In place of the beam's: one peak-to-peak value, or one for each of the
            `2 displaced + 1` peaks and troughs from the higher end. Each lies half of it off.
        paired: Give each displaced root its image in the circle, for conjugate-symmetric
            weights. The pairs take the place of `displaced` more lobes.
        contour: In place of the beam's shape, a series from `contour_series`.

    Returns:
        The `count - 1` roots. Their `weights()` has shape (count,).

    Raises:
        InputError: If the iteration fails. Under a transformation, read `converged` instead.

    >>> roots = orchard(8, sidelobe_db=-30)
    >>> abs(roots.weights()).round(3)[:4]
    array([0.262, 0.519, 0.812, 1.   ])
    """
    count = checks.whole("count", count, least=3, most=MOST_ELEMENTS)
    beam = beam or Beam(at=90)
    displaced = checks.whole("displaced", displaced, least=0, most=(count - 2) // (1 + paired))
    if displaced and beam.span is None:
        raise InputError(
            "displaced roots fill a span, and the beam has none. Give a Beam with a span."
        )
    given = {"ripple_db": ripple_db is not None, "paired": paired, "contour": contour is not None}
    for name in given:
        if given[name] and not displaced:
            decline(name, "no root is displaced, so give displaced and a span to fill")
    if beam.difference:
        decline("beam.difference", "these roots make a sum pattern, so use tapers.zolotarev")
    gaps = count - 1 - displaced * paired
    heights = each(
        "sidelobe_db",
        checks.below_beam("sidelobe_db", sidelobe_db, zero=True),
        gaps - 1 - displaced,
        "lobes",
    )
    ripple = checks.finite("ripple_db", beam.ripple_db if ripple_db is None else ripple_db)
    if displaced and not checks.traced(ripple) and ripple.min() <= 0:
        raise InputError(f"ripple_db holds {ripple.min():g}. Give peak-to-peak values above zero.")
    psi = 2 * np.pi * checks.positive("spacing", spacing) * np.cos(np.radians(_ends(beam)))
    centred = beam.span is not None and not falls(beam.shape_db(np.linspace(*_ends(beam), 64)))
    series = contour_series(beam) if contour is None else checks.finite("contour", contour)
    wanted = wanted_from(
        heights[::-1],
        each("ripple_db", ripple, 2 * displaced + 1, "peaks and troughs"),
        gaps,
        room_for(displaced, gaps),
        contour=series,
        width=abs(psi[1] - psi[0]) if beam.span else 1.0,
        centred=centred,
        paired=paired,
    )
    first, last = _ends(beam)
    roots, found = solved(wanted, gaps, displaced, paired, psi[0], 1.0 if last < first else -1.0)
    if not checks.traced(found) and not roots.converged:
        raise InputError(why_not(found))
    return roots


def falls(shape_db: np.ndarray) -> bool:
    """Whether a shape drops away from its first point, as a cosecant does."""
    return bool(
        shape_db[1] < shape_db[0]
        and shape_db.max() <= shape_db[0]
        and shape_db[-1] < shape_db[0] - 1
    )
