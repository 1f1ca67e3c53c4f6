"""Footprints from maps."""

import json
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from jaxsynth._io.text import read_text
from jaxsynth._masks.earth import seen_from
from jaxsynth._runtime import checks
from jaxsynth._runtime.errors import InputError, located, suggestion, warn_user
from jaxsynth._runtime.readings import noted
from jaxsynth._runtime.reopening import refuse_anew

Node = dict[str, Any]

# A name is looked for under these keys in turn, so that "France" is not all that France governs.
_NAME_KEYS = ("name", "name_long", "name_en", "admin", "iso_a3", "adm0_a3", "iso_a2", "id")
_MOST_MEGABYTES = 64
# The reference systems that are in degrees, and within metres of WGS 84.
_IN_DEGREES = r"(?i)crs:?8[34]|wgs ?84|\b(4326|4269|4258|4283|4979)\b"


def footprint(
    outline: Any,
    satellite: Any,
    *,
    feature: str | Sequence[str] | None = None,
    aim: Any = None,
    v_axis: str = "north",
) -> shapely.Geometry:
    """A region of the Earth as a polygon in (u, v), for `Beam`.

    Parts beyond the horizon are left out, with a warning.

    Args:
        outline: A GeoJSON file or mapping, a Shapely area, or rows of [longitude, latitude].
        satellite: A geostationary longitude, or [longitude, latitude, altitude in km].
        feature: The names of the features to cover. All of them by default.
        aim: The [longitude, latitude] at u = v = 0. Straight down by default.
        v_axis: u points east. With v "north" the footprint reads as a map. With "south" the
            axes are right-handed about the boresight.

    Returns:
        A Shapely polygon, which may have holes and several parts.
    """
    if isinstance(outline, str | os.PathLike):
        with located("outline: "):
            text = read_text(path := Path(outline), _MOST_MEGABYTES)
        try:
            outline = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"outline: {outline} is not JSON, or is cut short: {error}.") from None
        noted(path, "GeoJSON", "longitude and latitude in degrees", f"features: {feature or 'all'}")
    outline = getattr(outline, "__geo_interface__", outline)
    if not isinstance(outline, dict):
        outline = {"type": "Polygon", "coordinates": [checks.finite("outline", outline).tolist()]}
    try:
        features = list(_features(_lower_keys(outline)))
        if feature is not None:
            names = [feature] if isinstance(feature, str) else feature
            features = [f for name in names for f in _named(features, name)]
        shapes = [
            _lower_keys(own.get("geometry", own) or {"type": "Point", "coordinates": []})
            for own in features
        ]
        areas = [area for own in shapes for area in _polygons(shapely.geometry.shape(own))]
        if any(own[0] > own[len(own) // 2] for own in filter(None, (f["bbox"] for f in features))):
            _check_cut(areas)
    except InputError:
        raise
    # A malformed outline raises whatever its reader trips on.
    except Exception as error:
        raise InputError(f"outline is not well-formed GeoJSON ({error!r}).") from None
    if not areas:
        raise InputError("outline holds no polygon. Give a Polygon or a MultiPolygon.")
    return seen_from(shapely.GeometryCollection(areas), satellite, aim, v_axis)


def _check_cut(areas: list[shapely.Polygon]) -> None:
    """Under a bounding box that crosses the antimeridian, no edge goes the long way round."""
    rings = map(shapely.get_coordinates, shapely.get_rings(areas))
    if any(180 < abs(step) < 360 for ring in rings for step in np.diff(ring[:, 0])):
        refuse_anew(
            "outline has a bbox that crosses the antimeridian, and an edge that goes the other way "
            "round. Count on past 180, with 190 for -170, or correct the bbox."
        )


def _lower_keys(node: Node) -> Node:
    return {key.lower(): value for key, value in node.items()}


def _features(node: Node, box: Any = None) -> Iterator[Node]:
    if node.get("crs") and not re.search(_IN_DEGREES, json.dumps(node["crs"])):
        raise InputError(
            f"outline has the reference system {json.dumps(node['crs'])[:100]}. Save it on WGS 84."
        )
    node = node if node.get("bbox") else node | {"bbox": box}
    if node["type"].lower() != "featurecollection":
        yield node
        return
    for member in node["features"]:
        yield from _features(_lower_keys(member), node["bbox"])


def _named(features: list[Node], name: str) -> list[Node]:
    labels = [
        {
            k.lower(): v
            for k, v in ({"id": f.get("id")} | (f.get("properties") or {})).items()
            if isinstance(v, str)
        }
        for f in features
    ]
    for key in (*_NAME_KEYS, "continent", *sorted({k for own in labels for k in own})):
        if found := [
            f
            for f, own in zip(features, labels, strict=True)
            if own.get(key, "").casefold() == name.strip().casefold()
        ]:
            return found
    names = sorted({own[key] for own in labels for key in _NAME_KEYS[:4] if key in own})
    hint = suggestion(name, names)[:200] if names else "The outline names no features."
    raise InputError(f"feature {name!r} is not in the outline. {hint}")


def _polygons(shape: shapely.Geometry) -> Iterator[shapely.Polygon]:
    for part in shapely.get_parts(shape):
        if hasattr(part, "geoms"):
            yield from _polygons(part)
        elif isinstance(part, shapely.Polygon):
            checks.finite("outline", shapely.get_coordinates(part))
            yield shapely.force_2d(part)
        elif part.is_closed:
            remedy = "Make it a Polygon, or choose the areas with feature"
            raise InputError(
                f"outline holds a closed line, which may be meant as an area. {remedy}."
            )
        else:
            warn_user(f"outline holds a {part.geom_type}, which has no area and is left out.")
