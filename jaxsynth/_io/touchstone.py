"""S-parameters from a Touchstone file. scikit-rf parses it, and the result is checked here."""

import io
import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from jaxsynth._io.tables.columns import Column
from jaxsynth._io.tables.labels import matched
from jaxsynth._io.text import cut_short, fail, read_text
from jaxsynth._problem.coupling import Coupling
from jaxsynth._runtime import checks
from jaxsynth._runtime.frequency_sweep import SAME_FREQUENCY
from jaxsynth._runtime.readings import Provenance, noted, reading_log
from jaxsynth._runtime.reopening import as_it_was_read, is_reopening, refuse_anew

# Parsing takes some twenty times the file's size in memory.
MOST_MEGABYTES = 128
# Impedances that agree to this share change no reflection by more than half of it.
_SAME_IMPEDANCE = 1e-3
# Rounding and an analyser's noise lift a lossless network's gain to the first, and a calibration
# that has drifted to the second.
_PASSIVE, _DRIFTED = 1.005, 1.05
# A two-port's noise parameters take a line of this many numbers.
_NOISE_WIDTH = 5
# The option line's words may come in any order, and scikit-rf needs this one. The first of each
# kind is the default.
_OPTIONS = (("ghz", "hz", "khz", "mhz"), ("s", "y", "z", "g", "h"), ("ma", "db", "ri"))
_BY_NAME = "matched to the elements by name"
_PLAIN_LINE = re.compile(r"\s*(\[.*|(# \w+ \w \w+ r)?[-+.\deE\s]*(!.*)?)").fullmatch


def read_touchstone(
    path: str | os.PathLike[str], frequency: float | None = None, *, impedance: float | None = None
) -> Coupling:
    """Return the `Coupling` in a Touchstone file, whose ports are in element order.

    Args:
        frequency: The array's own, in hertz. A file of several frequencies needs it.
        impedance: The amplifiers', in ohms. The file is renormalised to it. By default it is the
            file's own reference, if that is one real number, and otherwise its option line's.
    """
    return coupling_for((), Path(path), frequency, impedance)


def coupling_for(
    labels: Sequence[Column], path: Path, frequency: float | None, impedance: float | None
) -> Coupling:
    """Ports that the file names as `labels` name the elements go to those elements."""
    frequency = None if frequency is None else checks.positive("frequency", frequency)
    impedance = None if impedance is None else checks.positive("impedance", impedance)
    with reading_log() as log:
        coupling = _coupling(labels, path, frequency, impedance)
    return replace(coupling, provenance=Provenance(tuple(log.values())))


def _coupling(
    labels: Sequence[Column], path: Path, frequency: float | None, impedance: float | None
) -> Coupling:
    file = _parsed(path, read_text(path, MOST_MEGABYTES).replace("−", "-"))
    references = np.broadcast_to(file.z0, file.s.shape[:2])
    # A waveguide's port has no real impedance under its cut-off.
    if not (is_usable := (file.f > 0) & (references.real > 0).all(axis=1)).any():
        fail(path, "has no frequency, or no reference impedance, above zero. Correct it")
    hertz, s, references = file.f[is_usable], file.s[is_usable], references[is_usable]
    order = _by_name(path, file.port_names or [], labels)
    how = "taken in element order" if order is None else _BY_NAME
    noted(
        path,
        f"{file.rank} port{'s' * (file.rank > 1)}, {how}",
        f"{len(hertz)} frequenc{'ies' if len(hertz) > 1 else 'y'}, {_span(hertz)}",
        f"{file.parameter.upper()}-parameters as {file.format.upper()}",
        "" if is_usable.all() else "0 Hz and ports under cut-off are left out",
        "" if file.noise is None else "its noise parameters are passed over",
    )
    own = [references[0, 0].real, np.ravel(file.resistance)[0].real]
    is_one = np.allclose(references, own[0], rtol=_SAME_IMPEDANCE)
    ohms = impedance or float(own[0] if is_one or not own[1] > 0 else own[1])
    if np.allclose(references, ohms, rtol=_SAME_IMPEDANCE):
        noted(path, f"referred to {ohms:g} ohms")
    else:
        from skrf.network import renormalize_s

        s = renormalize_s(s, references.astype(complex), ohms, waves := file.s_def or "power")
        noted(path, f"renormalised to {ohms:g} ohms, as {waves} waves")
    ratios = _ratios(path, hertz, frequency)
    gains = np.linalg.norm(s, 2, axis=(1, 2))
    if gains.max() > _PASSIVE:
        fault = (
            f"is not passive: at {_span(hertz[[gains.argmax()]])} it can return "
            f"{gains.max() ** 2:.3g} times the power put in"
        )
        noted(path, fault)
        if gains.max() > _DRIFTED:
            refuse_anew(f"{path}: {fault}. Check its option line, or export only the band in use.")
    return Coupling(s if order is None else s[:, order][:, :, order], ratios, ohms)


def _by_name(path: Path, ports: list[str], labels: Sequence[Column]) -> np.ndarray | None:
    """Each element's port, if that is not their own order. HFSS adds a mode or a terminal."""
    named = (own.cells for own in labels if not own.is_numeric)
    ours, *others = ([re.sub(r"(:1|_T1)$", "", n.strip()) for n in own] for own in (ports, *named))
    order = next((own for names in others if (own := matched(ours, names)) is not None), None)
    if order is None or (np.diff(order) == 1).all():
        return None
    if is_reopening.get() and _BY_NAME not in as_it_was_read.get():
        refuse_anew(f"{path}: names its ports in another order than the elements have.")
        return None
    return order


