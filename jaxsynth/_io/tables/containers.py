"""Tables that come in another form than delimited text."""

import io
import re
import zipfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from jaxsynth._io.tables.rows import Rows
from jaxsynth._io.text import MEGABYTE, decoded, fail, read_bytes
from jaxsynth._runtime.checks import MAX_ELEMENTS

MOST_MEGABYTES = 256
ACOULAR, NEC_CARDS = "Acoular's XML", "NEC's EX cards"
# A variable with more values than a frame for each element is no column of the table.
_MOST_PER_ELEMENT = 9
# The variables that hold a vector for each element, and what their columns' names start with.
_VECTORS = {"position": "", "normal": "n", "tangent": "t"}
_OF_EXPORTS = r"positions|weights|frequency|names|(phase|attenuation|delay)_code"
_CARD = re.compile(r"(?im)^ *EX[ ,\t]+\d[ ,\t]+\d+[ ,\t]+\d+[ ,\t]+\d+[ ,\t]")


def table_in(path: Path, encoding: str | None) -> tuple[str, Rows | str]:
    """The name of the file's form and its rows, or no name and its text."""
    if form := binary_form(data := read_bytes(path, MOST_MEGABYTES)):
        try:
            return form, _of_arrays(dict(_npz(data) if data[:2] == b"PK" else _mat(data)))
        # Each library has its own exceptions for a damaged file.
        except Exception as error:
            fail(path, f"cannot be read as {form}: {error}")
    text = decoded(path, data, encoding)
    if re.match(r"\s*<[?!\w]", text):
        return ACOULAR, _acoular(path, text)
    return (NEC_CARDS, _nec_cards(path, text)) if _CARD.search(text[: 2 * MEGABYTE]) else ("", text)


def binary_form(data: bytes) -> str:
    is_npz = data[:2] == b"PK" and b".npy" in data[:200]
    return "NumPy's arrays" if is_npz else "MATLAB's arrays" * data.startswith(b"MATLAB ")


def _rows(
    header: Iterable[str], rows: Iterable[Sequence[object]], titles: Iterable[str] = ()
) -> Rows:
    data = [(number, [str(cell).strip() for cell in row]) for number, row in enumerate(rows, 1)]
    return Rows([*header], data, [(1, " ".join(own.split())) for own in dict.fromkeys(titles)])


def _acoular(path: Path, text: str) -> Rows:
    if "<!DOCTYPE" in text or text.count("<") > 2 * MAX_ELEMENTS + 100:
        fail(path, f"declares a DOCTYPE, or has over {MAX_ELEMENTS:,} elements")
    try:
        nodes = [*ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*>", "", text)).iter()]
    except ElementTree.ParseError as error:
        fail(path, f"is not well-formed XML, or is cut short: {error}")
    places = [{k.lower(): v for k, v in own.items()} for own in nodes if own.tag.lower() == "pos"]
    if not places:
        fail(path, 'is XML with no <pos x="…" y="…" z="…"/>, so it is not Acoular\'s')
    said = "\n".join(part.partition("-->")[0] for part in text.split("<!--")[1:]).splitlines()
    said += [f"{own.tag}: {own.text}" for own in nodes if (own.text or "").strip()]
    said += [
        f"{own.tag} {k}: {v}" for own in nodes if own.tag.lower() != "pos" for k, v in own.items()
    ]
    keys = dict.fromkeys(key for place in places for key in place)
    return _rows(
        keys, ([place.get(key, "") for key in keys] for place in places), filter(str.strip, said)
    )


def _nec_cards(path: Path, text: str) -> Rows:
    cards = [
        [*own.replace(",", " ").split(), "0"] for own in re.findall(r"(?im)^ *EX[ ,\t].*", text)
    ]
    for card in (own for own in cards if len(own) < 7 or own[1] != "0"):
        fail(path, f"{' '.join(card[:-1])!r} is not a voltage source. Give EX 0 cards")
    return _rows(("source", "re", "im"), ((f"{own[2]}:{own[3]}", *own[5:7]) for own in cards))


def _npz(data: bytes) -> Mapping[str, np.ndarray]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MOST_MEGABYTES * MEGABYTE:
            raise ValueError(f"it unpacks to over {MOST_MEGABYTES} MB")
    return np.load(io.BytesIO(data), allow_pickle=False)


def _mat(data: bytes) -> Mapping[str, np.ndarray]:
    from scipy.io import loadmat, whosmat

    most = _MOST_PER_ELEMENT * MAX_ELEMENTS
    names = [name for name, shape, _ in whosmat(io.BytesIO(data)) if np.prod(shape) <= most]
    found = loadmat(io.BytesIO(data), variable_names=[*names, "names"])
    return {name: value for name, value in found.items() if not name.startswith("__")}


def _of_arrays(arrays: dict[str, np.ndarray]) -> Rows:
    """Variables with a row for each element become columns, and the rest become titles."""
    titles, columns = list[str](), list[tuple[str, list[object]]]()
    # An export's positions are in wavelengths, whatever frequency it gives.
    if arrays.keys() >= {"positions", "weights"} and all(
        re.fullmatch(_OF_EXPORTS, k) for k in arrays
    ):
        titles.append("unit: wavelengths")
    for name in [name for name in arrays if name.lower().removesuffix("s") in _VECTORS]:
        start = _VECTORS[name.lower().removesuffix("s")]
        axes = np.array(arrays.pop(name), float, ndmin=2)
        axes = axes if len(axes) < 4 <= axes.shape[1] else axes.T
        columns += zip([start + axis for axis in "xyz"[: len(axes)]], axes.tolist(), strict=True)
    if "weights" in arrays:
        if (weights := np.atleast_1d(np.squeeze(arrays.pop("weights"))) + 0j).ndim > 1:
            raise ValueError("weights is a matrix. Give one value for each element, in their order")
        columns += [("re", weights.real.tolist()), ("im", weights.imag.tolist())]
    if not (count := max((len(own) for _, own in columns), default=0)):
        raise ValueError("it holds no variable named positions or weights")
    if "names" in arrays:
        columns.insert(0, ("name", np.ravel(arrays.pop("names")).tolist()))
    for name, value in ((k, np.squeeze(own)) for k, own in arrays.items()):
        is_plain = value.dtype.kind not in "OV" and 0 < value.size <= _MOST_PER_ELEMENT * count
        if is_plain and value.shape[:1] == (count,):
            parts = value.reshape(count, -1).T.tolist()
            columns += [(name + f"{k}" * (len(parts) > 1), own) for k, own in enumerate(parts, 1)]
        else:
            titles.append(
                f"{name}: "
                f"{value.astype(str).item() if is_plain and value.size == 1 else 'an array'}"
            )
    return _rows(
        (name for name, _ in columns), zip(*(own for _, own in columns), strict=True), titles
    )
