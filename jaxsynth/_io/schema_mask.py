"""The keys of a spec's [mask] table."""

import json

from jaxsynth._masks.envelopes import PRESETS
from jaxsynth._runtime.tables import Numbers, Real, Rows, Table, Whole, key

_PART = '"co", "cross" or "total". By default the total in dBi or dBW, but for a preset envelope.'


class _Region(Table):
    span: Numbers | None = key(None, "Two angles. Over uv, signed theta along phi = 0.")
    polygon: Rows | None = key(None, "Corners in (u, v).")
    circle: Numbers | None = key(None, "In their place, [u, v, radius].")
    contour: Rows | None = key(None, "Rows of [phi, theta]: where the beam ends in each cut.")
    azimuth: Real | Numbers | None = key(None, "A box's azimuths: two, or one. All by default.")
    elevation: Real | Numbers | None = key(None, "Its elevations, likewise.")
    outline: str | Rows | None = key(None, "A GeoJSON file, or rows of [longitude, latitude].")
    feature: str | list[str] | None = key(None, "The names of the outline's features to cover.")
    satellite: Real | Numbers | None = key(
        None, "A longitude, or [longitude, latitude, km]. By default the first beam's."
    )
    aim: Numbers | None = key(None, "The [longitude, latitude] at u = v = 0.")
    v_axis: str | None = key(None, '"north" reads as a map, "south" is right-handed.')


class BeamTable(_Region):
    """Where the pattern must be high."""

    at: Real | Numbers | None = key(
        None, "A pencil beam: an angle, or the domain's two coordinates."
    )
    downtilt: Real | None = key(None, "In place of `at`, degrees below level, at one `azimuth`.")
    ripple_db: Real | None = key(
        None,
        "Peak-to-peak of pattern minus shape. Optional with a floor, or with gain or EIRP "
        "as the objective.",
    )
    shape: str | Rows = key(
        "flat",
        '"flat", "csc2", "csc2-cos", "isoflux", rows of [angle, dB] or of two coordinates '
        "and dB, or a table.",
    )
    horizon: Real | None = key(None, "The angle from which a cosecant is measured.")
    height_km: Real | None = key(None, "For isoflux, the orbit's height. Nadir is +z.")
    min_elevation: Real | None = key(None, "For isoflux, in place of a place: the least served.")
    level_db: Real = key(
        0,
        "With several beams, this one's peak below the highest. With no ripple limit, "
        "how much less the objective seeks here.",
    )
    difference: bool | str = key(
        False, 'With `at`, a monopulse null: true on a cut, or "u" or "v".'
    )
    null_db: Real | None = key(None, "The limit in a difference beam's null. -50 by default.")
    min_gain_dbi: Real | None = key(None, "A floor on the realised gain over the beam.")
    min_eirp_dbw: Real | None = key(None, "A floor on the EIRP over the beam.")
    pointing: Real | None = key(
        None,
        "Degrees that a pencil beam may peak off `at`, and by which footprints and "
        "envelopes are widened.",
    )
    axial_ratio_db: Real | None = key(None, "The most, at `at` or all over the beam.")
    discrimination_db: Real | None = key(
        None, "The least co-polar level over the cross-polar there."
    )
    carrier_to_interference_db: Real | None = key(
        None, "The least level over the sum of the beams that are on with it, on its channel."
    )


class _Limit(_Region):
    level_db: Real | Numbers | None = key(
        None, "The limit in dB, or two for a slope along the span."
    )
    level_dbi: Real | Numbers | None = key(None, "In its place, a realised gain.")
    eirp_dbw: Real | Numbers | None = key(None, "In its place, an EIRP.")


class SidelobeTable(_Limit):
    """An upper limit on a region. A contour's region lies beyond it."""

    guard: Real | None = key(None, "Everything at least this far from every beam.")
    envelope: str | Rows | None = key(
        None,
        f"Rows of [from, to, A, B], for A - B log θ dBi at θ off the beam, or one of "
        f"{', '.join(map(json.dumps, PRESETS))}.",
    )
    plane: Real | None = key(
        None, "Holds the envelope in this plane alone: degrees round the beam."
    )
    skew: Real | Numbers | None = key(None, "How far that plane turns: each way, or [from, to].")
    start: Real | None = key(None, "Degrees off the beam at which the envelope begins.")
    margin_db: Real | None = key(None, "How far under the envelope to stay.")
    polarization: str | None = key(None, _PART)
    rms_db: Real | None = key(
        None, 'A limit on its mean power. minimize = "rms_sidelobes" lowers it.'
    )


class FillTable(_Limit):
    """A lower limit on a region, as for null fill."""


class NullTable(Table):
    """An upper limit in single directions."""

    at: Real | Numbers | Rows = key(..., "One or several angles, or pairs of coordinates.")
    level_db: Real | None = key(None, "The limit in dB.")
    level_dbi: Real | None = key(None, "In its place, a realised gain.")
    eirp_dbw: Real | None = key(None, "In its place, an EIRP.")
    polarization: str | None = key(None, _PART)


class MaskTable(Table):
    """The pattern wanted. 0 dB is the highest level inside the beams."""

    over: str | None = key(
        None,
        'A cut in "theta", "phi", "elevation" or "azimuth", or else "uv", "sphere" or "az-el". '
        "By default, as the regions suggest.",
    )
    phi: Real | None = key(None, "The plane of a theta cut. 0 by default.")
    theta: Real | None = key(None, "The cone of a phi cut. 90 by default.")
    cross_polar_db: Real | None = key(None, "The cross-polar limit over the whole domain.")
    beam: list[BeamTable] = key(..., "One [[mask.beam]] table for each beam.")
    sidelobes: list[SidelobeTable] = key([], "One [[mask.sidelobes]] table for each region.")
    nulls: list[NullTable] = key([], "One [[mask.nulls]] table for each depth.")
    fill: list[FillTable] = key([], "One [[mask.fill]] table for each region.")
    azimuth: Real | None = key(None, "The plane of an elevation cut. 0 by default.")
    elevation: Real | None = key(None, "The cone of an azimuth cut. 0 by default.")
    cross_polar_dbi: Real | None = key(None, "The cross-polar limit as a realised gain.")
    cross_polar_dbw: Real | None = key(None, "The cross-polar limit as an EIRP.")
    shares: str | None = key(
        None,
        'With the first mask: "amplitudes" by default, "weights", "subarrays", "amplifiers" or '
        '"nothing".',
    )
    channel: Whole | None = key(
        None, "Beams that are on together interfere if they have one number."
    )
