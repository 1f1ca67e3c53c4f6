"""Where each public name lives."""

from jaxsynth._analysis.findings import Margin
from jaxsynth._analysis.match import ActiveMatch
from jaxsynth._analysis.report import Report
from jaxsynth._arrays.array import AntennaArray
from jaxsynth._arrays.conformal import (
    arc_array,
    cone_array,
    cylinder_array,
    elliptic_array,
    sphere_array,
)
from jaxsynth._arrays.planar import (
    hexagonal_array,
    linear_array,
    rectangular_array,
    triangular_array,
)
from jaxsynth._codebook import Codebook, codebook
from jaxsynth._design import Design
from jaxsynth._elements.cos_q import CosQ
from jaxsynth._elements.dipole import Dipole
from jaxsynth._elements.element import Element, Polarized
from jaxsynth._elements.patch import Patch
from jaxsynth._elements.scalar import Cardioid, Cosine, Isotropic
from jaxsynth._elements.sector import Sector
from jaxsynth._elements.slot import Slot
from jaxsynth._fields.pattern import pattern, pattern_adjoint, steering
from jaxsynth._geometry.directions import directions, uv_directions
from jaxsynth._io.farfield.load import read_patterns
from jaxsynth._io.geojson import footprint
from jaxsynth._io.saved import Result, load_result
from jaxsynth._io.spec import Spec, load_spec
from jaxsynth._io.tables.calibration import read_calibration
from jaxsynth._io.touchstone import read_touchstone
from jaxsynth._masks.beam import Beam
from jaxsynth._masks.limits import Fill, Nulls, Sidelobes
from jaxsynth._masks.mask import Mask
from jaxsynth._methods.topography import topography
from jaxsynth._problem.calibration import Calibration
from jaxsynth._problem.coupling import Coupling
from jaxsynth._problem.excitation import Excitation
from jaxsynth._problem.illumination import Illumination
from jaxsynth._problem.ranges import Band, Scan
from jaxsynth._problem.tolerances import Errors
from jaxsynth._problem.transmit import Transmit
from jaxsynth._runtime.errors import InputError
from jaxsynth._solver.solver import Solution, Solver
from jaxsynth._synthesis import synthesize, verify
from jaxsynth._tolerance.result import Tolerance
