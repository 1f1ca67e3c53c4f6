"""S-parameters from a Touchstone file. scikit-rf parses what has been checked and tidied here."""

import io
import math
import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

import numpy as np

from jaxsynth._io.text import cut_short, read_text
from jaxsynth._problem.coupling import Coupling
from jaxsynth._runtime import checks
from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.frequency_sweep import SAME_FREQUENCY
from jaxsynth._runtime.readings import Provenance, doubted, noted, reading_log

# Parsing takes some twenty times the file's size in memory.
MOST_MEGABYTES = 128
# Impedances that agree to this share change no reflection by more than half of it.
_SAME_IMPEDANCE = 1e-3
# Rounding and an analyser's noise lift a lossless network's gain this far over 1.
_PASSIVE = 1.005
# A two-port's noise parameters take a line of this many numbers.
_NOISE_WIDTH = 5
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_NUMBERS = re.compile(rf"(?:{_NUMBER}(?:\s+|$))+")
_PORT_IMPEDANCES = re.compile(
    r"^[ \t]*![ \t]*port impedance([-+.\de \t]*(?:\n[ \t]*![-+.\de \t]+$)*)$", re.M
)
# The option line's words, which come in any order. The first of each kind is the default.
_OPTIONS = (("ghz", "hz", "khz", "mhz"), ("s", "y", "z", "g", "h"), ("ma", "db", "ri"))
_KEYWORDS = (
    *("version", "number of ports", "two-port data order", "number of frequencies", "reference"),
    *("number of noise frequencies", "matrix format", "network data", "noise data", "end"),
)


class _Parts(NamedTuple):
    options: list[str]
    keywords: dict[str, str]
    rows: list[tuple[int, list[str]]]


def read_touchstone(
    path: str | os.PathLike[str], frequency: float | None = None, *, impedance: float | None = None
) -> Coupling:
    """Return the `Coupling` in a Touchstone file, whose ports are in element order.

    Args:
        frequency: The array's own, in hertz. A file of several frequencies needs it.
        impedance: The amplifiers', in ohms. A file with another reference is refused.
    """
    frequency = None if frequency is None else checks.positive("frequency", frequency)
    impedance = None if impedance is None else checks.positive("impedance", impedance)
    with reading_log() as log:
        coupling = _coupling(Path(path), frequency, impedance)
    return replace(coupling, provenance=Provenance(tuple(log.values())))


def _fail(path: Path, message: str, line: int | None = None) -> NoReturn:
    raise InputError(f"{path}{f', line {line}' if line else ''}: {message}.")


def _coupling(path: Path, frequency: float | None, impedance: float | None) -> Coupling:
    text = read_text(path, MOST_MEGABYTES).lower().replace("−", "-")
    parts = _parts(path, text)
    options, references = _options(path, parts)
    ports, records = _records(path, parts)
    last = [cells[-1] for _, cells in parts.rows]
    if "end" not in parts.keywords and text.endswith(last[-1]) and cut_short(last):
        _fail(path, "is cut short in its last number. If it is whole, end it with a new line")
    ohms = _reference(path, text, references, ports, options[1])
    if impedance is not None and abs(impedance / ohms - 1) > _SAME_IMPEDANCE:
        _fail(
            path,
            f"is referred to {ohms:g} ohms, and impedance is {impedance:g}. Export it "
            f"renormalised to {impedance:g} ohms",
        )
    hertz, s = _parsed(path, parts.keywords, options, ports, ohms, records)
    noted(
        path,
        f"{ports} port{'s' * (ports > 1)}, taken in element order",
        f"{len(hertz)} frequenc{'ies' if len(hertz) > 1 else 'y'}, {_span(hertz)}",
        f"{options[1].upper()}-parameters as {options[2].upper()}",
        f"referred to {ohms:g} ohms",
    )
    if len(hertz) > 1 and hertz[0] == 0:
        noted(path, "0 Hz is left out")
        hertz, s = hertz[1:], s[1:]
    ratios = _ratios(path, hertz, frequency)
    gains = np.linalg.norm(s, 2, axis=(1, 2))
    if gains.max() > _PASSIVE:
        doubted(
            path,
            f"is not passive: at {_span(hertz[[gains.argmax()]])} it can return "
            f"{gains.max() ** 2:.3g} times the power put in. Check its option line and its source",
        )
    return Coupling(s, ratios, ohms)


