"""Tables of weights."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy

from jaxsynth._geometry.lattice import ports_at
from jaxsynth._geometry.nearest import spacings
from jaxsynth._io.ledger import format_written
from jaxsynth._io.tables.containers import NEC_CARDS
from jaxsynth._io.tables.labels import is_label, numbers_in, order_of
from jaxsynth._io.tables.levels import VOLTS, WEIGHTS
from jaxsynth._io.tables.positions import AXES, is_cst_table, is_facing, positions_in
from jaxsynth._io.tables.sheet import Column, Sheet, Vocabulary
from jaxsynth._io.tables.sizes import SIZES, sizes_in
from jaxsynth._io.tables.unknown import refuse_the_rest
from jaxsynth._runtime.readings import noted

_VOCABULARY = Vocabulary(AXES | WEIGHTS, "--columns")
# Rounded in a file, two forms of a weight differ by this much, and a position in wavelengths.
_AGREEMENT, _NEAR = 0.02, 0.01


class Elements(NamedTuple):
    """The array that a table of weights is for."""

    positions: np.ndarray
    wavelength: float | None = None
    labels: Sequence[Column] = ()
    encoding: str | None = None
    """That of the positions table, for a table that shares its names."""


def read_weights(
    path: Path, elements: Elements, columns: Sequence[str] | None = None
) -> np.ndarray:
    """Complex weights in the array's order, matched by position or label if the table has them."""
    count, sheet = len(elements.positions), sheet_of(path, elements, columns, _VOCABULARY)
    if len(sheet.rows) != count and sheet.container != NEC_CARDS:
        sheet.fail(f"has {len(sheet.rows)} rows of weights for {count} elements")
    _settle_quadrature(sheet)
    has_positions = bool(sheet.names.keys() & set("xyz"))
    unknown = [c for c in sheet.others() if not (has_positions and is_facing(sheet, c))]
    unknown = [] if _is_nameless(sheet) else unknown
    sheet.describe(
        list(sheet.names) or range(sheet.width), [c for c in sheet.others() if is_label(c.heading)]
    )
    weights = _weights(sheet)
    if not weights.any():
        sheet.fail("holds only zeros. Excite at least one element")
    if sheet.container == NEC_CARDS:
        return _by_card(sheet, weights, elements)
    return weights[in_element_order(sheet, elements, unknown)]


def sheet_of(
    path: Path, elements: Elements, columns: Sequence[str] | None, vocabulary: Vocabulary
) -> Sheet:
    labels = {cell for own in elements.labels for cell in own.cells}
    return Sheet(path, vocabulary, columns, elements.encoding, labels=labels)


def in_element_order(sheet: Sheet, elements: Elements, unknown: Sequence[Column]) -> np.ndarray:
    """The row of each element. Any of the `unknown` columns that does not give it is refused."""
    if ports_at(elements.positions) == 2 and (order := _by_port(sheet, elements)) is not None:
        noted(sheet.path, "matched by element and port")
        refuse_the_rest(sheet, [c for c in unknown if c.heading.name not in ("element", "port")])
        return order
    if sheet.names.keys() & set("xyz"):
        order, column = by_position(sheet, elements), None
        noted(sheet.path, "matched by position")
    else:
        order, column = _by_label(sheet, elements)
        how = f"matched by {column.heading.text!r}" if column else "taken in row order"
        noted(sheet.path, how)
    refuse_the_rest(sheet, [c for c in unknown if column is None or c.heading != column.heading])
    return order


def _by_port(sheet: Sheet, elements: Elements) -> np.ndarray | None:
    """The row of each port, if the table numbers both the elements and their ports."""
    columns = {column.heading.name: column.cells for column in sheet.others()}
    if not columns.keys() >= {"element", "port"}:
        return None
    numbers = [
        own for name in ("element", "port") if (own := numbers_in(columns[name])) is not None
    ]
    rows = np.hstack([own - own.min(axis=0) for own in numbers] or [[[]]])
    if rows.shape[1] != 2 or rows[:, 1].max() != 1 or {*(rows @ [2, 1])} != {*range(len(rows))}:
        sheet.fail("needs a row for each port of each element. Number both from 0, or from 1")
    order = np.argsort(rows @ [2, 1])
    if axes := [k for k, axis in enumerate("xyz") if axis in sheet.names]:
        given = positions_in(sheet, None, elements.wavelength)[0][order]
        if abs(given - elements.positions)[:, axes].max() > _NEAR:
            sheet.fail("puts its elements elsewhere than the array does. Check their numbers")
    return order


def _is_nameless(sheet: Sheet) -> bool:
    """Whether it is one column with no known name."""
    return sheet.width == 1 and not sheet.names and not sheet.is_named_by_user


def _by_label(sheet: Sheet, elements: Elements) -> tuple[np.ndarray, Column | None]:
    if _is_nameless(sheet):
        return np.arange(len(sheet.rows)), None
    # Ports that an export has numbered count the rows, whatever numbers the array's table has.
    is_export = format_written(sheet.path) is not None
    return order_of(
        sheet, [c for c in elements.labels if not is_export or c.heading.name == "name"]
    )


def _settle_quadrature(sheet: Sheet) -> None:
    """I and Q together are a weight's two parts. Alone, i numbers the elements."""
    names, q = [own.name for own in sheet.headings], sheet.names.pop("q", None)
    if q is not None and "im" not in sheet.names and ("i" in names or "re" in sheet.names):
        sheet.names["im"] = q
    if "im" in sheet.names and "re" not in sheet.names and "i" in names:
        sheet.names["re"] = len(names) - 1 - names[::-1].index("i")


