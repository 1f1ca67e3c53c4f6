"""Footprints from maps."""

import json
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import shapely

from jaxsynth._io.text import read_text
from jaxsynth._masks.earth import seen_from
from jaxsynth._runtime import checks
from jaxsynth._runtime.errors import InputError, located, suggestion

# A name is looked for under these keys in turn, so that "France" is not all that France governs.
_NAME_KEYS = ("name", "name_long", "name_en", "admin", "iso_a3", "adm0_a3", "iso_a2", "id")


def footprint(
    outline: Any,
    satellite: Any,
    *,
    feature: str | Sequence[str] | None = None,
    aim: Any = None,
    v_axis: str = "north",
) -> Any:
    """A region of the Earth as a polygon in (u, v), for `Beam`.

    Parts beyond the horizon are left out, with a warning.

    Args:
        outline: A GeoJSON file or mapping, a Shapely area, or rows of [longitude, latitude].
        satellite: A geostationary longitude, or [longitude, latitude, altitude in km].
        feature: The names of the features to cover. All of them by default.
        aim: The [longitude, latitude] at u = v = 0. Straight down by default.
        v_axis: u points east. With v "north" the footprint reads as a map. With "south" the
            axes are right-handed about the boresight.
    """
    if isinstance(outline, str | os.PathLike):
        with located("outline: "):
            text = read_text(Path(outline), most_megabytes=64)
        try:
            outline = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"outline: {outline} is not JSON, or is cut short: {error}.") from None
    outline = getattr(outline, "__geo_interface__", outline)
    if not isinstance(outline, dict):
        outline = {"type": "Polygon", "coordinates": [checks.finite("outline", outline).tolist()]}
    try:
        features = outline["features"] if outline.get("type") == "FeatureCollection" else [outline]
        if feature is not None:
            features = [
                f
                for name in ([feature] if isinstance(feature, str) else feature)
                for f in _named(features, name)
            ]
        areas = [area for found in features for area in _polygons(found)]
    except InputError:
        raise
    except (
        KeyError,
        IndexError,
        TypeError,
        ValueError,
        AttributeError,
        shapely.errors.ShapelyError,
    ) as error:
        raise InputError(
            f"outline is not well-formed GeoJSON ({type(error).__name__}: {error})."
        ) from None
    if not areas:
        raise InputError("outline holds no polygon. Give a Polygon or a MultiPolygon.")
    return seen_from(shapely.GeometryCollection(areas), satellite, aim, v_axis)


def _named(features: list[Any], name: str) -> list[Any]:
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


def _polygons(node: Any) -> Iterator[Any]:
    kind = node and node["type"]
    if kind == "Feature":
        yield from _polygons(node["geometry"])
    elif kind == "GeometryCollection":
        for part in node["geometries"]:
            yield from _polygons(part)
    elif kind in ("Polygon", "MultiPolygon"):
        for rings in [node["coordinates"]] if kind == "Polygon" else node["coordinates"]:
            outer, *holes = (
                checks.finite("outline", [point[:2] for point in ring]) for ring in rings
            )
            yield shapely.Polygon(outer, holes)
