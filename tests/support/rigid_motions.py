"""A case moved, rotated and renumbered, with its mask carried along."""

from dataclasses import replace

import numpy as np
from brute import masks
from brute.elements import PARTNER
from reference import unit
from scipy.spatial.transform import Rotation


def _about(axis, degrees):
    return Rotation.from_rotvec(np.multiply(axis, degrees), degrees=True).as_matrix()


def _with_array_turned(case, rotation):
    element = case.element
    if element.frames is not None:
        element = replace(element, frames=rotation @ element.frames)
    return replace(
        case,
        positions=case.positions @ rotation.T,
        frames=rotation @ case.frames,
        axes=rotation @ case.axes,
        element=element,
    )


def _with_regions(case, move):
    scan = case.scan and tuple(move(replace(case.beam, at=at)).at for at in case.scan)
    sidelobes, nulls = (tuple(map(move, regions)) for regions in (case.sidelobes, case.nulls))
    return replace(case, beam=move(case.beam), sidelobes=sidelobes, nulls=nulls, scan=scan)


def _along_cut(case, rotation, degrees):
    def shift(angles):
        if angles is None:
            return None
        turned = np.add(angles, degrees)
        return tuple(turned - 360 * round(turned.mean() / 360))

    def move(region):
        span = shift(region.span)
        horizon = None if region.horizon is None else region.horizon + span[0] - region.span[0]
        return replace(region, at=shift(region.at), span=span, horizon=horizon)

    return _with_regions(_with_array_turned(case, rotation), move)


def _rotated(case, rotation):
    def move(region):
        at = region.at and masks.coordinates(case, rotation @ masks.towards(case, region.at))
        polygon = None if region.polygon is None else region.polygon @ rotation[:2, :2].T
        return replace(region, at=at, polygon=polygon)

    return _with_regions(_with_array_turned(case, rotation), move)


def _spun(case, rng):
    """The case turned about z. Ludwig's components and a difference beam take a quarter turn."""
    beam, name, degrees = case.beam, case.element.polarization, rng.uniform(-180, 180)
    if not case.is_cut and any(region.span for region in (beam, *case.sidelobes)):
        return case
    if name in ("x", "y") or beam.difference in ("u", "v"):
        degrees = -90 if beam.difference == "v" else 90
        difference = {"u": "v", "v": "u"}.get(beam.difference, beam.difference)
        element = replace(case.element, polarization=PARTNER[name] if name in ("x", "y") else name)
        case = replace(case, beam=replace(beam, difference=difference), element=element)
    rotation = _about([0, 0, 1], degrees)
    if case.over == "phi":
        return _along_cut(case, rotation, degrees)
    if not case.is_cut:
        return _rotated(case, rotation)
    return replace(_with_array_turned(case, rotation), fixed=case.fixed + degrees)


def _faces_alike(case, moved, degrees):
    """Whether a theta cut went with the array. One that is set by a default may not."""
    before, after = masks.facing(case), masks.facing(moved)
    if before is None or after is None:
        return before is after
    return abs((after - before - degrees + 180) % 360 - 180) < 1e-6


def _tilted(case, rng):
    """The case turned about another axis, if its domain and its polarisation allow that."""
    if case.element.polarization not in (None, "rhcp", "lhcp"):
        return case
    if case.over == "theta":
        degrees = rng.uniform(-180, 180)
        tilted = _along_cut(case, _about(unit(90, case.fixed + 90), degrees), degrees)
        return tilted if _faces_alike(case, tilted, degrees) else case
    pencil = case.beam.at and not case.beam.difference
    if case.over == "sphere" and pencil and all(region.guard for region in case.sidelobes):
        return _rotated(case, Rotation.from_quat(rng.normal(size=4)).as_matrix())
    return case


def moved(case, rng):
    case = _tilted(_spun(case, rng), rng)
    order = rng.permutation(len(case.positions))

    def renumbered(rows):
        return rows if rows is None or len(rows) == 1 else rows[order]

    return replace(
        case,
        positions=case.positions[order] + rng.normal(0, 5, 3),
        frames=renumbered(case.frames),
        element=replace(case.element, frames=renumbered(case.element.frames)),
        weights=case.weights[order],
        subarrays=renumbered(case.subarrays),
    )
