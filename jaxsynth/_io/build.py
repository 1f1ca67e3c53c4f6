"""From a spec file's tables to the objects that they describe."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxsynth._arrays import conformal, planar
from jaxsynth._arrays.array import AntennaArray
from jaxsynth._elements.element import Element
from jaxsynth._elements.scalar import Isotropic
from jaxsynth._io import schema
from jaxsynth._io.build_front_end import calibration_of, coupling_of, excitation_of, transmit_of
from jaxsynth._io.build_mask import mask_of
from jaxsynth._io.farfield.choices import Choices
from jaxsynth._io.farfield.load import patterns_for, ports_in
from jaxsynth._io.tables.columns import Column
from jaxsynth._io.tables.elements import Elements
from jaxsynth._io.tables.labels import numbering_of, plain
from jaxsynth._io.tables.positions import Placed, read_positions
from jaxsynth._problem.illumination import Illumination
from jaxsynth._problem.problem import Problem
from jaxsynth._problem.ranges import Band, Scan
from jaxsynth._problem.tolerances import Errors
from jaxsynth._runtime.errors import InputError, located
from jaxsynth._runtime.reopening import refuse_anew
from jaxsynth._runtime.tables import Table
from jaxsynth._runtime.units import (
    LIGHT,
    METRES,
    WAVELENGTHS,
    Wave,
    hertz,
    is_length,
    metres_per_second,
    quantity,
)

_LAYOUTS: dict[str, Callable[..., AntennaArray]] = {
    name.removesuffix("_array"): layout
    for name, layout in (vars(planar) | vars(conformal)).items()
    if name.endswith("_array")
} | {"ring": conformal.arc_array, "points": AntennaArray}
# Below this many hertz, an array with physical lengths is most likely for sound.
_HIGHEST_SOUND = 1e5


class Built(NamedTuple):
    problem: Problem
    wave: Wave
    names: list[str] | None
    labels: tuple[Column, ...]


@dataclass(frozen=True)
class Builder:
    spec: schema.SpecFile
    folder: Path

    @property
    def wave(self) -> Wave:
        frequency, speed = self.spec.frequency, self.spec.wave_speed
        if speed is not None and frequency is None:
            raise InputError('wave_speed needs a top-level frequency, such as "2 kHz".')
        return Wave(
            None if frequency is None else hertz(str(frequency)),
            LIGHT if speed is None else metres_per_second(str(speed)),
        )

    def built(self) -> Built:
        spec = self.spec
        array, placed = self._whole_array()
        self._check_medium(placed)
        masks = []
        for number, table in enumerate(spec.mask if isinstance(spec.mask, list) else [spec.mask]):
            with located(f"mask[{number}]." if isinstance(spec.mask, list) else "mask."):
                masks.append(mask_of(table, self.folder, spec.solve.maximize in ("gain", "eirp")))
        _check_upright(spec)
        frequency = self.wave.frequency
        encoding = getattr(spec.array, "encoding", None)
        elements = Elements(array.positions, self.wave.length, placed.labels, encoding)
        excitation = excitation_of(spec.excitation, self.folder, frequency, elements)
        problem = Problem(
            array,
            masks if isinstance(spec.mask, list) else masks[0],
            excitation,
            spec.solve.minimize,
            spec.solve.maximize,
            self._band(),
            self._scan(),
            coupling=coupling_of(spec.coupling, self.folder, frequency, placed),
            calibration=calibration_of(spec.calibration, self.folder, frequency, elements),
            transmit=transmit_of(spec.transmit, self.folder, frequency, elements),
            illumination=self._illumination(),
            errors=self._errors(),
        )
        return Built(problem, self.wave, placed.names, placed.labels)

    def _check_medium(self, placed: Placed) -> None:
        is_low = (self.wave.frequency or np.inf) < _HIGHEST_SOUND
        if is_low and placed.is_physical and self.spec.wave_speed is None:
            refuse_anew(
                f"frequency is {self.spec.frequency}, which may be sound's or a radio wave's. Give "
                'a top-level wave_speed, such as "343 m/s" or "299792458 m/s".'
            )

    def _whole_array(self) -> tuple[AntennaArray, Placed]:
        spec = self.spec
        with located("element."):
            element = self._element()
        with located("array."):
            array, placed = self._array(element)
        _check_numbering(spec, placed)
        if ports := spec.element.ports:
            with located("element."):
                array = array.with_ports(ports)
            placed = placed if len(ports) == 1 else placed._replace(names=None, labels=())
        if isinstance(spec.element, schema.PatternFiles):
            with located("element: "):
                array, placed = self._with_patterns(array, placed, spec.element)
        is_left_aside = isinstance(spec.element, schema.PatternFiles) and not array.is_polarized
        if spec.element.polarization and not is_left_aside:
            with located("element."):
                array = array.polarized(spec.element.polarization)
        with located("array."):
            array = array.tilted(spec.array.downtilt) if spec.array.downtilt else array
            array = array.sequentially_rotated() if spec.array.sequential_rotation else array
            if not (gone := spec.array.remove):
                return array, placed
            array, count = array.without(gone), len(ports) if ports else 1
        rows = [count * element + port for element in gone for port in range(count)]
        return array, placed._replace(
            names=placed.names and np.delete(placed.names, rows).tolist(),
            labels=tuple(
                replace(c, cells=np.delete(c.cells, rows).tolist()) for c in placed.labels
            ),
        )

    def _errors(self) -> Errors | None:
        if (table := self.spec.errors) is None:
            return None
        with located("errors."):
            keys, shared = self._arguments(table, "subarray"), table.subarray
            if (wanted := keys.pop("yield", None)) is not None:
                if table.bounded:
                    raise InputError("yield is for random errors. Leave it out, or bounded.")
                keys["yield_fraction"] = wanted
            return Errors(**keys, subarray=shared and Errors(**shared.model_dump()))

    def _illumination(self) -> Illumination | None:
        if (table := self.spec.illumination) is None:
            return None
        with located("illumination."):
            keys, own = self._arguments(table, "element"), table.element
            if isinstance(own, schema.PatternFiles):
                horn = AntennaArray([[0, 0, 0]])
                keys["element"] = self._with_patterns(horn, Placed(horn.positions), own)[0].element
            elif own is not None:
                keys["element"] = own.build(**self._arguments(own, "ports", "polarization"))
            return Illumination(**keys)

    def _scan(self) -> Scan | None:
        with located("scan."):
            return Scan(**self.spec.scan.model_dump()) if self.spec.scan else None

    def _band(self) -> Band | None:
        if (table := self.spec.band) is None:
            return None
        if (table.ratios is None) == (table.frequencies is None) or (
            table.frequencies and not self.wave.frequency
        ):
            raise InputError("band needs either ratios, or frequencies and a top-level frequency.")
        ratios = table.ratios or [
            hertz(str(f)) / (self.wave.frequency or 1) for f in table.frequencies or ()
        ]
        if isinstance(self.spec.element, schema.PatternFiles) and (
            not self.wave.frequency or self.spec.element.block is not None
        ):
            raise InputError(
                "band with element files needs a top-level frequency, and files that name theirs."
            )
        return Band(ratios, table.between)

    def _length(self, name: str, value: Any) -> Any:
        """Lengths, however nested, in wavelengths."""
        if isinstance(value, list):
            return [self._length(name, part) for part in value]
        if not isinstance(value, str):
            return value
        size, unit = quantity(value)
        if unit in WAVELENGTHS:
            return size
        if self.wave.length is None:
            raise InputError(
                f'{name} is {value!r}, which needs a top-level frequency = "28 GHz" or the like.'
            )
        return size * METRES[unit] / self.wave.length

    def _arguments(self, table: Table, *skip: str) -> dict[str, Any]:
        given = table.model_dump(exclude={"kind", *skip}, exclude_none=True)
        fields = type(table).model_fields
        lengths = {
            k for k in given if any(map(is_length, (fields[k].annotation, *fields[k].metadata)))
        }
        return {k: self._length(k, v) if k in lengths else v for k, v in given.items()}

    def _element(self) -> Element:
        if isinstance(self.spec.element, schema.PatternFiles):
            return Isotropic()
        if self.spec.element.kind.endswith("-slot") and self.spec.array.kind not in (
            "arc",
            "ring",
            "cylinder",
            "elliptic",
        ):
            raise InputError(
                f"kind {self.spec.element.kind!r} needs an arc or a cylinder. Use 'slot'."
            )
        return self.spec.element.build(
            **self._arguments(self.spec.element, "ports", "polarization")
        )

    def _array(self, element: Element) -> tuple[AntennaArray, Placed]:
        table = self.spec.array
        if isinstance(table, schema.PositionFile):
            with located("path: "):
                placed = self._positions(table)
            array = AntennaArray(
                placed.positions,
                element=element,
                normal=(0, 0, 1) if placed.normal is None else placed.normal,
                tangent=placed.tangent,
            )
            if table.count not in (None, len(array)):
                raise InputError(
                    f"count is {table.count}, but {table.path} has {len(array)} rows. Check the "
                    "file."
                )
        else:
            arguments = self._arguments(
                table, "remove", "normal", "tangent", "downtilt", "sequential_rotation"
            )
            array = _LAYOUTS[table.kind](**arguments, element=element)
            placed = Placed(array.positions, is_physical=_is_physical(list(dict(table).values())))
        if table.normal is not None or table.tangent is not None:
            if array.element is not element:
                raise InputError(
                    "normal and tangent cannot turn a slot on its body. Leave them out."
                )
            normal = array.frames[..., 2] if table.normal is None else table.normal
            array = AntennaArray(
                array.positions, element=element, normal=normal, tangent=table.tangent
            )
        return array, placed

    def _positions(self, table: schema.PositionFile) -> Placed:
        path, wavelength = self.folder / table.path, self.wave.length
        if (ports := ports_in(path, self.wave.frequency)) is None:
            return read_positions(path, table.unit, wavelength, table.columns, table.encoding)
        if wavelength is None or table.unit not in (None, "m"):
            raise InputError(
                f'{table.path} is in metres. Give a top-level frequency = "28 GHz" or the like, '
                "and no other unit."
            )
        positions = np.array(list(ports.values())) / wavelength
        return Placed(positions, names=list(ports), labels=(Column.of("name", [*ports]),))

    def _with_patterns(
        self, array: AntennaArray, placed: Placed, table: schema.PatternFiles
    ) -> tuple[AntennaArray, Placed]:
        names = [table.paths] if isinstance(table.paths, str) else table.paths
        choices = Choices(self.wave, **table.model_dump(exclude={"kind", "paths", "ports"}))
        paths = [self.folder / name for name in names]
        array, records = patterns_for(array, paths, choices, placed.labels)
        loads = {ohms for record in records for ohms in (record.ohms or {}).values()}
        placed = placed._replace(load=loads.pop() if len(loads) == 1 else None)
        ports = [record.port or "" for record in records]
        if len(set(ports) - {""}) == len(array):
            placed = placed._replace(names=ports, labels=(Column.of("name", ports), *placed.labels))
        return array, placed


def _check_numbering(spec: schema.SpecFile, placed: Placed) -> None:
    """What counts the elements from 0, or lists them in order, may mean a table's own numbers."""
    numbered = [c for c in placed.labels if c.is_numeric and c.is_label]
    counts = [f"{k}" for k in range(len(placed.positions))]
    if not numbered or any([*map(plain, column.cells)] == counts for column in numbered):
        return
    limits, paths = spec.excitation, getattr(spec.element, "paths", "")
    users: dict[str, Any] = {"array.remove": spec.array.remove, "excitation.failed": limits.failed}
    if numbering_of(numbered):
        users |= {"excitation.subarrays": isinstance(limits.subarrays, list)}
        users |= {"coupling": spec.coupling, "excitation.matrix": limits.matrix}
        users |= {"excitation.delay_subarrays": limits.delay_subarrays}
        users |= {"element.paths": isinstance(paths, list) and len(paths) > 1}
    for key in (key for key, is_given in users.items() if is_given):
        refuse_anew(
            f"{key} may go by the rows of array.path, from 0, or by its "
            f'{numbered[0].text!r}. For the rows, name that column "skip" in '
            "array.columns. Otherwise sort them, and number them from 0."
        )


def _check_upright(spec: schema.SpecFile) -> None:
    masks = spec.mask if isinstance(spec.mask, list) else [spec.mask]
    tilts = [spec.array.downtilt, *(beam.downtilt for mask in masks for beam in mask.beam)]
    is_level = isinstance(spec.array, schema.Panel) and spec.array.plane == "xy"
    if is_level and spec.array.normal is None and any(tilt is not None for tilt in tilts):
        raise InputError(
            'array faces straight up, and downtilt is from the horizon. Set plane = "yz".'
        )


def _is_physical(value: object) -> bool:
    """Whether any length in it is given in metres or the like."""
    if isinstance(value, list):
        return any(map(_is_physical, value))
    return isinstance(value, str) and quantity(value)[1] in METRES
