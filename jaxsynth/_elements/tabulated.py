"""Element patterns from a table."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex, Float, Int

from jaxsynth._elements.element import Element, Local, Polarized, Vector
from jaxsynth._elements.splines import FieldTable
from jaxsynth._runtime.complexes import matmul
from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.frequency_sweep import FrequencySweep, Kind
from jaxsynth._runtime.pytree import NumpyOrJax, namespace, pytree, static, updated
from jaxsynth._runtime.readings import Provenance

# Under a fifth of the peak, patterns have nulls and ripples that no export resolves in frequency.
# Rows more than half an octave apart are two bands of one antenna, and not the edges of one.
PATTERNS = Kind("the element's pattern", 0.2, is_relative=True, has_parts=True, widest=1.5)


@dataclass(frozen=True, eq=False)
class Spectrum:
    """A table at other frequencies. All compare equal, so that none causes a compilation."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Spectrum)

    def __hash__(self) -> int:
        return 0

    @property
    def ratios(self) -> np.ndarray:
        return np.empty(0)

    def tuned(self, table: FieldTable, ratio: float) -> tuple[FieldTable, "Spectrum"]:
        """The table at `ratio` times its frequency, and the spectrum about that."""
        raise InputError(
            "the element's pattern is tabulated at one frequency. Read it from files that name "
            "frequencies across the band, or give band as {ratio: array}."
        )

    def kept(self, elements: np.ndarray) -> "Spectrum":
        return self


@dataclass(frozen=True, eq=False)
class Swept(Spectrum):
    """Spline coefficients on one grid and one scale."""

    sweep: FrequencySweep = field(repr=False)
    ratio: float = 1.0
    """Where the table itself lies in the sweep."""

    @property
    def ratios(self) -> np.ndarray:
        return self.sweep.ratios / self.ratio

    def tuned(self, table: FieldTable, ratio: float) -> tuple[FieldTable, Spectrum]:
        there = self.ratio * ratio
        return updated(table, coefficients=self.sweep.at(there)), replace(self, ratio=there)

    def kept(self, elements: np.ndarray) -> Spectrum:
        whole = self.sweep
        some = FrequencySweep(whole.kind, whole.ratios, lambda k: whole.row(k)[elements])
        return replace(self, sweep=some)


