"""The axial ratio, along a cut or as a map."""

import numpy as np
from matplotlib.axes import Axes

from jaxsynth._analysis.view_check import ViewCheck
from jaxsynth._masks.cut import Cut
from jaxsynth._masks.ratios import AXIAL, CIRCULAR, figure_db
from jaxsynth._masks.zones import subdivide
from jaxsynth._plots.canvas import BAND, COLOURS, SYMBOLS
from jaxsynth._plots.maps import beam_window, draw_zones, levels_in
from jaxsynth._runtime.errors import InputError

_LABEL, _MOST_DB = "axial ratio (dB)", 10
# It is shown where the pattern is within this of its peak.
_DOWN_DB = 15


def draw_axial_ratio(ax: Axes, checks: list[ViewCheck]) -> None:
    """On a cut, of every pattern. Over an area, of the first."""
    check, domain = checks[0], checks[0].view.domain
    if check.view.array.polarization not in CIRCULAR:
        raise InputError("view 'axial-ratio' needs the polarization 'rhcp' or 'lhcp'.")
    if not isinstance(domain, Cut):
        _draw_map(ax, check)
        return
    points = subdivide(domain.rim()[0], domain.lobe / 24)
    for number, own in enumerate(c for c in checks if not c.view.is_side):
        levels = own.far_field.db(points)
        ratios = figure_db(AXIAL, own.far_field.of("cross").db(points) - levels)
        shown = np.where(levels > own.reference_db - _DOWN_DB, ratios, np.nan)
        ax.plot(points[:, 0], shown, color=COLOURS[number % len(COLOURS)], lw=1.2)
        for zone in own.view.beams:
            if zone.beam and (limit := zone.beam.axial_ratio_db):
                ax.plot(zone.paths[0][[0, -1], 0], [limit] * 2, "v-", color=BAND)
    ax.set(xlim=domain.bounds, ylim=(0, _MOST_DB), ylabel=_LABEL)
    ax.set_xlabel(f"{SYMBOLS[domain.over]} (degrees)")
    ax.grid(alpha=0.3)


def _draw_map(ax: Axes, check: ViewCheck) -> None:
    window = beam_window(check)
    own, cross = (levels_in(f, window)[2] for f in (check.far_field, check.far_field.of("cross")))
    ratios = np.ma.masked_where(own < check.reference_db - _DOWN_DB, figure_db(AXIAL, cross - own))
    most = min(2 * max(beam.axial_ratio_db or 3 for beam in check.view.mask.beams), _MOST_DB)
    extent = tuple(window.T.ravel())
    image = ax.imshow(ratios, "magma_r", origin="lower", extent=extent, vmin=0, vmax=most)
    ax.figure.colorbar(image, ax=ax, label=_LABEL, shrink=0.8, extend="max")
    draw_zones(ax, check, window, check.view.beams)
