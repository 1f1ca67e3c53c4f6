"""The options of each method, which the spec and the Python API share. Imports no JAX."""

from itertools import pairwise
from typing import Annotated, Any, Literal, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from jaxsynth._errors import InputError, suggestion

Count = Annotated[int, Field(ge=1, le=1_000_000, strict=True)]
Starts = Annotated[int, Field(ge=1, le=100_000, strict=True)]
Real = Annotated[float, Field(strict=True)]
Positive = Annotated[float, Field(gt=0, strict=True)]
Whole = Annotated[int, Field(ge=0, le=1_000_000, strict=True)]
Level = Annotated[float, Field(lt=0, ge=-200, strict=True)]
T = TypeVar("T", bound=BaseModel)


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


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, frozen=True, defer_build=True)


def key(default: Any, description: str, **rules: Any) -> Any:
    return Field(default, description=description, **rules)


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


def validated(model: type[T], data: Any) -> T:
    """`data` as a `model`, or one error that names the first bad key."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        problems = error.errors()
    # A misspelt key also leaves its right spelling missing, and the misspelling says more.
    problem = min(problems, key=lambda p: (p["type"] != "extra_forbidden", -len(p["loc"])))
    path, table = _path(model, problem["loc"], problem["type"] == "extra_forbidden")
    if problem["type"] == "extra_forbidden":
        hint = suggestion(str(problem["loc"][-1]), table.model_fields)
        raise InputError(f"{path} is not a known key. {hint}")
    if problem["type"] == "missing":
        about = table.model_fields[path.rpartition(".")[2]].description or ""
        raise InputError(f"{path} is missing. Add it. {about}".strip())
    if problem["type"] in ("union_tag_invalid", "union_tag_not_found"):
        kinds = [tag.strip("' ") for tag in problem["ctx"].get("expected_tags", "").split(",")]
        tag = problem["ctx"].get("tag")
        if tag is None:
            raise InputError(f'{path}.kind is missing. Add it, for instance kind = "linear".')
        raise InputError(f"{path}.kind is {tag!r}. {suggestion(tag, kinds)}")
    wanted = problem["msg"].replace("Input should be", "Give").replace("Value error, ", "")
    wanted = wanted.replace("Give greater", "Give a value greater").replace(
        "Give less", "Give a value less"
    )
    if problem["type"] in ("model_type", "model_attributes_type"):
        wanted = "Give a table of keys"
    if problem["type"] == "list_type" and isinstance(problem["input"], dict):
        raise InputError(f"{path} is one table. Write [[{path}]], with double brackets.")
    raise InputError(f"{path} is {repr(problem['input'])[:60]}. {wanted.rstrip('.')}.")


def _tables(annotation: Any) -> list[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [table for part in get_args(annotation) for table in _tables(part)]


def _path(model: type[BaseModel], location: tuple[Any, ...], unknown: bool) -> tuple[str, Any]:
    """A location as a user writes it, without the names of unions' branches, and its table."""
    path, tables, owner = "", [model], model
    for number, part in enumerate(location):
        kinds = [
            t
            for t in tables
            if "kind" in t.model_fields and part in get_args(t.model_fields["kind"].annotation)
        ]
        if isinstance(part, int):
            path += f"[{part}]"
        elif unknown and number == len(location) - 1:
            path, owner = f"{path}.{part}", tables[0]
        elif kinds and len(tables) > 1:
            tables = kinds
        elif tables and part in tables[0].model_fields:
            path, owner = f"{path}.{part}", tables[0]
            tables = _tables(owner.model_fields[part].annotation)
    return path.lstrip("."), owner
