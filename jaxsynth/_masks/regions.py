"""A mask as the user states it. Its levels are pytree leaves and its geometry is fixed."""

from collections.abc import Callable

import numpy as np
import shapely
from jaxtyping import Float
from numpy.typing import ArrayLike

from jaxsynth._runtime import checks
from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.pytree import assign, pytree, static

SHAPES = ("flat", "csc2", "csc2-cos")
DOMAINS = ("theta", "phi", "uv", "sphere")
Span = tuple[float, float]
Rows = tuple[tuple[float, ...], ...]
ShapeFunction = Callable[[np.ndarray], np.ndarray]


@pytree
class Beam:
    """Where the pattern must be high. Give one of `span`, `at`, `polygon` and `contour`.

    Args:
        span: Two angles in degrees. Over (u, v) they are signed theta along phi = 0.
        at: A pencil beam's angle, its (u, v), or over the sphere its (theta, phi).
        polygon: Corners in (u, v), or a Shapely polygon, which may have holes and parts.
        contour: Rows of (phi, theta): where the beam ends in each of several phi cuts.
        ripple_db: The peak-to-peak value of pattern minus shape.
        shape: "flat", "csc2", "csc2-cos", a table of (angle, dB), or a function from degrees to dB.
        horizon: The angle from which a cosecant is measured.
        level_db: This beam's peak below the highest beam's, when there are several.
        difference: With `at`, two lobes of opposite phase about a null there: True on a cut, and
            "u" or "v" otherwise. `ripple_db` is how far their peaks may differ, 0.1 by default.
        null_db: The limit in a difference beam's null.
    """

    ripple_db: float
    level_db: float
    null_db: float
    difference: bool | str = static()
    span: Span | None = static()
    at: tuple[float, ...] | None = static()
    polygon: shapely.Geometry | None = static()
    contour: Rows | None = static()
    shape: str | Rows | ShapeFunction = static()
    horizon: float | None = static()

    def __init__(
        self,
        span: ArrayLike | None = None,
        *,
        at: ArrayLike | None = None,
        polygon: shapely.Geometry | ArrayLike | None = None,
        contour: ArrayLike | None = None,
        ripple_db: float | None = None,
        shape: str | ShapeFunction | ArrayLike = "flat",
        horizon: float | None = None,
        level_db: float = 0.0,
        difference: bool | str = False,
        null_db: float = -50.0,
    ) -> None:
        _exactly_one(span=span, at=at, polygon=polygon, contour=contour)
        if ripple_db is None and at is None:
            raise InputError(
                "ripple_db is missing. Give the beam's peak-to-peak ripple, such as 1."
            )
        if at is not None:
            at = tuple(checks.finite("at", at).ravel().tolist())
        if difference:
            if at is None or difference not in ((True,) if len(at) == 1 else ("u", "v")):
                raise InputError(
                    'difference needs at. Give true on a cut, and otherwise "u" or "v".'
                )
            ripple_db = 0.1 if ripple_db is None else ripple_db
        assign(
            self,
            difference=difference,
            null_db=checks.number("null_db", checks.below_beam("null_db", null_db)),
            span=_span(span),
            at=at,
            polygon=_polygon(polygon),
            contour=_contour(contour),
            ripple_db=checks.number("ripple_db", 0 if ripple_db is None else ripple_db, least=0),
            level_db=checks.number("level_db", checks.below_beam("level_db", level_db, zero=True)),
            shape=_shape(shape),
            horizon=None if horizon is None else checks.number("horizon", horizon),
        )
        if at is None:
            checks.positive("ripple_db", self.ripple_db)
        self._check_shape()

    def _check_shape(self) -> None:
        cosecant = self.shape in SHAPES[1:]
        if self.horizon is not None and not cosecant:
            raise InputError("horizon belongs to the shapes 'csc2' and 'csc2-cos'. Set shape too.")
        if self.shape == "flat":
            return
        if self.span is None:
            raise InputError("shape needs a span to lie along. Give span, or leave shape out.")
        start, stop = self.span
        if cosecant:
            if self.horizon is None:
                raise InputError(f"horizon is missing. {self.shape!r} is measured from that angle.")
            period = 180 if self.shape == "csc2" else 90
            singular = start + (self.horizon - start) % period
            if singular <= stop:
                raise InputError(
                    f"span [{start:g}, {stop:g}] reaches {singular:g}, where {self.shape!r} about "
                    f"the horizon at {self.horizon:g} is infinite or zero. Keep to one side of it."
                )
        elif isinstance(self.shape, tuple):
            first, last = self.shape[0][0], self.shape[-1][0]
            if first > start + 1e-9 or last < stop - 1e-9:
                raise InputError(
                    f"shape runs from {first:g} to {last:g} and does not cover the span "
                    f"[{start:g}, {stop:g}]. Extend the table."
                )
        checks.finite("shape", self.shape_db(np.linspace(start, stop, 257)))

    def shape_db(self, degrees: np.ndarray) -> np.ndarray:
        """The wanted shape in dB, to within a constant."""
        if self.shape == "flat":
            return np.zeros(np.shape(degrees))
        if isinstance(self.shape, tuple):
            table = np.array(self.shape)
            return np.interp(degrees, table[:, 0], table[:, 1])
        if callable(self.shape):
            return np.asarray(self.shape(degrees), float) + np.zeros(np.shape(degrees))
        elevation = np.radians(np.subtract(degrees, self.horizon or 0))
        slant = abs(np.cos(elevation)) if self.shape == "csc2-cos" else 1
        return 10 * np.log10(slant / np.sin(elevation) ** 2)


