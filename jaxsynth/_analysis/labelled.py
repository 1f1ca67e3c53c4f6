"""Patterns as an array with named axes."""

from typing import TYPE_CHECKING

import numpy as np

from jaxsynth._analysis.view_check import ViewCheck
from jaxsynth._geometry.directions import directions
from jaxsynth._masks.cut import Cut
from jaxsynth._masks.domains import Domain
from jaxsynth._masks.levels import Unit
from jaxsynth._runtime.errors import InputError

if TYPE_CHECKING:
    import xarray

_PER_LOBE, _MOST_A_SIDE, _MOST_VALUES = 8, 1001, 1e8


def labelled(
    checks: list[ViewCheck], unit: Unit, part: str, step: float | None
) -> "xarray.DataArray":
    """Of one mask's patterns."""
    import xarray

    view = checks[0].view
    if part != "co" and (view.is_total or not view.array.is_polarized):
        raise InputError(f"polarization is {part!r}, and this pattern has only one part.")
    axes = _axes(view.domain, step, len(checks))
    grid = np.stack(np.meshgrid(*axes.values(), indexing="ij"), axis=-1)
    points = grid.reshape(-1, len(axes))
    is_seen = np.hypot(*points.T) <= 1 if view.domain.over == "uv" else np.ones(len(points), bool)
    if view.domain.over == "sphere":
        towards = directions(*points.T)
    elif view.domain.over == "az-el":
        towards = directions(90 - points[:, 1], points[:, 0])
    else:
        towards = view.domain.directions(points[is_seen])
    levels = np.full((len(checks), len(points)), np.nan)
    for row, check in zip(levels, checks, strict=True):
        far_field = check.far_field if part == "co" else check.far_field.of(part)
        row[is_seen] = far_field.levels(towards) - check.zero_db(unit)
    return xarray.DataArray(
        levels.reshape(-1, *grid.shape[:-1]),
        {
            "pattern": [check.view.label for check in checks],
            "frequency_ratio": ("pattern", [check.view.scale for check in checks]),
            **axes,
        },
        ("pattern", *axes),
        "level",
        {"units": unit.value},
    )


def _axes(domain: Domain, step: float | None, count: int) -> dict[str, np.ndarray]:
    if isinstance(domain, Cut):
        ends, usual = [domain.bounds], min(domain.lobe / (2 * _PER_LOBE), 0.1)
    elif domain.over == "uv":
        ends, usual = [(-1, 1)] * 2, np.clip(domain.lobe / _PER_LOBE, 2 / _MOST_A_SIDE, 0.01)
    else:
        ends = [(0, 180), (0, 360)] if domain.over == "sphere" else [(-180, 180), (-90, 90)]
        usual = np.clip(np.degrees(domain.lobe) / _PER_LOBE, 0.25, 1)
    sizes = np.ptp(ends, axis=1) / (step or usual)
    if count * np.prod(sizes + 1) > _MOST_VALUES:
        raise InputError(f"step gives over {_MOST_VALUES:.0e} values. Take a larger one.")
    # An even count of steps keeps the middle.
    steps = np.maximum(sizes.round(), 1) if step else 2 * np.ceil(sizes / 2)
    each = zip(domain.labels, ends, steps.astype(int), strict=True)
    return {name: np.linspace(*own, size + 1) for name, own, size in each}
