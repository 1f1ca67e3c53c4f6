"""From a spec file's tables to the objects that they describe."""

from pathlib import Path
from typing import Any

import numpy as np

from jaxsynth._arrays.array import AntennaArray
from jaxsynth._arrays.conformal import (
    arc_array,
    cone_array,
    cylinder_array,
    elliptic_array,
    sphere_array,
)
from jaxsynth._arrays.planar import hexagonal_array, linear_array, rectangular_array
from jaxsynth._elements.element import Element
from jaxsynth._elements.scalar import Isotropic
from jaxsynth._elements.tabulated import Tabulated
from jaxsynth._io import schema
from jaxsynth._io.farfield.load import ports_in, records_in, with_patterns
from jaxsynth._io.geojson import footprint
from jaxsynth._io.tables import read_positions, read_shape
from jaxsynth._masks.regions import Beam, Mask, Nulls, Sidelobes
from jaxsynth._problem.excitation import Excitation
from jaxsynth._problem.problem import Problem
from jaxsynth._runtime.errors import InputError, located
from jaxsynth._runtime.tables import Table
from jaxsynth._runtime.units import LIGHT, METRES, WAVELENGTHS, hertz, is_length, quantity

_LAYOUTS: dict[str, Any] = {
    "linear": linear_array,
    "rectangular": rectangular_array,
    "hexagonal": hexagonal_array,
    "arc": arc_array,
    "ring": arc_array,
    "cylinder": cylinder_array,
    "elliptic": elliptic_array,
    "cone": cone_array,
    "sphere": sphere_array,
    "points": AntennaArray,
}


