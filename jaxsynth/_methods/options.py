"""The options of each method, which the spec and the Python API share. Imports no JAX."""

from itertools import pairwise
from typing import Annotated, Any, Literal

from pydantic import Field

from jaxsynth._runtime.tables import Count, Level, Positive, Real, Table, Whole, key

Starts = Annotated[int, Field(ge=1, le=100_000, strict=True)]


STARTS = (
    "uniform",
    "mask",
    "mask-random",
    "beams",
    "beams-linear",
    "beams-random",
    "genetic",
    "orchard",
    "transformation",
)


class Started(Table):
    knots: Count = key(
        5, "The knots of the 'genetic' start's phase spline, or its rings.", ge=2, le=20
    )


class AutoOptions(Started):
    starts: Starts | None = key(None, "How many starts to search. By default, by problem size.")


class GradientOptions(Started):
    starts: Starts | None = key(None, "How many starts to search. By default, by problem size.")
    iterations: Count = key(300, "Optimiser steps between two verifications.")


class ProjectionOptions(Started):
    starts: Starts | None = key(None, "How many starts run together. By default, by problem size.")
    iterations: Count = key(2000, "The most projections in one attempt.")
    weighted: bool = key(True, "Weighted least squares as the back projector, or plain.")
    sampling: Literal["extrema", "fixed"] = key(
        "extrema", "Follow the extrema, or keep the samples."
    )
    per_lobe: Positive | None = key(None, "Fixed samples in one over the aperture.", le=64)
    weight_onset_db: Real = key(
        0, "If `weighted`, the error at which a sample's weight starts to rise.", ge=0
    )
    weight_slope: Positive = key(10, "The rise in weight for each dB of error.")
    weight_peak: Real = key(10, "The most that a weight is multiplied by.", ge=1)
    relax: bool = key(True, "Search for the best relaxation in each step.")


class OrchardOptions(Table):
    displaced: Whole | None = key(None, "How many roots leave the circle. By default, by the span.")
    sidelobe_db: Level | list[Level] | None = key(
        None, "Each lobe's height. By default, the mask's."
    )
    ripple_db: Positive | list[Positive] | None = key(
        None, "Peak-to-peak, for each peak and trough."
    )
    span: tuple[Real, Real] | None = key(None, "The contour's span, if it is not the beam's.")
    degree: Whole = key(16, "The degree of the contour's Chebyshev series.", le=200)


class EigenfilterOptions(Table):
    sector: tuple[Real, Real] | None = key(None, "A sector target in place of the mask.")
    beamwidths: tuple[Real, Real] | None = key(None, "A target of [half-power, first-null] widths.")
    nulls: list[tuple[Real, Real]] = key([], "A target's broad nulls, as spans below 90 degrees.")
    beam_weight: Positive = key(1, "The weight of a target's beam.")
    sidelobe_weight: Positive = key(1, "The weight of a target's zero region.")
    null_weight: Positive = key(1, "The weight of a target's broad nulls.")
    reference: Real = key(90, "The angle at which the pattern equals a target.")
    iterations: Count = key(200, "With no target, the most changes of weight to fit the mask.")

    @property
    def nulls_clear_sector(self) -> bool:
        """Whether the nulls are separate spans below both the sector and its mirror image."""
        low, high = self.sector or (90, 90)
        edges = [0, *(edge for span in sorted(self.nulls) for edge in span), min(low, 180 - high)]
        return all(a <= b for a, b in pairwise(edges))


class TopographyOptions(Table):
    iterations: Whole = key(60, "The most increments.")
    weighted: bool = key(True, "Divide the sidelobe power by the topography.")
    loading: Positive | None = key(None, "Added to the matrix's diagonal. By default, as needed.")


class LevelOptions(Table):
    sidelobe_db: Level | None = key(None, "The design level. By default, from the mask.")


class TaylorOptions(LevelOptions):
    nbar: Count | None = key(None, "One more than the number of near-level sidelobes.")


class VilleneuveOptions(TaylorOptions):
    decay: Real = key(0, "How fast far sidelobes fall: -1 not at all, 0 as a uniform line's.")


class DirectivityOptions(Table):
    loading: Real | None = key(None, "The price of the weights' power. 0.01 unless superdirective.")


class TransformationOptions(Table):
    taps: tuple[Count, Count] | None = key(None, "H's size as an array, [2I + 1, 2J + 1] if odd.")
    most_taps: Count = key(260, "The most coefficients, when the method picks the taps.", le=700)
    preset: str | None = key(None, '"baklanov", "goto", "kim-elliott" or "kim", in place of a fit.')
    powers: tuple[Count, Count] = key((1, 2), 'The p and q of the preset "kim-elliott".')
    coefficients: list[Any] | None = key(None, "H itself, as [cc, ss, cs, sc] or cc alone.")
    prototype_count: Count | None = key(None, "The prototype's elements. By default, to fit.")
    displaced: Whole | None = key(None, "Use Orchard's flat top with this many displaced roots.")
    sidelobe_db: Level | None = key(None, "The prototype's level. By default, from the mask.")
    ripple_db: Positive | None = key(None, "The prototype's ripple. By default, from the mask.")
    prune: Real = key(0, "Switch off elements under this share of the largest.", ge=0, lt=1)
    tune: Whole = key(0, "Gradient steps on H and the prototype, through the planar pattern.")
    goal: Literal["beamwidth", "slope"] = key("beamwidth", "What a difference beam favours.")


class PositionOptions(Table):
    aperture: Positive | tuple[Positive, Positive] | None = key(
        None, "A length, a diameter, or [x, y] widths."
    )
    min_spacing: Positive = key(0.5, "The least distance between two elements.")
    starts: Starts | None = key(
        None, "How many layouts to start from. By default, by problem size."
    )


class ThinningOptions(AutoOptions):
    tries: Count = key(4, "How many of the weakest elements to try removing before stopping.")


OPTIONS: dict[str, type[Table]] = {
    "auto": AutoOptions,
    "projections": ProjectionOptions,
    "gradient": GradientOptions,
    "positions": PositionOptions,
    "thinning": ThinningOptions,
    "orchard": OrchardOptions,
    "eigenfilter": EigenfilterOptions,
    "topography": TopographyOptions,
    "transformation": TransformationOptions,
    "bayliss": TaylorOptions,
    "zolotarev": LevelOptions,
    "dolph_chebyshev": LevelOptions,
    "taylor": TaylorOptions,
    "villeneuve": VilleneuveOptions,
    "woodward_lawson": Table,
    "fourier_series": Table,
    "max_directivity": DirectivityOptions,
}