def by_position(sheet: Sheet, elements: Elements) -> np.ndarray:
    """The row of each element."""
    axes = [k for k, axis in enumerate("xyz") if axis in sheet.names]
    given = positions_in(sheet, None, elements.wavelength)[0][:, axes]
    positions = elements.positions[:, axes]
    if spacings(positions).min() < _NEAR:
        # These columns do not tell all the elements apart.
        rows = order_of(sheet, elements.labels)[0]
        gaps = np.linalg.norm(given[rows] - positions, axis=1)
    else:
        gaps, rows = scipy.spatial.KDTree(given).query(positions)
    if gaps.max() > _NEAR * len(axes) ** 0.5 or len(set(rows)) < len(rows):
        worst = int(np.argmax(gaps))
        sheet.fail(
            f"has no row of its own at {positions[worst].round(4).tolist()} wavelengths, where "
            f"element {worst} is. Check the array and the units, or drop the position columns"
        )
    return rows


def _by_card(sheet: Sheet, weights: np.ndarray, elements: Elements) -> np.ndarray:
    """Cards go by the ports' names or else by their tags. An element with none is off."""
    ports, count = sheet.texts(0), len(elements.positions)
    names = next((own.cells for own in elements.labels if set(ports) <= set(own.cells)), None)
    if names is None:
        ports, names = [port.split(":")[0] for port in ports], [f"{k + 1}" for k in range(count)]
    place = {name: number for number, name in enumerate(names)}
    if len(set(ports)) < len(ports) or not place.keys() >= set(ports):
        sheet.fail(f"needs at most one card for each of the tags 1 to {count}, or for each port")
    noted(sheet.path, "matched by tag, and an element with no card is off")
    result = np.zeros(count, complex)
    result[[place[port] for port in ports]] = weights
    return result


def _weights(sheet: Sheet) -> np.ndarray:
    if not sheet.has_header and sheet.width > 1:
        sheet.fail(
            "has no header, so its columns are ambiguous. Add one, or pass --columns such as "
            '"re,im" or "db,phase_deg"'
        )
    if _is_nameless(sheet):
        found = _complex_column(sheet, 0)
        return sizes_in(sheet, 0) + 0j if found is None else found
    given = sheet.names.keys() & WEIGHTS.keys()
    if given == {"weight"} and (found := _complex_column(sheet, "weight")) is not None:
        return found
    for code, parts in (("phasecode", {"phase"}), ("attenuationcode", SIZES.keys())):
        if code in given and not given & {"re", *parts}:
            sheet.fail(
                f"has codes in {sheet.headings[sheet.index(code)].text!r}, beside weights. Give "
                "amplitude and phase_deg, or only codes and attenuation_db, which the spec's "
                "steps then turn into weights"
            )
    if ("re" in given) != ("im" in given):
        sheet.fail("has only one of the columns re and im. Add the other")
    sizes = {name: sizes_in(sheet, name) for name in SIZES if name in given}
    turn = np.exp(1j * np.radians(phases_in(sheet))) if "phase" in given else None
    if "re" in given:
        return _agreed(sheet, _cartesian(sheet), "re and im", sizes, turn)
    if not sizes and turn is None:
        sheet.fail("has no weights. Name the columns re and im, or amplitude (or db) and phase_deg")
    if not sizes or turn is None:
        missing = "phase" if sizes else "amplitude"
        noted(sheet.path, f"no {missing} is given, so all are taken as equal")
    first = next(iter(sizes), "phase")
    weights = sizes.get(first, 1) * (1 + 0j if turn is None else turn)
    return _agreed(sheet, np.asarray(weights), first, sizes, turn)


def _agreed(
    sheet: Sheet,
    weights: np.ndarray,
    source: str,
    sizes: dict[str, np.ndarray],
    turn: np.ndarray | None,
) -> np.ndarray:
    """The weights, once every other form of them in the table is seen to agree."""
    scaled = weights / (abs(weights).max() or 1)
    for name, size in (sizes or ({} if turn is None else {"phase": abs(scaled)})).items():
        size = size / (abs(size).max() or 1)
        gaps = abs(abs(scaled) - abs(size) if turn is None else scaled - size * turn)
        if gaps.max() > _AGREEMENT:
            sheet.fail(
                f"{source} disagree{'s' * (' ' not in source)} with {name}"
                f"{' and phase' * (turn is not None and name != 'phase')}. Delete what is out of "
                'date, or name it "skip" in --columns',
                sheet.rows[np.argmax(gaps)][0],
            )
    return weights


def _cartesian(sheet: Sheet) -> np.ndarray:
    (real, first), (imaginary, second) = sheet.column("re"), sheet.column("im")
    if not VOLTS.keys() >= {first, second}:
        sheet.fail(f"re and im are in {first or second!r}. Give them as plain numbers or volts")
    return real + 1j * imaginary * VOLTS[second or first] / VOLTS[first or second]


def _complex_column(sheet: Sheet, name: str | int) -> np.ndarray | None:
    cells = [cell.lower().replace(" ", "").replace("i", "j") for cell in sheet.texts(name)]
    if not any(cell.rstrip(")").endswith("j") for cell in cells):
        return None
    try:
        return np.array([complex(cell) for cell in cells])
    except ValueError:
        sheet.fail("holds a cell that is not a complex number, such as 0.5-1j")


def phases_in(sheet: Sheet) -> np.ndarray:
    if is_cst_table(sheet) and not sheet.column("phase")[1]:
        return sheet.column("phase")[0]
    return sheet.degrees("phase", about="phas", is_phase=True)[0]