@pytree
class Sidelobes:
    """An upper limit on a region. Give one of `span`, `guard`, `polygon` and `contour`.

    Args:
        span: Two angles in degrees.
        level_db: The limit, or two for a slope along the span.
        guard: Everything at least this far from every beam, in the mask's own coordinates.
        polygon: Corners in (u, v), or a Shapely polygon.
        contour: Rows of (phi, theta). The region is all that lies further from +z.
    """

    level_db: Float[np.ndarray, "..."]
    span: Span | None = static()
    guard: float | None = static()
    contour: Rows | None = static()
    polygon: shapely.Geometry | None = static()

    def __init__(
        self,
        span: ArrayLike | None = None,
        level_db: ArrayLike | None = None,
        *,
        guard: float | None = None,
        polygon: shapely.Geometry | ArrayLike | None = None,
        contour: ArrayLike | None = None,
    ) -> None:
        _exactly_one(span=span, guard=guard, polygon=polygon, contour=contour)
        if level_db is None:
            raise InputError("level_db is missing. Give the limit in dB, such as -30.")
        levels = checks.below_beam("level_db", level_db, zero=True)
        if levels.shape not in ((), (1,)) and (levels.shape != (2,) or span is None):
            raise InputError("level_db takes one value, or two for a slope along a span.")
        assign(
            self,
            level_db=levels,
            span=_span(span),
            contour=_contour(contour),
            guard=None if guard is None else checks.positive("guard", guard),
            polygon=_polygon(polygon),
        )


@pytree
class Nulls:
    """An upper limit in single directions: one or several angles, or (u, v) pairs."""

    level_db: float
    at: tuple[tuple[float, ...], ...] = static()

    def __init__(self, at: ArrayLike, level_db: float) -> None:
        points = np.atleast_2d(checks.finite("at", at))
        if not points.size or points.ndim > 2:
            raise InputError("at is not a list of directions. Give one or several.")
        level = checks.number("level_db", checks.below_beam("level_db", level_db))
        assign(self, at=tuple(map(tuple, points.tolist())), level_db=level)