def _parts(path: Path, text: str) -> _Parts:
    if not re.search(r"^\s*#", text, re.M):
        _fail(
            path,
            "has no option line, such as '# GHz S RI R 50', so it is not Touchstone text. A pickle "
            "or other binary file is never loaded. Export it as Touchstone",
        )
    parts, section = _Parts([], {}, []), ""
    for number, whole in enumerate(text.split("\n"), 1):
        line = whole.partition("!")[0].strip()
        if keyword := re.fullmatch(r"\[(.*?)\]\s*(.*)", line):
            name = " ".join(keyword[1].split())
            if section == "begin information" and name != "end information":
                continue
            if name == "mixed-mode order":
                _fail(path, "holds mixed-mode data. Export it single-ended", number)
            if name not in (*_KEYWORDS, "begin information", "end information"):
                _fail(path, f"the keyword [{name}] is not known. Export plain S-parameters", number)
            section, parts.keywords[name] = name, keyword[2]
        elif not line or section in ("begin information", "noise data"):
            continue
        elif line.startswith("#"):
            if parts.options and parts.options != line[1:].split():
                _fail(path, "has a second option line that differs. Keep one", number)
            parts.options[:] = line[1:].split()
        elif not _NUMBERS.fullmatch(line):
            _fail(
                path,
                f"{line[:40]!r} is not a row of numbers. The file may be cut short. Part numbers "
                "with spaces, use decimal points, and start a comment with '!'",
                number,
            )
        elif section == "reference":
            parts.keywords[section] += f" {line}"
        else:
            parts.rows.append((number, line.split()))
    if not parts.rows:
        _fail(path, "holds no data, and may be cut short. Export it again")
    if parts.keywords and not re.fullmatch(r"2(\.[01])?", parts.keywords.get("version", "")):
        _fail(path, "has keywords, and no [Version] 2.0 or 2.1. Export it as one of those, or 1")
    return parts


def _options(path: Path, parts: _Parts) -> tuple[list[str], list[str]]:
    """The frequency's unit, the parameter and the format, and the reference impedances."""
    options, rest = [], [word for word in parts.options if word != "r"]
    for choices in _OPTIONS:
        options.append(next((word for word in rest if word in choices), choices[0]))
        if options[-1] in rest:
            rest.remove(options[-1])
        else:
            noted(path, f"{choices[0].upper()} is assumed, as the option line does not say")
    if odd := [word for word in rest if not re.match(r"\(?[-+.]?\d", word)]:
        _fail(path, f"its option line has {odd[0]!r}. Write one such as '# GHz S RI R 50'")
    # scikit-rf undoes version 1's normalisation rightly only for Z.
    if options[1] not in ("szy" if parts.keywords else "sz"):
        _fail(
            path,
            f"holds {options[1].upper()}-parameters, which are not read from a file of version "
            f"{parts.keywords.get('version', 1)}. Export S-parameters",
        )
    if not (references := parts.keywords.get("reference", "").split() or rest):
        noted(path, "50 ohms is assumed, as the option line does not say")
    return options, references or ["50"]


