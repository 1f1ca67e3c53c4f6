"""The keys of a spec file."""

import json
import operator
from functools import cache, reduce
from types import NoneType
from typing import Annotated, Any, Literal

from pydantic import Field, create_model

from jaxsynth._elements.element import ElementKeys
from jaxsynth._elements.kinds import ELEMENT_KEYS
from jaxsynth._elements.scalar import Analytic
from jaxsynth._io.farfield.formats import READERS
from jaxsynth._io.schema_mask import MaskTable
from jaxsynth._methods.table import METHODS
from jaxsynth._runtime.tables import Numbers, Positive, Real, Rows, Table, key
from jaxsynth._runtime.units import Frequency, Length, Power, Speed, Time

FORMAT = 1


Whole = Annotated[int, Field(strict=True)]


class _Array(Table):
    remove: list[Whole] = key([], "Numbers of elements to leave out, counted from 0.")
    normal: Numbers | Rows | None = key(None, "Where the elements face: [x, y, z], or one each.")
    tangent: Numbers | Rows | None = key(None, "The x axis of each element's own frame.")
    downtilt: Real | None = key(None, "Mechanical tilt: degrees that +x is turned below level.")
    sequential_rotation: bool | None = key(
        None, "Turns the elements by quarters round each block of four, and feeds them to suit."
    )


class Linear(_Array):
    """Equispaced elements along an axis, centred on the origin."""

    kind: Literal["linear"]
    count: Whole = key(..., "The number of elements.")
    spacing: Length = key(0.5, "The distance between neighbours.")
    axis: Literal["x", "y", "z"] = key("z", "Elements face +x on the z axis, and otherwise +z.")


class Panel(_Array):
    count: Whole | list[Whole] = key(..., "[nx, ny].")
    spacing: Length | list[Length] = key(0.5, "One distance, or [dx, dy].")
    radius: Length | None = key(None, "Keeps only the elements within this circle.")
    plane: Literal["xy", "yz"] = key("xy", '"yz" stands it upright, facing +x, as [ny, nz].')
    outline: list[list[Length]] | None = key(
        None, "Keeps only the elements within or on the polygon with these corners, each [x, y]."
    )


class Rectangular(Panel):
    """A grid in the xy-plane, centred on the origin and numbered with x fastest."""

    kind: Literal["rectangular"]


class Triangular(Panel):
    """Rows along x about the origin, numbered with x fastest.

    The first row lies a quarter of a spacing towards -x, the next as far towards +x, and so on.
    """

    kind: Literal["triangular"]
    spacing: Length | list[Length] = key(
        3**-0.5, "The side of equilateral triangles, or [along a row, between rows]."
    )


class Hexagonal(_Array):
    """A centre element and rings on a triangular lattice, in rows along x."""

    kind: Literal["hexagonal"]
    rings: Whole = key(..., "The number of rings round the centre element.")
    spacing: Length = key(3**-0.5, "The distance between neighbours.")


class Arc(_Array):
    """An arc or a ring about the origin in the xy-plane, centred on phi = 0, facing outward."""

    kind: Literal["arc", "ring"]
    count: Whole = key(..., "The number of elements.")
    radius: Length = key(..., "The circle's radius.")
    step: Real | None = key(None, "Degrees between neighbours. Without it, a full ring.")


class Cylinder(_Array):
    """Arcs stacked along z."""

    kind: Literal["cylinder"]
    count: list[Whole] = key(..., "[round, along].")
    radius: Length = key(..., "The cylinder's radius.")
    step: Real | None = key(None, "Degrees between neighbours. Without it, full rings.")
    spacing: Length = key(0.5, "The distance between arcs.")


class Elliptic(_Array):
    """An elliptic arc or cylinder, centred on +x."""

    kind: Literal["elliptic"]
    count: Whole | list[Whole] = key(..., "The number round, or [round, along].")
    semi_axes: list[Length] = key(..., "Along x and along y.")
    pitch: Length | None = key(None, "The arc between neighbours. Without it, all the way round.")
    spacing: Length = key(0.5, "The distance between rows.")