@pytree
class TablePattern(Element):
    """A tabulated pattern that all elements share in their own frames, or one for each element.

    Patterns for each element are in the array's frame. All are phased to their own element.
    """

    table: FieldTable
    each: bool = static(default=False)
    reach: float = static(default=1.0)
    radius: float = static(default=0.0)
    axes: Float[np.ndarray, "3 3"] | None = None
    """The table's own axes, as rows, if they are not those of the frame that it is in."""
    provenance: Provenance = static(default=Provenance())
    unit_gain_db: float | None = static(default=None)
    """The realised gain in dBi where the field's magnitude is 1, if the table's source says."""
    is_ideal: bool = static(default=False)
    """Whether it tabulates a closed form, whose gain is its directivity unless one is given."""
    spectrum: Spectrum = static(default=Spectrum())
    numbers: Int[np.ndarray, " n"] | None = None
    """Each port's pattern, where the elements' like ports share one."""

    @property
    def size(self) -> float:
        return self.reach

    @property
    def depth(self) -> float:
        return self.radius

    @property
    def is_individual(self) -> bool:
        return self.each

    @property
    def is_whole(self) -> bool:
        return self.table.is_whole

    @property
    def peak_field(self) -> float:
        """The largest magnitude of the whole field, in any of the patterns."""
        return self.table.peak

    @property
    def frequency_rows(self) -> np.ndarray:
        return self.spectrum.ratios

    def at_frequency(self, ratio: float) -> Self:
        if ratio == 1:
            return self
        table, spectrum = self.spectrum.tuned(self.table, ratio)
        return updated(self, table=table, spectrum=spectrum).sized_as(self, ratio)

    def sized_as(self, other: Element, ratio: float) -> Self:
        """With the detail and the depth that `other` has at `ratio` times its frequency.

        They are bounds, so one pair can serve a whole band, which then compiles once.
        """
        return updated(self, reach=other.size * ratio, radius=other.depth * ratio)

    def kept(self, elements: np.ndarray) -> Self:
        if not self.each:
            return self
        if self.numbers is not None:
            return updated(self, numbers=self.numbers[elements])
        table = updated(self.table, coefficients=self.table.coefficients[elements])
        return updated(self, table=table, spectrum=self.spectrum.kept(elements))

    def coefficients_like(self, other: "TablePattern") -> np.ndarray:
        """On the scale of `other`, which must be the same kind of table at another frequency."""
        axes = [np.eye(3) if own.axes is None else own.axes for own in (self, other)]
        grids = [(*own.table.theta, *own.table.phi, own.each) for own in (self, other)]
        if (
            self.table.coefficients.shape != other.table.coefficients.shape
            or not np.allclose(grids[0], grids[1], atol=1e-6)
            or not np.allclose(axes[0], axes[1], atol=1e-6)
            or (self.table.known, self.table.short) != (other.table.known, other.table.short)
        ):
            raise InputError(
                "the element's pattern is on another grid at another frequency. Export all on one."
            )
        if self.gain_dbi is not None and other.gain_dbi is not None:
            shift = 10 ** ((self.gain_dbi - other.gain_dbi) / 20)
            return self.table.coefficients * shift * other.peak_field / self.peak_field
        if (self.unit_gain_db is None, self.gain_dbi) != (
            other.unit_gain_db is None,
            other.gain_dbi,
        ):
            raise InputError(
                "the element's pattern has an absolute level at some frequencies only. Give "
                "gain_dbi, or export all alike."
            )
        shift_db = (self.unit_gain_db or 0) - (other.unit_gain_db or 0)
        return self.table.coefficients * 10 ** (shift_db / 20)

    @property
    def _numbers(self) -> NumpyOrJax | int:
        if self.numbers is not None:
            return self.numbers
        return jnp.arange(len(self.table.coefficients)) if self.each else 0

    def frames_among(self, frames: np.ndarray) -> np.ndarray:
        """Those of an array in which the table is read, each once."""
        return np.eye(3)[None] if self.each else np.unique(frames.round(12), axis=0)

    def covers(self, local: Float[NumpyOrJax, "... 3"]) -> Bool[NumpyOrJax, "..."]:
        """Whether the table reaches each direction in the element's frame."""
        table, xp = self.table, namespace(local)
        theta, phi = table.places(turned := self._turned(local), xp)
        around = table.is_periodic | ((phi > -1e-3) & (phi < table.phi[2] - 1 + 1e-3))

        def within(first: float, last: float) -> NumpyOrJax:
            return (table.phi[0] + table.phi[1] * phi - first + 0.02) % 360 <= last - first + 0.04

        if table.known is not None:
            around &= xp.stack([within(*run) for run in table.known]).any(axis=0)
        if table.short is not None:
            is_past = table.theta[0] + table.theta[1] * theta > table.short[2] + 1e-3
            around &= ~(within(*table.short[:2]) & is_past)
        on_axis = xp.hypot(turned[..., 0], turned[..., 1]) < 1e-9
        return (theta > -1e-3) & (theta < table.theta[2] - 1 + 1e-3) & (around | on_axis)

    def _turned(self, local: NumpyOrJax) -> NumpyOrJax:
        return local if self.axes is None else (local[..., None, :] * self.axes).sum(axis=-1)

    def check_covers(self, local: np.ndarray) -> None:
        """Refuse directions that the table does not reach."""
        table, beyond = self.table, ~self.covers(local)
        theta, phi = table.places(self._turned(local), np)
        if beyond.any():
            at = [
                axis[0] + axis[1] * place[beyond][0]
                for axis, place in ((table.theta, theta), (table.phi, phi))
            ]
            spans = [f"{a:g} to {a + step * (n - 1):g}" for a, step, n in (table.theta, table.phi)]
            spans[1] = (
                ", ".join(f"{a:g}" + f" to {b:g}" * (b > a) for a, b in table.known or ())
                or spans[1]
            )
            raise InputError(
                f"mask reaches theta = {at[0]:.1f}, phi = {at[1]:.1f} in the element pattern, "
                f"which is tabulated only for theta {spans[0]} and phi {spans[1]}. Extend the "
                "table, or change mask.over."
            )


@pytree
class Tabulated(TablePattern, Polarized):
    """A table of E-theta and E-phi."""

    def field(self, local: Local) -> Vector:
        if self.axes is None:
            return self.table(local, self._numbers)
        return matmul(self.table(matmul(local, self.axes.T), self._numbers), self.axes)


@pytree
class ScalarTable(TablePattern):
    """A table with no polarisation, such as one of gain alone."""

    def field(self, local: Local) -> Complex[Array, "m n"]:
        turned = local if self.axes is None else matmul(local, self.axes.T)
        return self.table(turned, self._numbers)


def followed(stated: Mapping[float, TablePattern]) -> TablePattern:
    """One pattern, about a ratio of 1, through those at each ratio and the rows of their files."""
    first, sources = next(iter(stated.values())), {ratio: (ratio, 1.0) for ratio in stated}
    rows = [(ratio, own) for ratio in stated for own in stated[ratio].frequency_rows.tolist()]
    for ratio, own in sorted(rows, key=lambda row: abs(row[1] - 1)):
        is_new = not np.isclose(ratio * own, list(sources), rtol=1e-6).any()
        if is_new and min(stated) < ratio * own < max(stated):
            sources[ratio * own] = ratio, own
    ratios = sorted(sources)

    def row(number: int) -> np.ndarray:
        ratio, own = sources[ratios[number]]
        return stated[ratio].at_frequency(own).coefficients_like(first)

    return updated(first, spectrum=Swept(FrequencySweep(PATTERNS, ratios, row)))
