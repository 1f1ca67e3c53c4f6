"""Differentiable antenna-array pattern synthesis: from a mask to verified excitations.

The names in `__all__` are the public API. They load on first use, so importing is quick.
"""

from importlib import import_module as _imported
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jaxsynth import linear, planar, smooth, tapers
    from jaxsynth._api import *  # noqa: F403

__all__ = [
    "ActiveMatch",
    "AntennaArray",
    "Band",
    "Beam",
    "Calibration",
    "Cardioid",
    "Codebook",
    "CosQ",
    "Cosine",
    "Coupling",
    "Design",
    "Dipole",
    "Element",
    "Errors",
    "Excitation",
    "Fill",
    "Illumination",
    "InputError",
    "Isotropic",
    "Margin",
    "Mask",
    "Nulls",
    "Patch",
    "Polarized",
    "Report",
    "Result",
    "Scan",
    "Sector",
    "Sidelobes",
    "Slot",
    "Solution",
    "Solver",
    "Spec",
    "Tolerance",
    "Transmit",
    "arc_array",
    "codebook",
    "cone_array",
    "cylinder_array",
    "directions",
    "elliptic_array",
    "footprint",
    "hexagonal_array",
    "linear",
    "linear_array",
    "load_result",
    "load_spec",
    "pattern",
    "pattern_adjoint",
    "planar",
    "read_calibration",
    "read_patterns",
    "read_touchstone",
    "rectangular_array",
    "smooth",
    "sphere_array",
    "steering",
    "synthesize",
    "tapers",
    "topography",
    "triangular_array",
    "uv_directions",
    "verify",
]


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return _imported("importlib.metadata").version(__name__)
    if name in ("linear", "planar", "smooth", "tapers"):
        return _imported(f"jaxsynth.{name}")
    if name in __all__:
        return getattr(_imported("jaxsynth._api"), name)
    raise AttributeError(f"module 'jaxsynth' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