@pytree
class Mask:
    """Beams, sidelobe limits and nulls over one domain. 0 dB is the highest level in a beam.

    Args:
        regions: `Beam`, `Sidelobes` and `Nulls`, in any order. Where limits overlap, all hold.
        over: "theta" or "phi" for a cut, "uv" for the visible disc, or "sphere". By default "uv"
            if a beam needs two coordinates, and otherwise "theta".
        phi: The plane of a theta cut. 0 by default.
        theta: The cone of a phi cut. 90 by default.
        cross_polar_db: The limit on the cross-polar component, over the whole domain.
    """

    beams: tuple[Beam, ...]
    sidelobes: tuple[Sidelobes, ...]
    nulls: tuple[Nulls, ...]
    cross_polar_db: float | None
    over: str = static()
    phi: float = static()
    theta: float = static()

    def __init__(
        self,
        *regions: Beam | Sidelobes | Nulls,
        over: str | None = None,
        phi: float | None = None,
        theta: float | None = None,
        cross_polar_db: float | None = None,
    ) -> None:
        for region in regions:
            if not isinstance(region, Beam | Sidelobes | Nulls):
                raise InputError(f"regions holds {region!r}. Give Beam, Sidelobes or Nulls.")
        beams = tuple(r for r in regions if isinstance(r, Beam))
        if not beams:
            raise InputError("beam is missing. A mask needs at least one.")
        if over is None:
            over = "uv" if any(b.span is None and len(b.at or ()) != 1 for b in beams) else "theta"
        checks.one_of("over", over, DOMAINS)
        for name, value, owner in (("phi", phi, "theta"), ("theta", theta, "phi")):
            if value is not None and over != owner:
                raise InputError(f"{name} places a cut over {owner!r}, but over is {over!r}.")
        assign(
            self,
            beams=beams,
            sidelobes=tuple(r for r in regions if isinstance(r, Sidelobes)),
            nulls=tuple(r for r in regions if isinstance(r, Nulls)),
            cross_polar_db=None
            if cross_polar_db is None
            else checks.number(
                "cross_polar_db", checks.below_beam("cross_polar_db", cross_polar_db)
            ),
            over=over,
            phi=checks.number("phi", phi or 0, least=-360, most=360),
            theta=checks.number("theta", 90 if theta is None else theta, least=1e-3, most=179.999),
        )

    @property
    def regions(self) -> tuple[Beam | Sidelobes | Nulls, ...]:
        return (*self.beams, *self.sidelobes, *self.nulls)


def _exactly_one(**options: object) -> None:
    given = [name for name, value in options.items() if value is not None]
    if len(given) > 1:
        raise InputError(f"{given[0]} and {given[1]} are both given. Keep one.")
    if not given:
        first, *others = options
        raise InputError(f"{first} is missing. Give it, or {' or '.join(others)}.")


def _span(span: ArrayLike | None) -> Span | None:
    """Rising angles. A span that falls runs on through 180 or 360 degrees."""
    if span is None:
        return None
    ends = checks.finite("span", span)
    if ends.shape != (2,) or abs(ends).max() > 360:
        raise InputError(f"span is {ends.tolist()}. Give two angles between -360 and 360 degrees.")
    start, stop = ends.tolist()
    stop += 360 * (stop < start)
    if not 0 < stop - start <= 360:
        raise InputError(f"span is {ends.tolist()}. Give two different angles within one turn.")
    return start, stop


def _polygon(polygon: shapely.Geometry | ArrayLike | None) -> shapely.Geometry | None:
    if polygon is None:
        return None
    area: shapely.Geometry = polygon
    if not isinstance(polygon, shapely.Polygon | shapely.MultiPolygon):
        corners = checks.finite("polygon", polygon)
        if corners.ndim != 2 or corners.shape[1] != 2 or len(corners) < 3:
            raise InputError("polygon needs three or more corners, each [u, v].")
        area = shapely.Polygon(corners)
    if not area.is_valid or area.area == 0:
        raise InputError(
            f"polygon crosses itself or has no area ({shapely.is_valid_reason(area)}). "
            "List its corners in order round the edge."
        )
    if np.hypot(*shapely.get_coordinates(area).T).max() > 1 + 1e-9:
        raise InputError("polygon leaves visible space. Its corners are (u, v), with u² + v² ≤ 1.")
    return area


def _contour(contour: ArrayLike | None) -> Rows | None:
    if contour is None:
        return None
    rows = checks.finite("contour", contour)
    if (
        rows.ndim != 2
        or rows.shape[1] != 2
        or not rows.size
        or not (abs(rows[:, 1] - 90) < 90).all()
    ):
        raise InputError("contour needs rows of [phi, theta], with theta between 0 and 180.")
    if len(np.unique(rows[:, 0] % 360)) < len(np.unique(rows % 360, axis=0)):
        raise InputError("contour gives two values of theta in one phi cut. Keep one.")
    return tuple(map(tuple, rows.tolist()))


def _shape(shape: str | ShapeFunction | ArrayLike) -> str | Rows | ShapeFunction:
    if isinstance(shape, str):
        return checks.one_of("shape", shape, SHAPES)
    if callable(shape):
        return shape
    table = checks.finite("shape", shape)
    if table.ndim != 2 or table.shape[1] != 2 or len(table) < 2 or min(np.diff(table[:, 0])) <= 0:
        raise InputError("shape is not a table. Give rows of [angle, dB] with rising angles.")
    return tuple(map(tuple, table.tolist()))