class Cone(_Array):
    """Rings up a cone that points along +z."""

    kind: Literal["cone"]
    rings: Whole = key(..., "The number of rings.")
    radius: Length = key(..., "The radius of the lowest ring, at z = 0.")
    half_angle: Real = key(..., "Degrees between the axis and the side.")
    spacing: Length = key(0.5, "The distance between rings, and the least along them.")


class Cap(_Array):
    """An element on top of a sphere, and rings below it."""

    kind: Literal["sphere"]
    rings: Whole = key(..., "The number of rings.")
    radius: Length = key(..., "The sphere's radius.")
    spacing: Length = key(0.5, "The distance between rings, and the least along them.")


class Points(_Array):
    """Any positions, written out."""

    kind: Literal["points"]
    positions: list[list[Length]] = key(..., "[x, y] or [x, y, z] for each element.")


class PositionFile(_Array):
    """Any positions, from a table, Acoular's XML, an HFSS array's export, a NEC run or ours."""

    kind: Literal["file"]
    path: str = key(..., "The table, relative to the spec's folder.")
    unit: str | None = key(None, '"wavelength", "m", "mm" and so on, unless the header says.')
    columns: list[str] | None = key(
        None, 'The columns\' names, in place of a header. "skip" drops one.'
    )
    count: Whole | None = key(None, "The number of rows expected, which catches a file cut short.")
    encoding: str | None = key(None, 'A legacy code page, such as "cp1251", for its names.')


class PatternFiles(ElementKeys):
    """Far fields from a solver: one pattern for all elements, or an embedded one for each."""

    kind: Literal["file"]
    paths: str | list[str] = key(..., "One file, or a list in element order.")
    phase_origin: str | None = key(None, '"element" (the default for HFSS) or "global".')
    format: str | None = key(None, f"One of {', '.join(map(json.dumps, READERS))}.")
    block: Whole | None = key(None, "Which of a file's patterns, counted from 0.")
    columns: list[str] | None = key(None, "For a table, the columns' names, in place of a header.")
    basis: str | None = key(None, 'Of CST\'s Left and Right: "ludwig" or "spherical".')


class ExcitationTable(Table):
    """Limits on the weights. Amplitudes are relative to the largest."""

    dynamic_range: Real | None = key(None, "The largest ratio of two amplitudes.")
    off_below: Real | None = key(None, "Elements that would be weaker are switched off.")
    smoothness: Real | None = key(None, "The largest ratio of two neighbours' amplitudes.")
    amplitude: Numbers | Rows | None = key(None, "[low, high], or one pair for each element.")
    phase: Numbers | Rows | None = key(None, "[low, high] in degrees, or one pair for each.")
    phase_only: bool = key(False, "Equal amplitudes.")
    real: bool = key(False, "Phases of 0 or 180 degrees.")
    symmetric: bool | str = key(False, 'Mirror images are equal: true, "amplitude" or "conjugate".')
    subarrays: list[Whole] | list[str] | str | None = key(
        None, "A label for each element, or a table of them. Equal labels share a weight."
    )
    subarray_size: Whole | list[Whole] | None = key(
        None, "Blocks of this many elements, or [nx, ny]."
    )
    failed: list[Whole] = key([], "Numbers of elements that radiate nothing.")
    phase_bits: Whole | None = key(None, "The phase shifters' bits.")
    phase_states: Whole | None = key(None, "In their place, any number of equal steps in a turn.")
    attenuator_step_db: Real | None = key(None, "The attenuators' step.")
    attenuator_range_db: Real | None = key(None, "The most attenuation.")
    superdirective: bool = key(False, "Allow large opposing weights.")
    min_white_noise_gain_db: Real | None = key(None, "Allow them as far as this floor.")
    element_power: Power = key("1 W", 'The most that one amplifier gives, such as "20 dBm".')
    active_vswr: Real | None = key(None, "The most at any port. It needs [coupling].")
    time_delay: bool = key(False, "True time delay steers the beam, ahead of the phase shifters.")
    delay_subarrays: list[Whole] | list[str] | None = key(
        None, "Labels of those that share a delay. By default, `subarrays`."
    )
    delay_subarray_size: Whole | list[Whole] | None = key(None, "In their place, blocks.")
    delay_step: Time | None = key(None, 'The delays\' step: periods, or such as "5 ps".')
    steering: str = key(
        "subarray", 'A phase shifter steers each "subarray" or "element", or is "free" on each.'
    )
    amplifiers: str = key("element", 'One drives each "element", or each "subarray".')
    network: Rows | str | None = key(
        None, 'Rows of [amplitude, phase_deg] for the elements of every subarray, or "designed".'
    )
    matrix: str | None = key(None, "A table of B, in w = B x.")


