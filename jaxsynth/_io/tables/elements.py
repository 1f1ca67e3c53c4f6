"""Which element each row of a table is for, by its position or by its labels."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy

from jaxsynth._geometry.lattice import ports_at
from jaxsynth._geometry.nearest import spacings
from jaxsynth._io.ledger import format_written
from jaxsynth._io.tables.columns import Column
from jaxsynth._io.tables.labels import numbers_in, order_of, refuse_the_rest
from jaxsynth._io.tables.positions import facing_columns, positions_in
from jaxsynth._io.tables.sheet import Sheet, Vocabulary

# Rounded in a file, a position is out by this many wavelengths.
_NEAR = 0.01


class Elements(NamedTuple):
    """The array that a table is for."""

    positions: np.ndarray
    wavelength: float | None = None
    labels: Sequence[Column] = ()
    encoding: str | None = None
    """That of the positions table, for a table that shares its names."""

    def sheet(
        self, path: Path, vocabulary: Vocabulary, columns: Sequence[str] | None = None
    ) -> Sheet:
        labels = {cell for own in self.labels for cell in own.cells}
        return Sheet(path, vocabulary, columns, self.encoding, labels)

    def rows_in(self, sheet: Sheet) -> np.ndarray:
        """The row of each element. An unknown column that does not give it is refused."""
        if len(sheet) != len(self.positions):
            sheet.fail(f"has rows for {len(sheet)} elements, and there are {len(self.positions)}")
        spare = {own.name: own for own in sheet.others}
        if ports_at(self.positions) == 2 and spare.keys() >= {"element", "port"}:
            used = [spare["element"], spare["port"]]
            order, how = self._by_port(sheet, used), "matched by element and port"
        elif sheet.having(*"xyz"):
            order, used, how = (
                self._by_position(sheet),
                facing_columns(sheet),
                "matched by position",
            )
        else:
            # Ports that an export has numbered count the rows, whatever numbers the array's have.
            labels = [c for c in self.labels if c.name == "name" or not format_written(sheet.path)]
            order, column = order_of(sheet, labels, self.positions)
            used, how = (
                ([column], f"matched by {column.text!r}") if column else ([], "taken in row order")
            )
        sheet.note(how)
        refuse_the_rest(sheet, [own for own in sheet.others if own not in used])
        return order

    def _places(self, sheet: Sheet) -> tuple[np.ndarray, np.ndarray]:
        """The table's and the array's, along the axes that the table gives."""
        axes = [k for k, axis in enumerate("xyz") if axis in sheet]
        return positions_in(sheet, None, self.wavelength)[0][:, axes], self.positions[:, axes]

    def _by_port(self, sheet: Sheet, columns: list[Column]) -> np.ndarray:
        numbers = [
            own - own.min(axis=0) for c in columns if (own := numbers_in(c.cells)) is not None
        ]
        rows = np.hstack(numbers or [[[]]])
        if rows.shape[1] != 2 or rows[:, 1].max() != 1 or {*(rows @ [2, 1])} != {*range(len(rows))}:
            sheet.fail("needs a row for each port of each element. Number both from 0, or from 1")
        order = np.argsort(rows @ [2, 1])
        if (
            sheet.having(*"xyz")
            and abs((both := self._places(sheet))[0][order] - both[1]).max() > _NEAR
        ):
            sheet.fail("puts its elements elsewhere than the array does. Check their numbers")
        return order

    def _by_position(self, sheet: Sheet) -> np.ndarray:
        given, positions = self._places(sheet)
        if spacings(positions).min() < _NEAR:
            # These columns do not tell all the elements apart.
            rows = order_of(sheet, self.labels)[0]
        else:
            rows = scipy.spatial.KDTree(given).query(positions)[1]
        gaps = np.linalg.norm(given[rows] - positions, axis=1)
        if gaps.max() > _NEAR * given.shape[1] ** 0.5 or len(set(rows)) < len(rows):
            sheet.fail(
                f"has no row of its own at {positions[gaps.argmax()].round(4).tolist()} "
                f"wavelengths, "
                f"where element {gaps.argmax()} is. Check the array and the units, or drop the "
                "position columns"
            )
        return rows