def _records(path: Path, parts: _Parts) -> tuple[int, list[list[str]]]:
    """The count of ports, and each frequency followed by its numbers."""
    keywords, suffix = parts.keywords, re.fullmatch(r"\.[syzgh](\d{1,6})p", path.suffix.lower())
    said = keywords.get("number of ports", suffix[1] if suffix else "")
    if not re.fullmatch(r"0*[1-9]\d{0,5}", said):
        _fail(path, "does not say how many ports it has. End its name in .s<ports>p, as in .s4p")
    ports, form = int(said), keywords.get("matrix format", "full")
    if suffix and int(suffix[1]) != ports:
        _fail(path, f"states {ports} ports, and its suffix says {suffix[1]}. Name it .s{ports}p")
    if form not in ("full", "upper", "lower"):
        _fail(path, f"[Matrix Format] is {form!r}. Give Full, Upper or Lower")
    size = 1 + (2 * ports**2 if form == "full" else ports * (ports + 1))
    records: list[list[str]] = []
    rows = parts.rows
    if ports == 2 and not keywords and len(rows[0][1]) == size:
        while len(rows[-1][1]) == _NOISE_WIDTH and _starts_noise(parts.rows, size):
            noted(path, "its noise parameters are passed over")
            rows = rows[:-1]
    for _, cells in rows:
        # In version 1 numbers come in pairs, so a line with an odd count starts a frequency.
        is_new = not records or (len(records[-1]) >= size if keywords else len(cells) % 2)
        if is_new:
            records.append([])
        records[-1] += cells
    sizes = [len(record) for record in records]
    if set(sizes) != {size}:
        fits = math.isqrt(sizes[0] // 2)
        if not keywords and fits and set(sizes) == {1 + 2 * fits**2}:
            _fail(
                path,
                f"holds the numbers of {fits} ports, and its suffix says {ports}. Name it "
                f".s{fits}p, unless it is cut short",
            )
        odd = next(record for record in records if len(record) != size)
        _fail(
            path,
            f"has {len(odd) - 1} numbers at the frequency {odd[0]}, where {ports} ports need "
            f"{size - 1}. It is cut short, or has another count of ports. Export it again",
        )
    stated = keywords.get("number of frequencies", f"{len(records)}").lstrip("0")
    if stated != f"{len(records)}":
        _fail(path, f"states {stated} frequencies and holds {len(records)}. It may be cut short")
    if keywords and "end" not in keywords:
        _fail(path, "has no [End], and may be cut short. If it is whole, add that line")
    return ports, records


def _starts_noise(rows: list[tuple[int, list[str]]], size: int) -> bool:
    """Whether the frequency steps back where the whole rows end, as it does for noise."""
    first = next(k for k, (_, cells) in enumerate(rows) if len(cells) != size)
    return float(rows[first][1][0]) <= float(rows[first - 1][1][0])


def _reference(path: Path, text: str, references: list[str], ports: int, parameter: str) -> float:
    """The one real impedance of all ports. HFSS's comments beat the option line."""
    blocks = [re.findall(_NUMBER, block) for block in _PORT_IMPEDANCES.findall(text)]
    blocks = [block for block in blocks if block]
    remedy = "Export it renormalised to one real impedance, that of the amplifiers"
    try:
        stated = np.array([[complex(word) for word in references]])
    except ValueError:
        _fail(path, f"its reference impedance {' '.join(references)!r} is not a number. {remedy}")
    if stated.size not in (1, ports):
        _fail(path, f"has {stated.size} reference impedances for {ports} ports. {remedy}")
    if {len(block) for block in blocks} - {2 * ports, 2 * ports**2}:
        _fail(path, f"its Port Impedance comments do not fit {ports} ports. It may be cut short")
    if not blocks and re.search(r"!\s*data is not renormalized", text):
        _fail(path, f"is not renormalised, and gives no port impedances. {remedy}")
    values = stated
    if blocks and parameter == "s":
        pairs = (np.array(block, float).view(complex) for block in blocks)
        values = np.array([z[:: ports + 1] if len(z) > ports else z for z in pairs])
    ohms = float(values[0, 0].real)
    if not np.isfinite(values).all() or values.real.min() <= 0:
        _fail(path, f"has a reference impedance that is not above zero. {remedy}")
    for fault, gaps in (
        ("are complex", values.imag),
        ("differ between ports", values - values[:, :1]),
        ("differ between frequencies", values - ohms),
    ):
        if abs(gaps).max() > _SAME_IMPEDANCE * ohms:
            odd = values.flat[abs(gaps).argmax()]
            shown = f"{odd:g}" if odd.imag else f"{ohms:g} and {odd.real:g}"
            _fail(path, f"its reference impedances {fault}, as in {shown} ohms. {remedy}")
    if abs(stated - ohms).max() > _SAME_IMPEDANCE * ohms:
        doubted(path, f"its Port Impedance of {ohms:g} ohms is taken, and not its option line's")
    return ohms


def _parsed(
    path: Path,
    keywords: dict[str, str],
    options: list[str],
    ports: int,
    ohms: float,
    records: list[list[str]],
) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies in hertz, and S at each."""
    from skrf.io.touchstone import Touchstone

    if (np.diff([float(record[0]) for record in records]) <= 0).any():
        _fail(path, "its frequencies repeat or do not rise. Export one sweep, in rising order")
    lines = [f"# {' '.join(options)} r {ohms!r}"]
    if keywords:
        form = keywords.get("matrix format", "full")
        # A triangle has no order, and scikit-rf loses its coupling under 21_12.
        order = keywords.get("two-port data order") if (ports, form) == (2, "full") else "12_21"
        if order not in ("12_21", "21_12"):
            _fail(path, "needs [Two-Port Data Order], to tell S12 from S21. Give 12_21 or 21_12")
        lines = ["[Version] 2.0", *lines, f"[Two-Port Data Order] {order}"]
        lines += [f"[Matrix Format] {form}", "[Network Data]"]
    stream: Any = io.StringIO("\n".join([*lines, *map(" ".join, records), ""]))
    stream.name = f"ports.s{ports}p"
    try:
        with np.errstate(all="ignore"):
            hertz, s = Touchstone(stream).get_sparameter_arrays()
    except ValueError as error:
        _fail(path, f"cannot be turned into S-parameters ({error}). Export those")
    if not (np.isfinite(s).all() and np.isfinite(hertz).all() and hertz[0] >= 0 < hertz[-1]):
        _fail(path, "holds a number that is not finite, or no frequency above zero. Correct it")
    return hertz, s


def _span(hertz: np.ndarray) -> str:
    return " to ".join(dict.fromkeys(f"{end / 1e9:.7g}" for end in hertz[[0, -1]])) + " GHz"


def _ratios(path: Path, hertz: np.ndarray, frequency: float | None) -> np.ndarray:
    if frequency is None:
        if len(hertz) > 1:
            _fail(path, f"holds {len(hertz)} frequencies, {_span(hertz)}. Give frequency, in hertz")
        noted(path, "taken as at the array's own frequency")
        return np.ones(1)
    if not hertz[0] * (1 - SAME_FREQUENCY) <= frequency <= hertz[-1] * (1 + SAME_FREQUENCY):
        _fail(
            path,
            f"covers {_span(hertz)}, and frequency is {frequency:g} Hz ({frequency / 1e9:.7g} "
            "GHz). Give a frequency in hertz that it covers, or a wider sweep",
        )
    noted(path, f"the array's frequency is {frequency / 1e9:.7g} GHz")
    return hertz / frequency
