"""Tables that come in another form than delimited text. Each becomes such text here."""

import csv
import io
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from jaxsynth._io.tables.doubts import may_scale
from jaxsynth._io.tables.headings import mentions
from jaxsynth._io.text import MEGABYTE, decoded, read_bytes
from jaxsynth._runtime.checks import MAX_ELEMENTS
from jaxsynth._runtime.errors import InputError, located

MOST_MEGABYTES = 256
# A variable with more values than a frame for each element is no column of the table.
_MOST_PER_ELEMENT = 9
# The variables that hold a vector for each element, and what their columns' names start with.
_VECTORS = {"position": "", "normal": "n", "tangent": "t"}
_OF_EXPORTS = {
    "positions",
    "weights",
    "frequency",
    "names",
    "phase_code",
    "attenuation_code",
    "delay_code",
}
NEC_CARDS = "NEC's EX cards"
Lines = Iterable[Sequence[object]]


def table_text(path: Path, encoding: str | None) -> tuple[str, str]:
    """The name of the file's form, which is empty for a plain table, and the table."""
    data = read_bytes(path, MOST_MEGABYTES)
    for name, (mark, arrays) in _BINARY.items():
        if mark(data):
            with located(f"{path}: "):
                return name, _joined(_of_arrays(name, arrays, data))
    text = decoded(path, data, encoding)
    for name, (start, lines) in _TEXTUAL.items():
        if re.search(start, text[: 2 * MEGABYTE]):
            with located(f"{path}: "):
                return name, _joined(lines(text))
    return "", text


def is_binary(path: Path) -> bool:
    data = read_bytes(path, MOST_MEGABYTES) if path.suffix.lower() not in (".out", ".nec") else b""
    return any(mark(data) for mark, _ in _BINARY.values())


def _joined(lines: Lines) -> str:
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows(lines)
    return text.getvalue()


def _acoular(text: str) -> Lines:
    if "<!DOCTYPE" in text or text.count("<") > 2 * MAX_ELEMENTS + 100:
        raise InputError(f"declares a DOCTYPE, or has over {MAX_ELEMENTS:,} elements.")
    try:
        root = ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*>", "", text))
    except ElementTree.ParseError as error:
        raise InputError(f"is not well-formed XML, or is cut short: {error}.") from None
    places = [
        {name.lower(): value.strip() for name, value in node.items()}
        for node in root.iter()
        if node.tag.lower() == "pos"
    ]
    if not places:
        raise InputError('is XML with no <pos x="…" y="…" z="…"/>, so it is not Acoular\'s.')
    yield from ([remark] for remark in dict.fromkeys(_remarks(root, text)) if _may_matter(remark))
    keys = list(dict.fromkeys(key for place in places for key in place))
    yield keys
    yield from ([place.get(key, "") for key in keys] for place in places)


def _remarks(root: ElementTree.Element, text: str) -> Iterator[str]:
    """All that an XML file says besides its positions."""
    said = [part.partition("-->")[0] for part in text.split("<!--")[1:]]
    for node in root.iter():
        said += [f"{node.tag}: {words}"] if (words := (node.text or "").strip()) else []
        if node.tag.lower() != "pos":
            said += [f"{node.tag} {name}: {value}" for name, value in node.items()]
    return (" ".join(line.split()) for remark in said for line in remark.splitlines())


def _may_matter(remark: str) -> bool:
    return "unit" in remark.lower() or any(mentions(0, remark)) or may_scale(remark)


def _nec_cards(text: str) -> Lines:
    yield "source", "re", "im"
    for card in re.findall(r"(?im)^ *EX[ ,\t].*", text):
        fields = [*card.replace(",", " ").split(), "0"]
        if len(fields) < 7 or fields[1] != "0":
            raise InputError(f"{card.strip()!r} is not a voltage source. Give EX 0 cards.")
        yield f"{fields[2]}:{fields[3]}", *fields[5:7]


def _npz(data: bytes) -> Mapping[str, np.ndarray]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MOST_MEGABYTES * MEGABYTE:
            raise ValueError(f"it unpacks to over {MOST_MEGABYTES} MB")
    return dict(np.load(io.BytesIO(data), allow_pickle=False))


def _mat(data: bytes) -> Mapping[str, np.ndarray]:
    from scipy.io import loadmat, whosmat

    most = _MOST_PER_ELEMENT * MAX_ELEMENTS
    names = [name for name, shape, _ in whosmat(io.BytesIO(data)) if np.prod(shape) <= most]
    found = loadmat(io.BytesIO(data), variable_names=[*names, "names"])
    return {name: value for name, value in found.items() if not name.startswith("__")}


def _of_arrays(form: str, read: Callable[[bytes], Mapping[str, np.ndarray]], data: bytes) -> Lines:
    """Variables with a row for each element become columns, and the rest become titles."""
    titles, columns = [], dict[str, Sequence[object]]()
    try:
        arrays = dict(read(data))
        # An export's positions are in wavelengths, whatever frequency it gives.
        if arrays.keys() >= {"positions", "weights"} and arrays.keys() <= _OF_EXPORTS:
            arrays["unit"] = np.array("wavelengths")
        for name in [name for name in arrays if name.lower().removesuffix("s") in _VECTORS]:
            axes = np.array(arrays.pop(name), float, ndmin=2).T.tolist()
            start = _VECTORS[name.lower().removesuffix("s")]
            columns |= zip([start + axis for axis in "xyz"[: len(axes)]], axes, strict=True)
        if "weights" in arrays:
            (weights,) = np.array(np.squeeze(arrays.pop("weights")), complex, ndmin=2)
            columns |= {"re": weights.real.tolist(), "im": weights.imag.tolist()}
        count = max(map(len, columns.values()), default=0)
        if count and "names" in arrays:
            columns = {"name": np.ravel(arrays.pop("names")).tolist()} | columns
        for name, value in arrays.items():
            if own := _columns_of(name, np.squeeze(value), count):
                columns |= {f"{key} again" if key in columns else key: own[key] for key in own}
            else:
                titles.append([f"{name}: {_in_words(np.asarray(value))}"])
        rows = list(zip(*columns.values(), strict=True))
    # Each library has its own exceptions for a damaged file.
    except Exception as error:
        raise InputError(f"cannot be read as {form}: {error}.") from None
    if not rows:
        raise InputError("holds no variable named positions or weights.")
    return [*titles, list(columns), *rows]


def _columns_of(name: str, value: np.ndarray, count: int) -> dict[str, Sequence[object]]:
    fits = value.shape[:1] == (count,) and 0 < value.size <= _MOST_PER_ELEMENT * count
    if not fits or value.dtype.kind in "OV":
        return {}
    parts = value.reshape(count, -1).T.tolist()
    return {name if len(parts) == 1 else f"{name}{k}": own for k, own in enumerate(parts, 1)}


def _in_words(value: np.ndarray) -> str:
    if value.size != 1 or value.dtype.kind in "OV":
        return "an array"
    return " ".join(str(value.astype(str).item()).split())


_BINARY = {
    "NumPy's arrays": (lambda data: data[:2] == b"PK" and b".npy" in data[:200], _npz),
    "MATLAB's arrays": (lambda data: data.startswith(b"MATLAB "), _mat),
}
ACOULAR = "Acoular's XML"
_TEXTUAL = {
    ACOULAR: (r"\A\s*<[?!\w]", _acoular),
    NEC_CARDS: (r"(?im)^ *EX[ ,\t]+\d[ ,\t]+\d+[ ,\t]+\d+[ ,\t]+\d+[ ,\t]", _nec_cards),
}
