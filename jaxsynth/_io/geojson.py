"""Footprints from maps."""

import json
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import shapely

from jaxsynth._io.text import read_text
from jaxsynth._masks.earth import seen_from
from jaxsynth._runtime import checks
from jaxsynth._runtime.errors import InputError, located, suggestion, warn_user
from jaxsynth._runtime.readings import noted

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
        areas = [area for found in features for area in _polygons(found)]
    except InputError:
        raise
    except (
        KeyError,
        IndexError,
        TypeError,
        ValueError,
        AttributeError,
        RecursionError,
        shapely.errors.ShapelyError,
    ) as error:
        raise InputError(
            f"outline is not well-formed GeoJSON ({type(error).__name__}: {error})."
        ) from None
    if not areas:
        raise InputError("outline holds no polygon. Give a Polygon or a MultiPolygon.")
    return seen_from(shapely.GeometryCollection(areas), satellite, aim, v_axis)


def _lower_keys(node: Node) -> Node:
    return {key.lower(): value for key, value in node.items()}


def _features(node: Node) -> Iterator[Node]:
    if node.get("crs") and not re.search(_IN_DEGREES, json.dumps(node["crs"])):
        raise InputError(
            f"outline has the reference system {json.dumps(node['crs'])[:100]}. Save it on WGS 84."
        )
    if node["type"].lower() != "featurecollection":
        yield node
        return
    for member in node["features"]:
        yield from _features(_lower_keys(member))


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


def _polygons(node: Node | None) -> Iterator[shapely.Polygon]:
    node = _lower_keys(node or {"type": "null"})
    kind = node["type"].lower()
    if kind == "feature":
        yield from _polygons(node["geometry"])
    elif kind == "geometrycollection":
        for part in node["geometries"]:
            yield from _polygons(part)
    elif kind in ("null", "point", "multipoint", "linestring", "multilinestring"):
        lines = [node["coordinates"]] if kind == "linestring" else []
        lines += node["coordinates"] if kind == "multilinestring" else []
        if any(len(line) > 3 and line[0] == line[-1] for line in lines):
            raise InputError(
                "outline holds a closed line, which may be meant as an area. Make it a Polygon, or "
                "choose the areas with feature."
            )
        warn_user(f"outline holds a {node['type']}, which has no area and is left out.")
    elif kind not in ("polygon", "multipolygon"):
        raise InputError(
            f"outline holds a {node['type']!r}, which is not a GeoJSON type. Correct it, or choose "
            "the areas with feature."
        )
    else:
        for rings in [node["coordinates"]] if kind == "polygon" else node["coordinates"]:
            outer, *holes = (
                checks.finite("outline", [point[:2] for point in ring]) for ring in rings
            )
            yield shapely.Polygon(outer, holes)
