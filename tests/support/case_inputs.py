"""A plain case as the package's own objects, through the public API."""

import numpy as np
from brute.elements import components
from brute.masks import has_hull
from reference import unit

import jaxsynth as js

TABLE_STEP = 4


def _write_table(path, element, frame):
    theta, phi = np.mgrid[0:181:TABLE_STEP, 0:360:TABLE_STEP].reshape(2, -1)
    # Just off the poles, each row keeps the theta-hat and phi-hat of its own phi.
    vectors = unit(np.clip(theta, 1e-7, 180 - 1e-7), phi)
    down, around = components(element, vectors, frame[None], ("theta", "phi"))
    rows = np.c_[theta, phi, down.real, down.imag, around.real, around.imag]
    header = "theta,phi,re_etheta,im_etheta,re_ephi,im_ephi"
    np.savetxt(path, rows, fmt="%.9g", delimiter=",", header=header, comments="")
    return path


def _array(case, folder):
    kind, options = case.element.kind, dict(case.element.options)
    named = {"polarization": case.element.polarization} if case.element.polarization else {}
    frames = {"normal": case.frames[:, :, 2], "tangent": case.frames[:, :, 0]}
    if kind in ("Table", "Tables"):
        turned = [np.eye(3)] if kind == "Table" else case.element.frames
        paths = [_write_table(folder / f"{k}.csv", case.element, f) for k, f in enumerate(turned)]
        array = js.AntennaArray(case.positions, **frames)
        return js.read_patterns(array, paths, phase_origin="element", **named)
    if kind == "CylinderSlot":
        radius = options.pop("radius")
        element = js.arc_array(2, radius=radius, element=js.Slot(**options, **named)).element
    else:
        element = getattr(js, kind)(**options, **named)
    return js.AntennaArray(case.positions, element=element, **frames)


def _beam(beam, limits):
    if beam.difference:
        return js.Beam(
            at=beam.at,
            difference=beam.difference,
            ripple_db=limits["beam[0].lower"],
            null_db=limits["beam[0].null_db"],
        )
    if beam.at:
        return js.Beam(at=beam.at)
    shape = "flat" if beam.horizon is None else "csc2"
    if beam.slope_db:
        shape = np.c_[beam.span, [0, beam.slope_db]]
    ripple_db = limits["beam[0]"]
    return js.Beam(
        beam.span, polygon=beam.polygon, ripple_db=ripple_db, shape=shape, horizon=beam.horizon
    )


def _mask(case):
    regions = [_beam(case.beam, case.limits)]
    for k, region in enumerate(case.sidelobes):
        level = case.limits[f"sidelobes[{k}]"]
        level = (level, level + region.slope_db) if region.slope_db else level
        regions.append(js.Sidelobes(region.span, level, guard=region.guard, polygon=region.polygon))
    regions += [js.Nulls(null.at, case.limits[f"nulls[{k}]"]) for k, null in enumerate(case.nulls)]
    plane = {"theta": {"phi": case.fixed}, "phi": {"theta": case.fixed}}.get(case.over, {})
    cross_polar_db = case.limits.get("cross_polar_db")
    return js.Mask(*regions, over=case.over, cross_polar_db=cross_polar_db, **plane)


def checked(case, folder, between):
    """The package's design for a case. Tables of element patterns are written to `folder`."""
    return js.verify(
        _array(case, folder),
        case.weights,
        _mask(case),
        excitation=js.Excitation(subarrays=case.subarrays, **case.excitation),
        band=case.band and js.Band(case.band, between),
        scan=case.scan and js.Scan(case.scan, between=between and has_hull(case)),
    )


def verified(case, folder):
    """The report at the listed frequencies and directions."""
    return checked(case, folder, False).report
