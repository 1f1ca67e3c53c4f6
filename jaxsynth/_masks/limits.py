"""Upper and lower limits on a region. Levels are pytree leaves, and the geometry is fixed."""

from inspect import signature
from typing import Any, Self

import numpy as np
import shapely
from jaxtyping import Float
from numpy.typing import ArrayLike

from jaxsynth._masks.envelopes import as_envelope, as_skew
from jaxsynth._masks.levels import Unit, absolute, by_unit, exactly_one, one_level
from jaxsynth._masks.places import (
    Rows,
    Span,
    as_box,
    as_contour,
    as_directions,
    as_polygon,
    as_span,
    fixed,
    or_circle,
)
from jaxsynth._runtime import checks
from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.pytree import assign, pytree, static, updated
from jaxsynth._terms import region_limits

_KEYS = dict(zip(Unit, ("level_db", "level_dbi", "eirp_dbw"), strict=True))


@pytree
class Limit:
    """A level in one of the three units."""

    level_db: Any
    level_dbi: Float[np.ndarray, "..."] | None
    eirp_dbw: Float[np.ndarray, "..."] | None
    polarization: str | None = static()

    def _set_part(self, polarization: str | None) -> None:
        if polarization is not None:
            checks.one_of("polarization", polarization, ("co", "cross", "total"))
        assign(self, polarization=polarization)

    @property
    def component(self) -> str:
        """The rules that the presets come from are for the co-polar gain."""
        is_co = self.unit is Unit.PEAK or isinstance(getattr(self, "envelope", None), str)
        return self.polarization or ("co" if is_co else "total")

    def _set_level(self, level_db: Any, level_dbi: Any, eirp_dbw: Any, *, zero: bool) -> None:
        if level_db is None and level_dbi is None and eirp_dbw is None:
            raise InputError(
                "level_db is missing. Give the limit in dB, such as -30, or level_dbi or eirp_dbw."
            )
        exactly_one(level_db=level_db, level_dbi=level_dbi, eirp_dbw=eirp_dbw)
        assign(
            self,
            level_db=None
            if level_db is None
            else checks.below_beam("level_db", level_db, zero=zero),
            level_dbi=absolute("level_dbi", level_dbi),
            eirp_dbw=absolute("eirp_dbw", eirp_dbw),
        )

    @property
    def unit(self) -> Unit:
        """An envelope has no level of its own, and is in dBi."""
        return next(iter(by_unit(self.level_db, self.level_dbi, self.eirp_dbw)), Unit.GAIN)

    @property
    def level(self) -> Any:
        return getattr(self, _KEYS[self.unit])

    def raised(self, by_db: float) -> Self:
        return updated(self, **{_KEYS[self.unit]: self.level + by_db})


@pytree
class Placed(Limit):
    """A level along a span, or over an area."""

    span: Span | None = static()
    contour: Rows | None = static()
    polygon: shapely.Geometry | None = static()
    azimuth: Span | None = static()
    elevation: Span | None = static()

    def _set_place(
        self, span: Any, polygon: Any, contour: Any, azimuth: Any, elevation: Any, **others: object
    ) -> None:
        box = {"azimuth": azimuth} if elevation is None else {"elevation": elevation}
        exactly_one(span=span, **others, polygon=polygon, contour=contour, **box)
        assign(self, span=as_span(span), contour=as_contour(contour), polygon=as_polygon(polygon))
        assign(self, **as_box(azimuth, elevation))

    def _check_slope(self) -> None:
        shape = np.shape(self.level)
        if shape not in ((), (1,)) and (shape != (2,) or self.span is None):
            raise InputError(
                f"{_KEYS[self.unit]} takes one value, or two for a slope along a span."
            )