class TransmitTable(Table):
    """Makes the mask a two-way one. With no `result` or `weights`, this side is designed too."""

    result: str | None = key(None, "The folder of a transmit design, on any array.")
    weights: str | None = key(None, "In its place, a table of weights for this array.")
    excitation: ExcitationTable | None = key(None, "Its own limits, as [transmit.excitation].")


class CouplingTable(Table):
    """S-parameters, for the active match."""

    touchstone: str = key(..., "The file. Its ports are in element order.")
    impedance: Real | None = key(None, "The amplifiers' ohms, to which the file is renormalised.")


class CalibrationTable(Table):
    """What the front end was measured to do."""

    offsets: str | None = key(None, "A table of each element's gain and phase.")
    states: str | list[str] | None = key(
        None, "A table of each state's response, or several whose responses multiply."
    )
    columns: list[str] | None = key(
        None, "For one table, the columns' names, in place of a header."
    )


class Steps(Table):
    start: Real
    stop: Real
    count: Whole


Axis = Real | Numbers | Steps | None


class CodebookTable(Table):
    """The beams of `jaxsynth codebook`: `at`, or a grid on one or two of the other keys.

    Each of those is a number, a list or `{start, stop, count}`. The first listed here runs fastest.
    """

    at: Numbers | Rows | None = key(None, "Directions, as the beam's own `at` is written.")
    u: Axis = key(None, "With `v`.")
    v: Axis = key(None, "With `u`.")
    theta: Axis = key(None, "With `phi`, or alone for a cut.")
    phi: Axis = key(None, "With `theta`, or alone for a cut.")
    azimuth: Axis = key(None, "With `elevation`, or alone for a cut.")
    elevation: Axis = key(None, "With `azimuth`, or alone for a cut.")


class BandTable(Table):
    """One set of weights meets the mask from the least frequency to the greatest. Give one list."""

    frequencies: list[Frequency] | None = key(None, 'Such as ["27 GHz", "29 GHz"].')
    ratios: Numbers | None = key(None, "Multiples of the frequency at which lengths are given.")
    between: bool = key(True, "False holds the mask at the listed frequencies only.")


class ScanTable(Table):
    """One taper meets the mask in every direction that `at`, `cone` and the beam span."""

    at: Numbers | Rows | None = key(None, "Angles, or pairs of coordinates.")
    cone: Real | None = key(None, "Degrees from the way that the array faces.")
    between: bool = key(True, "False holds the mask at the listed directions only.")


class _Solve(Table):
    """How to solve. Each method reads only its own table."""

    method: str = key("auto", "The method's name.")
    seed: Whole = key(0, "Picks the starts. The same seed gives the same design.")
    start: str | None = key(None, "A named start, or a table of weights, for an iterative method.")
    minimize: str | None = key(
        None, '"sidelobes", "dynamic_range", "smoothness", "ripple", or a region limit\'s own word.'
    )
    maximize: str | None = key(
        None,
        '"directivity", "gain" or "eirp", the least over the beam, or a null\'s "slope".',
    )
    seconds: Positive | None = key(
        None, "The time to search for. By default, a fixed effort that suits the problem's size."
    )


ArrayTable = (
    Linear
    | Rectangular
    | Triangular
    | Hexagonal
    | Arc
    | Cylinder
    | Elliptic
    | Cone
    | Cap
    | Points
    | PositionFile
)
ElementTable: Any = reduce(operator.or_, (*ELEMENT_KEYS, PatternFiles))


