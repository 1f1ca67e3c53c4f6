"""From a spec's [mask] table to a `Mask`."""

from pathlib import Path
from typing import Any

import numpy as np

from jaxsynth._io.geojson import footprint
from jaxsynth._io.schema_mask import MaskTable
from jaxsynth._io.tables.shapes import read_shape
from jaxsynth._masks.beam import Beam
from jaxsynth._masks.earth import orbit_of, points_seen_from
from jaxsynth._masks.limits import Fill, Nulls, Sidelobes
from jaxsynth._masks.mask import Mask
from jaxsynth._runtime.errors import InputError, located
from jaxsynth._runtime.reopening import refuse_anew

Keys = dict[str, Any]

_KINDS = {"beam": Beam, "sidelobes": Sidelobes, "nulls": Nulls, "fill": Fill}
_OF_THE_VIEW = ("satellite", "aim", "v_axis")
# The domain that a shape's table is for, by the first of its two coordinates.
_DOMAINS = {"u": "uv", "longitude": "uv", "theta": "sphere", "azimuth": "az-el"}


def mask_of(table: MaskTable, folder: Path, seeks_level: bool) -> Mask:
    """If the solve `seeks_level`, which is gain or EIRP, a beam needs no ripple limit."""
    whole, regions, axes = table.model_dump(exclude_none=True), [], {}
    parts = {name: whole.pop(name) for name in _KINDS}
    views = [{k: own[k] for k in _OF_THE_VIEW if k in own} for own in parts["beam"]]
    shared = next((view for view in views if "satellite" in view), {})
    if "over" not in whole and any("downtilt" in beam for beam in parts["beam"]):
        has_box = any({"azimuth", "elevation"} & {*own} for part in parts.values() for own in part)
        whole["over"] = "az-el" if has_box or _has_pairs(parts["nulls"]) else "elevation"
    if whole.get("over") in ("elevation", "azimuth") and _has_pairs(parts["nulls"]):
        raise InputError(
            'nulls has pairs of coordinates, and a cut takes angles. Use over = "az-el".'
        )
    for name, kind in _KINDS.items():
        for number, keys in enumerate(parts[name]):
            with located(f"{name}[{number}]."):
                view = _view(keys, shared)
                if kind is Beam:
                    _tilt(keys, whole.get("over"))
                    _check_nadir(keys, view)
                    axes[number] = _read_shape(keys, folder, view)
                    if seeks_level and "at" not in keys:
                        keys.setdefault("ripple_db", np.inf)
                _place_on_earth(keys, folder, view)
                regions.append(kind(**keys))
    mask = Mask(*regions, **whole)
    for number, first in axes.items():
        if first and _DOMAINS[first] != mask.over:
            raise InputError(
                f"beam[{number}].shape is a table over {first}, which needs over = "
                f"{_DOMAINS[first]!r}."
            )
    return mask


def _has_pairs(nulls: list[Keys]) -> bool:
    return any(
        isinstance(own["at"], list)
        and any(isinstance(at, list) and len(at) > 1 for at in own["at"])
        for own in nulls
    )


def _view(keys: Keys, shared: Keys) -> Keys:
    """Takes the keys that say how the Earth is seen. For one satellite they are `shared`."""
    own = {name: keys.pop(name) for name in _OF_THE_VIEW if name in keys}
    if "outline" not in keys and (own or "feature" in keys):
        raise InputError("outline is missing. A footprint needs both outline and satellite.")
    if (
        "outline" not in keys
        or not shared
        or own.get("satellite") not in (None, shared["satellite"])
    ):
        return own
    for name in (name for name in own if own[name] != ({"v_axis": "north"} | shared).get(name)):
        refuse_anew(
            f"{name} differs from the first beam's, and one array has one {name}. Leave it out."
        )
    return shared | own


def _check_nadir(keys: Keys, view: Keys) -> None:
    """An isoflux beam on an outline takes its height from the satellite."""
    if keys["shape"] != "isoflux" or "satellite" not in view:
        return
    *below, height = orbit_of(view["satellite"]).tolist()
    if view.get("aim", below) != below:
        raise InputError(
            "shape 'isoflux' is measured from +z, which aim turns off nadir. Leave aim out."
        )
    if abs(keys.setdefault("height_km", height) - height) > 1:
        raise InputError(f"height_km differs from the satellite's, {height:g}. Leave it out.")


def _place_on_earth(keys: Keys, folder: Path, view: Keys) -> None:
    if (outline := keys.pop("outline", None)) is None:
        return
    if "satellite" not in view:
        raise InputError("satellite is missing. A footprint needs both outline and satellite.")
    if "polygon" in keys:
        raise InputError("polygon and outline are both given. Keep one.")
    outline = folder / outline if isinstance(outline, str) else outline
    keys["polygon"] = footprint(outline, feature=keys.pop("feature", None), **view)


def _tilt(keys: Keys, over: str | None) -> None:
    """A beam's downtilt as its direction."""
    if (downtilt := keys.pop("downtilt", None)) is None:
        return
    if "at" in keys:
        raise InputError("at and downtilt are both given. Keep one.")
    if over not in ("elevation", "az-el"):
        raise InputError(f'downtilt needs over = "elevation" or "az-el", but over is {over!r}.')
    keys["at"] = -downtilt if over == "elevation" else [keys.pop("azimuth", 0), -downtilt]


def _read_shape(keys: Keys, folder: Path, view: Keys) -> str | None:
    """Puts a file's rows in its place, and returns the first coordinate of one over an area."""
    if not (isinstance(keys["shape"], str) and Path(keys["shape"]).suffix):
        return None
    with located("shape: "):
        rows, first = read_shape(folder / keys["shape"])
    if first == "longitude":
        if "satellite" not in view:
            raise InputError("shape is a table over the Earth. Give outline and satellite.")
        points, is_seen = points_seen_from(rows[:, :2], **view)
        rows = np.c_[points, rows[:, 2]][is_seen]
    keys["shape"] = rows
    return first
