"""Where each public name lives."""

from jaxsynth._analysis.report import Report
from jaxsynth._analysis.verify import Margin
from jaxsynth._design import Design
from jaxsynth._errors import InputError
from jaxsynth._fields.pattern import pattern, pattern_adjoint, steering
from jaxsynth._general.topography import topography
from jaxsynth._hardware.tolerance import Tolerance
from jaxsynth._io.farfield.load import read_patterns
from jaxsynth._io.geojson import footprint
from jaxsynth._io.saved import Result, load_result
from jaxsynth._io.spec import Spec, load_spec
from jaxsynth._model.arrays import AntennaArray
from jaxsynth._model.conformal import (
    arc_array,
    cone_array,
    cylinder_array,
    elliptic_array,
    sphere_array,
)
from jaxsynth._model.directions import directions, uv_directions
from jaxsynth._model.elements import Cardioid, Cosine, Isotropic
from jaxsynth._model.geometries import hexagonal_array, linear_array, rectangular_array
from jaxsynth._model.limits import Excitation
from jaxsynth._model.masks import Beam, Mask, Nulls, Sidelobes
from jaxsynth._model.polarized import CosQ, Dipole, Patch, Slot
from jaxsynth._synthesis import synthesize, verify
