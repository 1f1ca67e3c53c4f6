"""The errors of the arrays that are built."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from jaxsynth._runtime import checks
from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.pytree import assign

if TYPE_CHECKING:
    from jaxsynth._problem.problem import Problem

_MOST = {"amplitude_db": 20, "phase_deg": 180, "position": 10, "failure_rate": 1}
# A higher yield would take more trials to show than are run.
_MOST_YIELD = 0.999


@dataclass(frozen=True, eq=False, kw_only=True)
class Errors:
    """Gaussian errors and failures, independent between ports, and the yield that is wanted.

    Args:
        amplitude_db: The standard deviation of each gain.
        phase_deg: That of each phase.
        position: That of each of an element's coordinates, in wavelengths.
        failure_rate: The chance that a port is dead.
        yield_fraction: The share of built arrays that must meet the mask.
        subarray: Further errors of each subarray or channel, which its elements share.
        bounded: Each error is at most that large, and the mask must hold in the worst case.
    """

    amplitude_db: float = 0.0
    phase_deg: float = 0.0
    position: float = 0.0
    failure_rate: float = 0.0
    yield_fraction: float = 0.95
    subarray: "Errors | None" = None
    bounded: bool = False

    def __post_init__(self) -> None:
        for name, most in _MOST.items():
            assign(self, **{name: checks.number(name, getattr(self, name), least=0, most=most)})
        checks.number("yield", self.yield_fraction, least=0.01, most=_MOST_YIELD)
        shared = self.subarray
        if shared is not None and (
            not isinstance(shared, Errors) or shared.position or shared.subarray or shared.bounded
        ):
            raise InputError("subarray takes Errors with amplitude_db, phase_deg or failure_rate.")
        if not (any(self.sizes) or shared):
            raise InputError(
                "Every error is zero. Give amplitude_db, phase_deg, position or failure_rate."
            )
        if self.bounded and (self.failure_rate or (shared and shared.failure_rate)):
            raise InputError("failure_rate has no bound. Leave it out, or leave out bounded.")

    @property
    def sizes(self) -> tuple[float, float, float, float]:
        return self.amplitude_db, self.phase_deg, self.position, self.failure_rate

    def scaled(self, share: float) -> "Errors":
        """With each error's part of the field that much smaller."""
        sizes: dict[str, Any] = dict(zip(_MOST, (share * size for size in self.sizes), strict=True))
        sizes["failure_rate"] *= share
        return replace(self, **sizes, subarray=self.subarray and self.subarray.scaled(share))

    def __str__(self) -> str:
        own = [f"{name} = {x:.2g}" for name, x in zip(_MOST, self.sizes, strict=True) if x]
        shared = str(self.subarray).split(", ") if self.subarray else []
        return ", ".join([*own, *(f"subarray.{part}" for part in shared)])


def check_errors(problem: "Problem", errors: Errors, chooses_subarrays: bool = False) -> None:
    limits = problem.excitation
    has_channels = limits.has_subarrays or limits.matrix is not None or chooses_subarrays
    is_absolute = bool(problem.absolute_units & (problem.ceiling_units | problem.floor_units))
    faults = {
        "errors.subarray needs subarrays or a matrix. Give excitation.subarray_size": (
            errors.subarray and not has_channels
        ),
        "errors.bounded cannot bound where a beam peaks. Leave out pointing, or use a yield": (
            errors.bounded and any(b.at and b.pointing for m in problem.masks for b in m.beams)
        ),
        "errors.bounded cannot bound excitation.active_vswr or min_white_noise_gain_db, the "
        "channels of a matrix, or positions under a limit in dBi or dBW. Use a yield": (
            errors.bounded
            and (
                limits.active_vswr
                or limits.min_white_noise_gain_db is not None
                or (errors.subarray and limits.matrix is not None)
                or (errors.position and is_absolute)
            )
        ),
    }
    checks.refuse(faults)
