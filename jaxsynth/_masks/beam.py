"""Where the pattern must be high. Its levels are pytree leaves and its geometry is fixed."""

from typing import Any

import numpy as np
import shapely
from numpy.typing import ArrayLike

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
from jaxsynth._masks.shapes import (
    COSECANTS,
    Shape,
    ShapeFunction,
    as_shape,
    cosecant_db,
    is_map,
    isoflux_db,
)
from jaxsynth._runtime import checks
from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.pytree import assign, pytree, static

# A larger error is no pointing error, and a cone past 90 degrees has no inside on the disc.
_MOST_POINTING = 45
_NULL_DB = -50.0
# How far a difference beam's lobes may differ by default. In a scan the element's own slope tilts
# them, which no taper undoes, and there they may differ by half their power.
_BALANCE_DB, SCANNED_BALANCE_DB = 0.1, 3.0
FLOOR_KEYS = {Unit.GAIN: "min_gain_dbi", Unit.EIRP: "min_eirp_dbw"}


def _within(name: str, value: float | None, least: float, most: float) -> float | None:
    return None if value is None else checks.number(name, value, least=least, most=most)


@pytree
class Beam:
    """Where the pattern must be high. Give `span`, `at`, `polygon`, `contour` or a box.

    Args:
        span: Two angles in degrees. Over (u, v) they are signed theta along phi = 0.
        at: A pencil beam's angle, or its two coordinates in the mask's domain.
        polygon: Corners in (u, v), or a Shapely polygon, which may have holes and parts.
        contour: Rows of (phi, theta): where the beam ends in each of several phi cuts.
        ripple_db: The peak-to-peak value of pattern minus shape. With a floor it may be left
            out, and infinity also sets no limit.
        shape: "flat", "csc2", "csc2-cos", "isoflux", a table of (angle, dB), or a function from
            degrees to dB. The angle runs along a span, up a box, and otherwise, as for
            isoflux, away from +z.
            Over an area, a table may also have rows of two coordinates and dB.
        horizon: The angle from which a cosecant is measured.
        level_db: This beam's peak below the highest beam's, when there are several. With no
            ripple limit, it is how much less gain or EIRP the objective seeks here.
        difference: With `at`, two lobes of opposite phase about a null there: True on a cut, and
            "u" or "v" otherwise. `ripple_db` is how far their peaks may differ: by default 0.1,
            and 3 where a scan has steered the beam.
        null_db: The limit in a difference beam's null. -50 by default.
        min_gain_dbi, min_eirp_dbw: Floors over the whole beam. With no ripple limit they are for
            the shape's lowest point, and rise with it.
        pointing: Degrees. A pencil beam may peak this far from `at`, and other beams, envelopes
            and limits on polygons are widened by as much.
        azimuth, elevation: A box: two angles each, or one. One that is left out has no bounds.
        height_km, min_elevation: For "isoflux", the orbit's height with nadir at +z, and in place
            of an outline the least elevation in degrees at which the satellite is served.
        circle: In place of a polygon, (u, v, radius).
        axial_ratio_db: The most, at `at` or all over the beam.
        discrimination_db: The least by which the co-polar level tops the cross-polar there.
        carrier_to_interference_db: The least by which it tops the sum of the beams that are on
            with it, on its channel.
    """

    ripple_db: float
    level_db: float
    null_db: float
    min_gain_dbi: float | None
    min_eirp_dbw: float | None
    axial_ratio_db: float | None
    discrimination_db: float | None
    carrier_to_interference_db: float | None
    traced_at: Any
    """In place of `at`, which then holds zeros, for a direction that is traced."""
    difference: bool | str = static()
    has_usual_null: bool = static()
    span: Span | None = static()
    at: tuple[float, ...] | None = static()
    polygon: shapely.Geometry | None = static()
    contour: Rows | None = static()
    azimuth: Span | None = static()
    elevation: Span | None = static()
    shape: Shape = static()
    horizon: float | None = static()
    pointing: float = static()
    height_km: float | None = static()
    min_elevation: float | None = static()
    has_band: bool = static()
    """Whether it is a shaped beam with a limit on its ripple."""
    has_usual_balance: bool = static()
    """Whether it is a difference beam that does not say how far its lobes may differ."""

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
        null_db: float | None = None,
        min_gain_dbi: float | None = None,
        min_eirp_dbw: float | None = None,
        pointing: float = 0.0,
        azimuth: ArrayLike | None = None,
        elevation: ArrayLike | None = None,
        height_km: float | None = None,
        min_elevation: float | None = None,
        circle: ArrayLike | None = None,
        axial_ratio_db: float | None = None,
        discrimination_db: float | None = None,
        carrier_to_interference_db: float | None = None,
    ) -> None:
        polygon = or_circle(polygon, circle)
        box = {"azimuth": azimuth} if elevation is None else {"elevation": elevation}
        edge = {} if min_elevation is None else {"min_elevation": min_elevation}
        exactly_one(span=span, at=at, polygon=polygon, contour=contour, **box, **edge)
        plain, traced_at = (None, None) if at is None else as_directions(at)
        assign(
            self,
            difference=difference,
            null_db=checks.number(
                "null_db", checks.below_beam("null_db", _NULL_DB if null_db is None else null_db)
            ),
            has_usual_null=null_db is None,
            span=as_span(span),
            at=None if plain is None else tuple(plain.ravel().tolist()),
            traced_at=traced_at,
            axial_ratio_db=_within("axial_ratio_db", axial_ratio_db, 1e-3, 40),
            discrimination_db=_within("discrimination_db", discrimination_db, -40, 100),
            carrier_to_interference_db=_within(
                "carrier_to_interference_db", carrier_to_interference_db, -40, 100
            ),
            polygon=as_polygon(polygon),
            contour=as_contour(contour),
            **as_box(azimuth, elevation),
            level_db=checks.number("level_db", checks.below_beam("level_db", level_db, zero=True)),
            shape=as_shape(shape),
            horizon=one_level("horizon", horizon),
            min_gain_dbi=one_level("min_gain_dbi", absolute("min_gain_dbi", min_gain_dbi)),
            min_eirp_dbw=one_level("min_eirp_dbw", absolute("min_eirp_dbw", min_eirp_dbw)),
            pointing=checks.number(
                "pointing", fixed("pointing", pointing), least=0, most=_MOST_POINTING
            ),
            height_km=None if height_km is None else checks.positive("height_km", height_km),
            min_elevation=min_elevation
            and checks.number("min_elevation", min_elevation, least=0, most=89.9),
        )
        self._check_difference()
        self._set_ripple(ripple_db)
        self._check_shape()

    @property
    def floors(self) -> dict[Unit, float]:
        return by_unit(None, self.min_gain_dbi, self.min_eirp_dbw)

    @property
    def along(self) -> Span | None:
        """The angles over which its shape runs, if they are stated."""
        return self.span or self.elevation

    def _check_difference(self) -> None:
        if not self.difference:
            return
        if self.at is None or self.difference not in ((True,) if len(self.at) == 1 else ("u", "v")):
            raise InputError('difference needs at. Give true on a cut, and otherwise "u" or "v".')
        if self.pointing:
            raise InputError("pointing cannot move a difference beam's null. Leave it out.")

    def _set_ripple(self, ripple_db: float | None) -> None:
        assign(self, has_usual_balance=bool(self.difference) and ripple_db is None)
        if self.at is not None:
            usual = _BALANCE_DB if self.difference else 0
            ripple = checks.number("ripple_db", usual if ripple_db is None else ripple_db, least=0)
            assign(self, ripple_db=ripple, has_band=False)
        elif ripple_db is None and not self.floors and self.carrier_to_interference_db is None:
            raise InputError(
                "ripple_db is missing. Give the beam's peak-to-peak ripple, such as 1, or a floor "
                "such as min_gain_dbi."
            )
        elif ripple_db is None or (isinstance(ripple_db, float) and ripple_db == np.inf):
            assign(self, ripple_db=np.inf, has_band=False)
        else:
            ripple = checks.positive("ripple_db", checks.number("ripple_db", ripple_db, least=0))
            assign(self, ripple_db=ripple, has_band=True)

    def _check_shape(self) -> None:
        cosecant = self.shape in COSECANTS
        if self.horizon is not None and not cosecant:
            raise InputError("horizon belongs to the shapes 'csc2' and 'csc2-cos'. Set shape too.")
        if self.shape == "isoflux" and self.height_km is None:
            raise InputError("height_km is missing. 'isoflux' needs the orbit's height.")
        if self.shape != "isoflux" and (self.height_km or self.min_elevation is not None):
            raise InputError("height_km and min_elevation belong to 'isoflux'. Set shape too.")
        if self.shape == "flat":
            return
        if self.at is not None or (cosecant and self.along is None):
            raise InputError("shape needs a span to lie along. Give span, or leave shape out.")
        if is_map(self.shape):
            if self.span is not None:
                raise InputError("shape has three columns, which is for an area. Give two.")
        elif self.along is not None:
            self.check_shape_over(*self.along)

    def check_shape_over(self, start: float, stop: float) -> None:
        if self.shape in COSECANTS:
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
        if self.height_km is not None:
            return isoflux_db(degrees, self.height_km)
        return cosecant_db(np.subtract(degrees, self.horizon or 0), self.shape == "csc2-cos")
