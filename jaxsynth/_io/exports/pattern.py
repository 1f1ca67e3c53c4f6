"""The pattern over the mask's domain, as CSV."""

import io

import numpy as np

from jaxsynth._elements.gain import has_gain
from jaxsynth._io.exports.writer import Exported, Writer
from jaxsynth._masks.cut import Cut
from jaxsynth._masks.levels import Unit
from jaxsynth._masks.mask import PLACED_BY
from jaxsynth._masks.zones import subdivide
from jaxsynth._runtime.complexes import decibels


def _pattern(design: Exported) -> bytes:
    check, *cross = design.checks()
    domain = check.view.domain
    if isinstance(domain, Cut):
        points = coordinates = subdivide(domain.rim()[0], min(0.1, domain.lobe / 16))
    else:
        rough = np.prod([len(axis) for axis in domain.grid_axes(1)])
        coordinates = np.stack(
            np.meshgrid(*domain.grid_axes(min(8, (1e6 / rough) ** 0.5)), indexing="ij"), axis=-1
        ).reshape(-1, 2)
        points = domain.from_grid(coordinates)
        keep = domain.holds(points) & (
            domain.flat | ((abs(coordinates - [90, 179.999]) < [90, 180]).all(axis=1))
        )
        points, coordinates = points[keep], coordinates[keep]
        if domain.over != "sphere":
            coordinates = domain.drawn(points)
    fields = [
        c.far_field.field(domain.directions(points)) / 10 ** (check.reference_db / 20)
        for c in (check, *cross)
    ]
    columns = {} if check.view.is_total else {"re": fields[0].real, "im": fields[0].imag}
    is_one = check.view.second is None
    columns["level_db"] = (
        decibels(fields[0]) if is_one else check.far_field.db(points) - check.reference_db
    )
    if cross:
        columns["cross_polar_db"] = decibels(fields[1])
    if np.isfinite(check.far_field.radiated_power):
        columns["directivity_dbi"] = (
            columns["level_db"] + check.reference_db - 10 * np.log10(check.far_field.radiated_power)
        )
    if has_gain(check.view.array.element):
        for name, unit in (("gain_dbi", Unit.GAIN), ("eirp_dbw", Unit.EIRP)):
            columns[name] = columns["level_db"] + check.peak_in(unit)
    if isinstance(domain, Cut):
        fixed = PLACED_BY[domain.over]
        columns[fixed] = np.full(len(points), getattr(check.view.mask, fixed))
    text = io.BytesIO()
    np.savetxt(
        text,
        np.column_stack([coordinates, *columns.values()]),
        "%.9g",
        ",",
        header=",".join([*domain.labels, *columns]),
        comments="",
    )
    return text.getvalue()


WRITER = Writer(".csv", _pattern)