class Builder:
    def __init__(self, spec: schema.SpecFile, folder: Path, ratio: float = 1.0) -> None:
        """`ratio` builds the same hardware at that multiple of the spec's frequency."""
        self.spec, self.folder, self.ratio = spec, folder, ratio
        self.wavelength = self.frequency = None
        self.names: list[str] | None = None
        self.reads_files = False
        if spec.frequency is not None:
            self.frequency = hertz(str(spec.frequency))
            self.wavelength = LIGHT / self.frequency

    def problem(self) -> Problem:
        spec = self.spec
        array = self._whole_array()
        mask: Any = []
        for number, table in enumerate(spec.mask if isinstance(spec.mask, list) else [spec.mask]):
            with located(f"mask[{number}]." if isinstance(spec.mask, list) else "mask."):
                mask.append(self._mask(table))
        mask = mask if isinstance(spec.mask, list) else mask[0]
        with located("excitation."):
            excitation = Excitation(**spec.excitation.model_dump())
        return Problem(
            array,
            mask,
            excitation,
            spec.solve.minimize,
            spec.solve.maximize,
            self._band(array),
            spec.scan and spec.scan.at,
        )

    def _whole_array(self) -> AntennaArray:
        spec = self.spec
        with located("element."):
            element = self._element()
        with located("array."):
            array = self._array(element)
        if isinstance(spec.element, schema.PatternFiles):
            array = self._with_patterns(array, spec.element)
        with located("array."):
            array = array.without(spec.array.remove) if spec.array.remove else array
        self.names = self.names and np.delete(self.names, spec.array.remove).tolist()
        return array

    def _band(self, array: AntennaArray) -> Any:
        if (table := self.spec.band) is None:
            return None
        if (table.ratios is None) == (table.frequencies is None) or (
            table.frequencies and not self.frequency
        ):
            raise InputError("band needs either ratios, or frequencies and a top-level frequency.")
        ratios = table.ratios or [
            hertz(str(f)) / (self.frequency or 1) for f in table.frequencies or ()
        ]
        if not isinstance(array.element, Tabulated) or not ratios or min(ratios) <= 0:
            return ratios
        if isinstance(self.spec.element, schema.PatternFiles) and (
            not self.frequency or self.spec.element.block is not None
        ):
            raise InputError(
                "band with element files needs a top-level frequency, and files that name theirs."
            )
        return {ratio: Builder(self.spec, self.folder, ratio)._whole_array() for ratio in ratios}

    def _length(self, name: str, value: Any) -> Any:
        """Lengths, however nested, in wavelengths."""
        if isinstance(value, list):
            return [self._length(name, part) for part in value]
        if not isinstance(value, str):
            return value * self.ratio
        size, unit = quantity(value)
        if unit in WAVELENGTHS:
            return size * self.ratio
        if self.wavelength is None:
            raise InputError(
                f'{name} is {value!r}, which needs a top-level frequency = "28 GHz" or the like.'
            )
        return self.ratio * size * METRES[unit] / self.wavelength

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
        return self.spec.element.build(**self._arguments(self.spec.element))

    def _array(self, element: Element) -> AntennaArray:
        table = self.spec.array
        if isinstance(table, schema.PositionFile):
            with located("path: "):
                found = self._positions(table)
            self.names, found["positions"] = found.pop("names"), found["positions"] * self.ratio
            array = AntennaArray(**found, element=element)
            if table.count not in (None, len(array)):
                raise InputError(
                    f"count is {table.count}, but {table.path} has {len(array)} rows. Check the "
                    "file."
                )
        else:
            array = _LAYOUTS[table.kind](
                **self._arguments(table, "remove", "normal", "tangent"), element=element
            )
        if table.normal is not None or table.tangent is not None:
            if array.element is not element:
                raise InputError(
                    "normal and tangent cannot turn a slot on its body. Leave them out."
                )
            normal = array.frames[..., 2] if table.normal is None else table.normal
            array = AntennaArray(
                array.positions, element=element, normal=normal, tangent=table.tangent
            )
        return array

    def _path(self, name: str) -> Path:
        self.reads_files = True
        return self.folder / name

    def _positions(self, table: schema.PositionFile) -> dict[str, Any]:
        ports = ports_in(self._path(table.path), self.frequency)
        if ports is None:
            return read_positions(
                self._path(table.path), table.unit, self.wavelength, table.columns
            )
        if self.wavelength is None or table.unit not in (None, "m"):
            raise InputError(
                f'{table.path} is in metres. Give a top-level frequency = "28 GHz" or the like, '
                "and no other unit."
            )
        return {"positions": np.array(list(ports.values())) / self.wavelength, "names": list(ports)}

    def _with_patterns(self, array: AntennaArray, table: schema.PatternFiles) -> AntennaArray:
        paths = [
            self._path(name)
            for name in ([table.paths] if isinstance(table.paths, str) else table.paths)
        ]
        with located("element: "):
            frequency = self.frequency and self.frequency * self.ratio
            found = records_in(paths, frequency, table.format, table.block)
            if self.ratio != 1 and not all(record.frequency for _, _, record in found):
                raise InputError("band needs files that name their frequencies.")
            array = with_patterns(array, found, frequency, table.phase_origin, table.polarization)
        ports = [record.port or "" for _, _, record in found]
        self.names = ports if len(set(ports) - {""}) == len(array) else self.names
        return array

    def _mapped(self, keys: dict[str, Any]) -> dict[str, Any]:
        """A region's keys, with a shape's file read and an outline on the Earth made a polygon."""
        if isinstance(keys.get("shape"), str) and Path(keys["shape"]).suffix:
            with located("shape: "):
                keys["shape"] = read_shape(self._path(keys["shape"]))
        view = {
            name: keys.pop(name)
            for name in ("outline", "satellite", "feature", "aim", "v_axis")
            if name in keys
        }
        if not view:
            return keys
        for name in ("outline", "satellite"):
            if name not in view:
                raise InputError(
                    f"{name} is missing. A footprint needs both outline and satellite."
                )
        if "polygon" in keys:
            raise InputError("polygon and outline are both given. Keep one.")
        if isinstance(view["outline"], str):
            view["outline"] = self._path(view["outline"])
        return keys | {"polygon": footprint(**view)}

    def _mask(self, table: schema.MaskTable) -> Mask:
        regions = []
        for name, kind in (("beam", Beam), ("sidelobes", Sidelobes), ("nulls", Nulls)):
            for number, region in enumerate(getattr(table, name)):
                with located(f"{name}[{number}]."):
                    regions.append(kind(**self._mapped(region.model_dump(exclude_none=True))))
        return Mask(
            *regions,
            over=table.over,
            phi=table.phi,
            theta=table.theta,
            cross_polar_db=table.cross_polar_db,
        )
