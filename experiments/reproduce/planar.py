"""Botha (2000), chapters 3 and 4"""

import numpy as np

import jaxsynth as js
from reproduce import Rows, figure, solved


def _first_null(array: js.AntennaArray, weights: np.ndarray) -> float:
    v = np.linspace(0, 0.6, 3001)
    size = abs(np.asarray(js.pattern(array, weights, js.uv_directions(0, v))))
    return float(v[np.flatnonzero((np.diff(size) > 0) & (size[1:] < size.max() / 18))[0]])


def rows() -> Rows:
    for name, published in (
        ("teardrop", "441; -20"),
        ("half-circle", "56 x 34; -20"),
        ("octagon", "617 (misprint); -20"),
        ("hexagon", "331; -20"),
        ("africa", "3822; -24.5"),
    ):
        design = solved(f"botha-{name}")
        yield (
            f"`botha-{name}`",
            "elements; sidelobes (dB)",
            published,
            f"{design.details['elements']}; {figure(design, 'sidelobe_db', 1)}",
        )
    yield (
        "`botha-africa`",
        "power lost to pruning",
        "0.13 %",
        f"{100 * design.details['power_lost']:.2f} %",
    )
    design = solved("africa-transformation")
    yield (
        "`africa-transformation`",
        "the same with our own fit, guard 0.055",
        "3822; -24.5",
        f"{design.details['elements']}; {figure(design, 'sidelobe_db', 1)}",
    )
    yield (
        "`africa-6293`",
        "sidelobes (dB) by `auto`, guard 0.03",
        "-24.5",
        figure(solved("africa-6293"), "sidelobe_db", 1),
    )
    line = _first_null(
        js.linear_array(19, axis="y"),
        js.planar.flat_top(19, displaced=2, ripple_db=1, sidelobe_db=-20),
    )
    for name, published in (("kim-elliott", "42 %"), ("kim-elliott-narrow", "3.6 %")):
        design = solved(f"botha-{name}")
        yield (
            f"`botha-{name}`",
            "wider than a line of 19",
            published,
            f"{100 * (_first_null(design.array, design.weights) / line - 1):.1f} %",
        )
    for name, published in (
        ("rectangle", "400"),
        ("hexagon-v", "80"),
        ("hexagon-u", "86"),
        ("hexagon-slope", "86"),
    ):
        design = solved(f"botha-difference-{name}")
        ours = f"{design.details['elements']}; {figure(design, 'sidelobe_db', 1)}; "
        ours += figure(design, "normalized_slope", 0)
        yield (
            f"`botha-difference-{name}`",
            "elements; sidelobes (dB); slope",
            f"{published}; -20",
            ours,
        )
