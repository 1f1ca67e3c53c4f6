"""A band and a scan as the user states them."""

from dataclasses import dataclass
from typing import Any

from jaxsynth._runtime import checks
from jaxsynth._runtime.errors import InputError

# At 90 degrees a beam lies on the horizon, which has no side for its sidelobes.
_WIDEST_CONE = 89.9


@dataclass(frozen=True, eq=False)
class Band:
    """Every frequency from the least to the greatest that is listed. A plain list means the same.

    Args:
        ratios: Frequencies over the array's own, or a dict from each to the array there.
        between: False holds the mask at the listed frequencies only.
    """

    ratios: Any
    between: bool = True

    def __post_init__(self) -> None:
        _check_between(self.between)


@dataclass(frozen=True, eq=False)
class Scan:
    """Every direction that `at`, `cone` and the beam span. A plain list means `at`.

    That is an interval on a cut, and otherwise their convex hull in (u, v).

    Args:
        at: Directions, as the beam's own are written.
        cone: Degrees from the way that the array faces.
        between: False holds the mask at the listed directions only.
    """

    at: Any = None
    cone: float | None = None
    between: bool = True

    def __post_init__(self) -> None:
        _check_between(self.between)
        if self.at is None and self.cone is None:
            raise InputError("at is missing. Give it, or cone.")
        if self.cone is not None:
            checks.number("cone", checks.positive("cone", self.cone), most=_WIDEST_CONE)
            if not self.between:
                raise InputError("between is false, and a cone lists no directions. Give at.")


def _check_between(between: object) -> None:
    if not isinstance(between, bool):
        raise InputError(f"between is {between!r}. Give true or false.")