def _option_line(found: re.Match[str]) -> str:
    rest, chosen = [word for word in found[1].lower().split() if word != "r"], []
    for choices in _OPTIONS:
        chosen.append(next((word for word in rest if word in choices), choices[0]))
    return " ".join(["#", *chosen, "r", *([word for word in rest if word not in chosen] or ["50"])])


def _parsed(path: Path, text: str) -> Any:
    from skrf.io.touchstone import Touchstone

    text, count = re.subn(r"(?m)^[ \t]*#([^!\n]*)", _option_line, text)
    if not count:
        fail(
            path,
            "has no option line, such as '# GHz S RI R 50', so it is not Touchstone text. A pickle "
            "or other binary file is never loaded. Export it as Touchstone",
        )
    text = re.sub(r"(?is)\[begin information\].*?\[end information\]", "", text)
    stream: Any = io.StringIO(text)
    stream.name = path.name
    try:
        with np.errstate(all="ignore"):
            file = Touchstone(stream)
    # A damaged file raises whatever the parser trips on.
    except Exception as error:
        for number, line in enumerate(text.split("\n"), 1):
            if not _PLAIN_LINE(line):
                remedy = "Start a title with !, and write numbers with decimal points and spaces"
                fail(path, f"holds more than numbers or options. {remedy}", number)
        fail(
            path,
            f"cannot be read ({str(error).strip()}). It may be cut short, or have another count "
            "of ports than its suffix, as in .s4p",
        )
    lines = [own for line in text.lower().split("\n") if (own := line.partition("!")[0].strip())]
    if len({line for line in lines if line[0] == "#"}) > 1:
        fail(path, "has a second option line that differs. Keep one")
    rows = [line.split() for line in lines if line[0] not in "#["]
    if not len(file.f) or (
        text[-1] != "\n" and lines[-1] != "[end]" and cut_short([r[-1] for r in rows])
    ):
        fail(path, "is cut short. If it is whole, end it with a new line")
    if file.version == "1.0":
        _check_first_version(path, file, rows)
    else:
        _check_second_version(path, file, "\n".join(line for line in lines if line[0] == "["))
    if (np.diff(file.f) <= 0).any():
        fail(path, "its frequencies repeat or do not rise. Export one sweep, in rising order")
    if np.shape(file.z0) not in ((file.rank,), file.s.shape[:2]):
        fail(
            path,
            "its reference impedances do not fit its ports and frequencies. It may be cut short",
        )
    if file.has_hfss_port_impedances and file.parameter != "s":
        fail(path, "has Port Impedance comments, and no S-parameters. Export those")
    if not file.has_hfss_port_impedances and re.search(r"(?i)!\s*data is not renormalized", text):
        fail(path, "is not renormalised, and gives no port impedances. Export it with them")
    if not all(np.isfinite(part).all() for part in (file.s, file.f, file.z0)):
        fail(path, "holds a number that is not finite. Correct it")
    return file


def _check_first_version(path: Path, file: Any, rows: list[list[str]]) -> None:
    # scikit-rf undoes this version's normalisation rightly only for Z.
    if file.parameter not in "sz":
        fail(path, f"holds {file.parameter.upper()}-parameters in version 1. Export S-parameters")
    if file.noise is not None and file.noise.shape[1] != _NOISE_WIDTH:
        fail(path, "its frequencies do not rise. Export one sweep, in rising order")
    rows = rows if file.noise is None else rows[: -len(file.noise)]
    # Numbers come in pairs, so a line with an odd count starts a frequency.
    if sum(len(row) % 2 for row in rows) != len(file.f):
        fail(path, f"does not hold the numbers of {file.rank} ports. Correct its suffix")
    if file.format == "ma" and any(float(own) < 0 for r in rows for own in r[len(r) % 2 :: 2]):
        fail(path, "has a negative magnitude, which may be in dB. Put DB or RI in its option line")


def _check_second_version(path: Path, file: Any, keywords: str) -> None:
    if "[mixed-mode order]" in keywords:
        fail(path, "holds mixed-mode data. Export it single-ended")
    if "[end]" not in keywords or file.frequency_nb not in (None, len(file.f)):
        fail(path, "lacks its [End] or some of its frequencies, and may be cut short")
    if file.rank == 2 and file.s_flat.shape[1] == 3:
        if file.parameter != "s":
            fail(path, "holds half of a two-port's matrix, and not of S. Export it in full")
        # scikit-rf loses a triangle's coupling under the order 21_12.
        file.s = file.s_flat[:, [[0, 1], [1, 2]]]
    elif file.rank == 2 and "[two-port data order]" not in keywords:
        fail(path, "needs [Two-Port Data Order], to tell S12 from S21. Give 12_21 or 21_12")


def _span(hertz: np.ndarray) -> str:
    return " to ".join(dict.fromkeys(f"{end / 1e9:.7g}" for end in hertz[[0, -1]])) + " GHz"


def _ratios(path: Path, hertz: np.ndarray, frequency: float | None) -> np.ndarray:
    if frequency is None:
        if len(hertz) > 1:
            fail(path, f"holds {len(hertz)} frequencies, {_span(hertz)}. Give frequency, in hertz")
        noted(path, "taken as at the array's own frequency")
        return np.ones(1)
    if not hertz[0] * (1 - SAME_FREQUENCY) <= frequency <= hertz[-1] * (1 + SAME_FREQUENCY):
        fail(
            path,
            f"covers {_span(hertz)}, and frequency is {frequency:g} Hz ({frequency / 1e9:.7g} "
            "GHz). Give a frequency in hertz that it covers, or a wider sweep",
        )
    noted(path, f"the array's frequency is {frequency / 1e9:.7g} GHz")
    return hertz / frequency
