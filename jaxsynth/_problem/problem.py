"""A whole synthesis problem, checked for consistency."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from jaxtyping import Array, Complex, Float

from jaxsynth._arrays.array import AntennaArray
from jaxsynth._arrays.polarization import cross_polar, settled
from jaxsynth._elements.element import Polarized
from jaxsynth._elements.gain import require_gain
from jaxsynth._elements.tabulated import TablePattern
from jaxsynth._masks.domains import Cut
from jaxsynth._masks.levels import Unit, power_dbw
from jaxsynth._masks.mask import Mask
from jaxsynth._masks.zones import subdivide
from jaxsynth._problem.bands_and_scans import MOST_PATTERNS, over_band, over_scan
from jaxsynth._problem.excitation import Excitation
from jaxsynth._problem.feasible import Feasible, feasible_set, subarray_leaders
from jaxsynth._problem.layout import LayoutLimits
from jaxsynth._problem.objectives import MAXIMIZE, MINIMIZE, Objective
from jaxsynth._problem.view import View
from jaxsynth._runtime import checks
from jaxsynth._runtime.errors import InputError, located
from jaxsynth._runtime.pytree import assign, on_host

MAX_SCATTERED = 20_000
MAX_TERMS = 3e8


@dataclass(frozen=True, eq=False)
class Problem:
    """With several masks, each has its own phases and all share one set of amplitudes.

    The weights are then one row for each mask, end to end.
    """

    array: AntennaArray
    mask: Any
    excitation: Excitation = field(default_factory=Excitation)
    minimize: str | None = None
    maximize: str | None = None
    band: Any = None
    """Frequencies as ratios to the array's own, or a dict from those to the array at each."""
    scan: Any = None
    extra_loss: Callable[[Complex[Array, "..."]], Float[Array, ""]] | None = None
    layout: LayoutLimits | None = None

    def __post_init__(self) -> None:
        if isinstance(self.mask, list | tuple) and self.mask:
            assign(self, mask=tuple(self.mask))
        parts = [("array", self.array, AntennaArray), ("excitation", self.excitation, Excitation)]
        for name, value, kind in (*parts, *(("mask", mask, Mask) for mask in self.masks)):
            if not isinstance(value, kind):
                raise InputError(
                    f"{name} is a {type(value).__name__}. Give a jaxsynth.{kind.__name__}."
                )
        if checks.traced(self.array, self.mask):
            raise InputError("array or mask is traced. Call this outside jit, vmap and grad.")
        assign(self, array=on_host(self.array), mask=on_host(self.mask))
        checks.finite("array.positions", self.array.positions)
        _check_size(first := View(self.array, self.masks[0]))
        towards = first.domain.directions(first.beams[0].paths[0])
        assign(
            self,
            array=settled(
                self.array,
                np.resize(towards[:: len(towards) // 8 + 1], (8, 3)),
                first.domain.dimensions == 1,
            ),
        )
        for view in self.views:
            with located(f"{view.label}: " * bool(view.label)):
                _check_size(view)
                _check_tabulated(view)
                _ = view.zones
        self._check_objective()
        self._check_absolute()
        _ = self.feasible

    @property
    def masks(self) -> tuple[Mask, ...]:
        return self.mask if isinstance(self.mask, tuple) else (self.mask,)

    @property
    def weight_shape(self) -> tuple[int, ...]:
        return (
            (len(self.mask), len(self.array))
            if isinstance(self.mask, tuple)
            else (len(self.array),)
        )

    @cached_property
    def views(self) -> list[View]:
        views, power = [], float(power_dbw(self.excitation.element_power))
        for state, nominal in enumerate(self.masks):
            if nominal.cross_polar and not isinstance(self.array.element, Polarized):
                raise InputError(
                    "mask.cross_polar_db needs a polarised element, such as a dipole, a patch or "
                    "a slot."
                )
            conditions = product(
                over_scan(self.array, nominal, self.scan, self.subarray_leaders),
                over_band(self.array, self.band),
            )
            for (mask, steering, scanned), (array, scale, tuned) in conditions:
                label = ", ".join(
                    filter(None, [f"mask {state}" * (len(self.masks) > 1), tuned, scanned])
                )
                views.append(
                    View(array, mask, label, state, steering=steering, scale=scale, power_dbw=power)
                )
                if mask.cross_polar:
                    views.append(replace(views[-1], array=cross_polar(array), is_cross=True))
        if len(views) > MOST_PATTERNS:
            raise InputError(
                f"mask, band and scan make {len(views)} patterns. The limit is {MOST_PATTERNS}."
            )
        return views

    @cached_property
    def subarray_leaders(self) -> np.ndarray:
        """For each element, the first of the subarray that it is in."""
        with located("excitation."):
            return subarray_leaders(self.excitation, self.array.positions)

    @cached_property
    def feasible(self) -> Feasible:
        return self.feasible_with()

    def feasible_with(self, off: np.ndarray | None = None) -> Feasible:
        scans = [view.steering for view in self.views if view.steering is not None]
        with located("excitation."):
            return feasible_set(
                self.excitation, self.array.positions, self.objective, off, len(self.masks), scans
            )

    def only_view(self, method: str) -> View:
        """The one pattern that a direct method can design."""
        if len(self.views) > 1:
            raise InputError(
                f"solve.method {method!r} designs one pattern, and this problem has several. Use "
                "'auto'."
            )
        return self.views[0]

    def continuous(self) -> "Problem":
        """The problem with the same limits and no steps."""
        limits = self.excitation
        return replace(self, excitation=limits.continuous()) if limits.is_stepped else self

    def without_floor(self) -> "Problem":
        """The problem with nothing to stop an element from fading away."""
        limits = replace(self.excitation, dynamic_range=None, off_below=None, phase_only=False)
        minimize = None if self.objective is Objective.DYNAMIC_RANGE else self.minimize
        return replace(self, excitation=limits, minimize=minimize)

    @property
    def objective(self) -> Objective | None:
        if word := self.minimize or self.maximize:
            return Objective(word)
        return Objective.EXTRA_LOSS if self.extra_loss else None

    @property
    def is_one_pencil(self) -> bool:
        beams = [beam for view in self.views for beam in view.beams]
        return len(beams) == 1 and beams[0].is_pencil

    @property
    def pursued(self) -> Objective | None:
        """The objective, or with none the directivity of pencil beams, where that is known.

        A ceiling in dBi or dBW could be met by wasting power, so it implies gain or EIRP.
        """
        for objective in (Objective.EIRP, Objective.GAIN):
            if objective.unit in self.ceiling_units:
                return self.objective or objective
        pencils = all(beam.is_pencil for view in self.views for beam in view.beams)
        implied = Objective.DIRECTIVITY if pencils and self.array.element.is_whole else None
        return self.objective or implied

    @property
    def ceiling_units(self) -> set[Unit]:
        return set().union(*(mask.ceiling_units for mask in self.masks))

    @property
    def floor_units(self) -> set[Unit]:
        return set().union(*(mask.floor_units for mask in self.masks))

    @property
    def absolute_units(self) -> set[Unit]:
        """Those of gain and EIRP that a limit or the objective is in."""
        used = {*self.ceiling_units, *self.floor_units, self.objective and self.objective.unit}
        return {unit for unit in (Unit.GAIN, Unit.EIRP) if unit in used}

    def without_objective(self) -> "Problem":
        return replace(self, minimize=None, maximize=None, extra_loss=None)

    def _check_objective(self) -> None:
        if self.minimize is not None and self.maximize is not None:
            raise InputError("solve.minimize and solve.maximize are both given. Keep one.")
        if self.minimize is not None:
            checks.one_of("solve.minimize", self.minimize, MINIMIZE)
        if self.maximize is not None:
            checks.one_of("solve.maximize", self.maximize, MAXIMIZE)
        patterns = sum(not view.is_cross for view in self.views)
        if self.objective is Objective.DIRECTIVITY and patterns > 1:
            raise InputError(
                "solve.maximize takes one mask, frequency and scan angle for 'directivity'. Use "
                "'gain', or leave it out."
            )
        if self.scan is not None and self.excitation.phase_bits:
            raise InputError(
                "scan steers with exact phases, and excitation.phase_bits is set. Solve each "
                "angle by itself."
            )
        masks = self.masks
        if self.objective is Objective.SIDELOBES and not any(mask.sidelobes for mask in masks):
            raise InputError("solve.minimize is 'sidelobes', but the mask has none. Add a region.")
        if self.objective is Objective.RIPPLE and all(b.at for mask in masks for b in mask.beams):
            raise InputError("solve.minimize is 'ripple', but a pencil beam has none. Give a span.")
        if self.objective is Objective.RIPPLE and not any(
            b.has_band for m in masks for b in m.beams
        ):
            raise InputError("solve.minimize is 'ripple', but no beam has ripple_db. Give one.")
        if self.objective and self.objective.is_ratio and self.excitation.phase_only:
            raise InputError(
                f"solve.minimize is {self.minimize!r}, which excitation.phase_only fixes at 1. "
                "Leave one out."
            )

    def _check_absolute(self) -> None:
        for unit in (self.ceiling_units | self.floor_units) - {Unit.PEAK}:
            for view in self.views:
                require_gain(view.array.element, f"mask has a level in {unit.value}, which")
        if self.objective and self.objective.unit:
            require_gain(self.array.element, f"solve.maximize is {self.maximize!r}, which")
        regions = [region for mask in self.masks for region in mask.sidelobes]
        has_absolute = any(region.unit is not Unit.PEAK for region in regions)
        if (
            self.objective is Objective.SIDELOBES
            and has_absolute
            and self.floor_units <= {Unit.PEAK}
        ):
            raise InputError(
                "solve.minimize is 'sidelobes', and limits in dBi or dBW would be lowered by "
                "wasting power. Give the beam a min_gain_dbi or a min_eirp_dbw."
            )


def _check_tabulated(view: View) -> None:
    element, domain = view.array.element, view.domain
    if isinstance(element, TablePattern) and not element.is_whole:
        points = (
            subdivide(domain.rim()[0], 0.25)
            if isinstance(domain, Cut)
            else np.r_[domain.rim()[0], domain.scattered(4)]
        )
        frames = np.eye(3)[None] if element.is_individual else view.array.frames
        for frame in np.unique(frames.round(12), axis=0):
            element.check_covers(domain.directions(points) @ frame)


def _check_size(view: View) -> None:
    domain, count = view.domain, len(view.array)
    size = (1 if domain.over == "uv" else np.degrees(1)) / domain.lobe
    if size > domain.largest_aperture:
        raise InputError(
            f"array is {size:.4g} wavelengths across, and the limit over {domain.over!r} is "
            f"{domain.largest_aperture:g}. Check array.spacing: a bare length is in wavelengths."
        )
    lobes = 2 * np.pi * size if domain.dimensions == 1 else np.pi * size**2
    if view.lattice is None and (count > MAX_SCATTERED or count * lobes > MAX_TERMS):
        raise InputError(
            f"array has {count} elements off a lattice and about {lobes:.3g} lobes. The limits are "
            f"{MAX_SCATTERED} elements and {MAX_TERMS:.0e} for the product. Use a smaller array."
        )