@pytree
class Sidelobes(Placed):
    """An upper limit. Give `span`, `guard`, `polygon`, `contour` or a box, or an `envelope`.

    Args:
        span: Two angles in degrees.
        level_db: The limit, or two for a slope along the span.
        guard: Everything at least this far from every beam, in the mask's own coordinates.
        polygon: Corners in (u, v), or a Shapely polygon.
        contour: Rows of (phi, theta). The region is all that lies further from +z.
        level_dbi, eirp_dbw: In place of `level_db`, a limit on realised gain or on EIRP.
        azimuth, elevation: A box: two angles each, or one. One that is left out has no bounds.
        envelope: A preset's name, or rows of (from, to, A, B): the limit A - B log θ dBi, for θ
            degrees off a pencil beam.
        plane: Holds the envelope only in this plane through the beam, in degrees round it. 0
            holds the x axis at broadside, and over azimuth and elevation is horizontal.
        skew: How far that plane may turn: degrees each way, or (from, to).
        start: Degrees off the beam at which the envelope begins, in place of its own.
        margin_db: How far under the envelope to stay.
        circle: In place of a polygon, (u, v, radius).
        polarization: The part that it limits: "co", "cross" or "total". By default a level in dBi
            or dBW is on the total, and a preset envelope or a level in dB on the co-polar.
        further: Limits on the region as a whole, in dB. `rms_db` is one on its mean co-polar
            power. With one, the level may be left out.
    """

    margin_db: float | None
    further: dict[str, Any]
    guard: float | None = static()
    envelope: str | Rows | None = static()
    plane: float | None = static()
    skew: Span | None = static()
    start: float | None = static()

    def __init__(
        self,
        span: ArrayLike | None = None,
        level_db: ArrayLike | None = None,
        *,
        guard: float | None = None,
        polygon: shapely.Geometry | ArrayLike | None = None,
        contour: ArrayLike | None = None,
        level_dbi: ArrayLike | None = None,
        eirp_dbw: ArrayLike | None = None,
        azimuth: ArrayLike | None = None,
        elevation: ArrayLike | None = None,
        envelope: str | ArrayLike | None = None,
        plane: float | None = None,
        skew: ArrayLike | None = None,
        start: float | None = None,
        margin_db: float | None = None,
        circle: ArrayLike | None = None,
        polarization: str | None = None,
        **further: float,
    ) -> None:
        self._set_part(polarization)
        if further and polarization not in (None, "co"):
            raise InputError(
                f"{next(iter(further))} is on the co-polar part. Give it a region of its own."
            )
        polygon = or_circle(polygon, circle)
        for key, limit in further.items():
            checks.one_of("a keyword", key, [*signature(Sidelobes).parameters, *region_limits()])
            further[key] = checks.number(key, checks.below_beam(key, limit))
        if further and envelope is None and not by_unit(level_db, level_dbi, eirp_dbw):
            level_db = 0.0
        self._set_place(span, polygon, contour, azimuth, elevation, guard=guard, envelope=envelope)
        if envelope is None:
            self._set_level(level_db, level_dbi, eirp_dbw, zero=True)
            self._check_slope()
            own = {"plane": plane, "skew": skew, "start": start, "margin_db": margin_db}
            for name in (name for name, value in own.items() if value is not None):
                raise InputError(f"{name} belongs to an envelope. Give one, or leave {name} out.")
        else:
            exactly_one(
                envelope=envelope, level_db=level_db, level_dbi=level_dbi, eirp_dbw=eirp_dbw
            )
            assign(self, level_db=None, level_dbi=None, eirp_dbw=None)
        assign(
            self,
            further=further,
            guard=None if guard is None else checks.positive("guard", fixed("guard", guard)),
            envelope=as_envelope(envelope),
            plane=one_level("plane", plane),
            skew=as_skew(skew),
            start=None if start is None else checks.positive("start", start),
            margin_db=one_level("margin_db", margin_db),
        )

    @property
    def follows_beam(self) -> bool:
        return self.guard is not None or self.envelope is not None

    def raised(self, by_db: float) -> Self:
        if self.envelope is None:
            return super().raised(by_db)
        return updated(self, margin_db=(self.margin_db or 0) - by_db)


@pytree
class Fill(Placed):
    """A lower limit, as for null fill. It is no beam: it sets no 0 dB, and no objective seeks it.

    Args:
        span: Two angles in degrees.
        level_db: The least level, or two for a slope along the span.
        polygon: Corners in (u, v), or a Shapely polygon.
        contour: Rows of (phi, theta). The region is all that lies nearer to +z.
        level_dbi, eirp_dbw: In place of `level_db`, a floor on realised gain or on EIRP.
        azimuth, elevation: A box: two angles each, or one. One that is left out has no bounds.
        circle: In place of a polygon, (u, v, radius).
    """

    def __init__(
        self,
        span: ArrayLike | None = None,
        level_db: ArrayLike | None = None,
        *,
        polygon: shapely.Geometry | ArrayLike | None = None,
        contour: ArrayLike | None = None,
        level_dbi: ArrayLike | None = None,
        eirp_dbw: ArrayLike | None = None,
        azimuth: ArrayLike | None = None,
        elevation: ArrayLike | None = None,
        circle: ArrayLike | None = None,
    ) -> None:
        self._set_place(span, or_circle(polygon, circle), contour, azimuth, elevation)
        self._set_part(None)
        self._set_level(level_db, level_dbi, eirp_dbw, zero=False)
        self._check_slope()


@pytree
class Nulls(Limit):
    """An upper limit in single directions: one or several angles, or pairs of coordinates.

    Give it in dB against the beam, or as `level_dbi` or `eirp_dbw`. `polarization` is as for
    `Sidelobes`.
    """

    traced_at: Any
    """In place of `at`, which then holds zeros, for directions that are traced."""
    at: tuple[tuple[float, ...], ...] = static()

    def __init__(
        self,
        at: ArrayLike,
        level_db: float | None = None,
        *,
        level_dbi: float | None = None,
        eirp_dbw: float | None = None,
        polarization: str | None = None,
    ) -> None:
        self._set_part(polarization)
        points, traced_at = as_directions(at)
        points = np.atleast_2d(points)
        if not points.size or points.ndim > 2:
            raise InputError("at is not a list of directions. Give one or several.")
        self._set_level(level_db, level_dbi, eirp_dbw, zero=False)
        assign(self, **{name: one_level(name, getattr(self, name)) for name in _KEYS.values()})
        assign(self, at=tuple(map(tuple, points.tolist())), traced_at=traced_at)