class IlluminationTable(Table):
    """Feeds the elements through space, as the cells of a reflectarray or a lens."""

    horn: list[Length] | None = key(None, "The [x, y, z] of its phase centre.")
    element: ElementTable | None = key(
        None, "Its pattern, as [illumination.element]: a cosine by default.", discriminator="kind"
    )
    aim: list[Length] | None = key(None, "The point that it looks at. By default the centre.")
    plane_wave: Numbers | None = key(
        None, "In place of a horn, the [theta, phi] that one comes from."
    )
    loss_db: Real = key(0, "That of a cell, besides any of its measured states.")


class SharedErrorsTable(Table):
    """Further errors of each subarray, or each channel of a matrix, which its elements share."""

    amplitude_db: Real = key(0, "The standard deviation of each gain.")
    phase_deg: Real = key(0, "That of each phase.")
    failure_rate: Real = key(0, "The chance that one is dead.")


_ERRORS: dict[str, Any] = {
    "position": (Length, key(0.0, "The standard deviation of each of an element's coordinates.")),
    "yield": (Real | None, key(None, "The share that must meet the mask. 0.95 by default.")),
    "bounded": (bool, key(False, "The errors are bounds, and the mask must hold at their worst.")),
    "subarray": (SharedErrorsTable | None, key(None, "Those that a subarray's elements share.")),
}
ErrorsTable: Any = create_model(
    "ErrorsTable",
    __base__=SharedErrorsTable,
    __doc__="The errors of the arrays that are built, independent from port to port.",
    **_ERRORS,
)


class SpecFile(Table):
    """A jaxsynth spec. A bare length is in wavelengths, and angles are in degrees."""

    format: Literal[1] = key(FORMAT, "The version of the spec format.")
    frequency: Frequency | None = key(None, 'Such as "28 GHz". Lets lengths have units.')
    wave_speed: Speed | None = key(None, 'Such as "343 m/s" for sound. That of light by default.')
    array: ArrayTable = key(..., "The elements' positions.", discriminator="kind")
    element: ElementTable = key(
        Analytic(kind="isotropic"), "What each radiates.", discriminator="kind"
    )
    mask: MaskTable | list[MaskTable] = key(
        ..., "The pattern wanted. Of several [[mask]], each says what it shares."
    )
    excitation: ExcitationTable = key(ExcitationTable(), "Limits on the weights.")
    band: BandTable | None = key(None, "A range of frequencies.")
    scan: ScanTable | None = key(None, "A range of beam directions.")
    coupling: CouplingTable | None = key(None, "S-parameters.")
    calibration: CalibrationTable | None = key(None, "Measured offsets and states.")
    transmit: TransmitTable | None = key(None, "A radar's other side.")
    illumination: IlluminationTable | None = key(None, "A horn or a plane wave.")
    errors: ErrorsTable | None = key(None, "Tolerances, and the yield that is wanted.")
    codebook: CodebookTable | None = key(None, "The directions of a table of beams.")
    solve: _Solve = key(_Solve.model_construct(), "How to solve.")
    sweep: dict[str, Any] = key(
        {}, "For `jaxsynth sweep`: dotted keys, each with a list or {start, stop, count}."
    )


@cache
def spec_file(methods: frozenset[str] = frozenset(METHODS)) -> type[SpecFile]:
    """With the tables of these methods. The others are only named, and so are not imported."""
    tables: dict[str, Any] = {
        name: (METHODS[name].options | None if name in methods else NoneType, None)
        for name in METHODS
    }
    solve = create_model("SolveTable", __base__=_Solve, __doc__=_Solve.__doc__, **tables)
    own = key(solve(), str(SpecFile.model_fields["solve"].description))
    return create_model("SpecFile", __base__=SpecFile, __doc__=SpecFile.__doc__, solve=(solve, own))


def json_schema() -> str:
    schema = spec_file().model_json_schema()
    # An [element] table may leave its kind out.
    schema["$defs"]["Analytic"].pop("required")
    return json.dumps(schema | {"title": "jaxsynth spec"}, indent=1)
