"""MSI (Planet) files: the loss along a horizontal and a vertical cut."""

import re
from pathlib import Path

import numpy as np

from jaxsynth._io.farfield.frequencies import said_in
from jaxsynth._io.farfield.levels import DIPOLE_DBI, Gain, Level
from jaxsynth._io.farfield.records import Frame, Reader, Record, Source
from jaxsynth._runtime.readings import noted

_CUT = re.compile(r"\s*(horizontal|vertical)[\s,;]+(\d+)[\s,;]*", re.I)
# The cuts meet ahead, unless they differ there by more than this many dB.
_MISMATCH_DB = 1.0
# Within this many degrees of a pole, where azimuth means ever less, the vertical cut takes over.
_POLAR_CAP = 15
Cut = tuple[np.ndarray, np.ndarray]


def read_msi(path: Path) -> list[Record]:
    source, cuts, keys, at = Source(path), dict[str, Cut](), list[str](), 0
    while at < len(source.lines):
        if match := _CUT.fullmatch(source.lines[at]):
            if match[1].lower() in cuts:
                source.fail(f"has a second {match[1]} cut. Keep one pattern to a file", at)
            count = source.count(int(match[2]), at)
            cuts[match[1].lower()] = _cut(source, at + 1, count)
            at += count
        elif cuts and re.match(r"\s*[-+.]?\d", source.lines[at]):
            source.fail("has more rows than its header gives", at)
        else:
            keys.append(source.lines[at].strip().lower())
        at += 1
    if len(cuts) < 2:
        source.fail("needs both a HORIZONTAL and a VERTICAL cut. It may be cut short")
    theta, phi = np.mgrid[0:181, 0:360].reshape(2, -1) * 1.0
    loss_db = _over_sphere(cuts["horizontal"], cuts["vertical"], -phi, theta - 90)
    noted(
        path,
        "MSI cuts of loss in dB",
        "azimuth taken as clockwise from above, and the rest of the sphere as the sum of the cuts",
    )
    field = 10 ** (-loss_db[:, None] / 20) + 0j
    said = said_in((key for key in keys if key.startswith("freq")), usual="mhz")
    level = _level([key for key in keys if re.match(r"gain(?![a-z])", key)])
    return [Record(theta, phi, field, has_phase=False, frame=Frame.UPRIGHT, level=level, said=said)]


def _level(lines: list[str]) -> Level:
    """The losses are from the GAIN, which is in dBd unless it says dBi."""
    unit = r"[\s_:=,;(\[\])]*(db(?:d|ic?)?)?[\s:=,;\])]*"
    match = re.fullmatch(rf"gain{unit}([-+]?\d*[.,]?\d+){unit}", "".join(lines))
    if not match:
        return Level(
            None, "its GAIN is not one number in dBd or dBi" if lines else "it has no GAIN"
        )
    gain, is_dbi = float(match[2].replace(",", ".")), "dbi" in match[0]
    stated = f"GAIN {gain:g} {'dBi' if is_dbi else 'dBd'}"
    return Level(gain + DIPOLE_DBI * (not is_dbi), f"{stated}, {Gain.ACCEPTED.value}")


def _cut(source: Source, at: int, count: int) -> Cut:
    for k, line in enumerate(source.lines[at : at + count], at):
        if re.fullmatch(r"\s*[-\d,]+[\s;]+[-\d,]+\s*", line) and not re.search(r",(\s|$)", line):
            source.lines[k] = line.replace(",", ".")
    angles, loss_db = source.rows(at, count, 2).T
    if np.diff(np.r_[np.sort(angles % 360), (angles % 360).min() + 360]).max() > 45:
        source.fail("has a cut that does not go all the way round", at)
    # Some tools write the gain against the peak, in place of the loss.
    return angles, -loss_db if loss_db.max() <= 0 else loss_db


def _over_sphere(
    horizontal: Cut, vertical: Cut, azimuth: np.ndarray, down: np.ndarray
) -> np.ndarray:
    """The horizontal loss, and what the vertical cut adds ahead or behind. Both cuts hold."""

    def along(cut: Cut, degrees: np.ndarray | float) -> np.ndarray:
        return np.asarray(np.interp(degrees, *cut, period=360))

    is_steered = along(horizontal, 0) > vertical[1].min() + _MISMATCH_DB
    is_steered &= horizontal[1].min() < along(horizontal, 0) - _MISMATCH_DB
    ahead = horizontal[0][horizontal[1].argmin()] if is_steered else 0.0
    front = np.clip(1 + np.cos(np.radians(azimuth - ahead)), 0, 1)
    upright = front * along(vertical, down) + (1 - front) * along(vertical, 180 - down)
    level = front * along(horizontal, ahead) + (1 - front) * along(horizontal, ahead + 180)
    fade = np.clip((90 - abs(down)) / _POLAR_CAP, 0, 1)
    least = min(horizontal[1].min(), vertical[1].min())
    return np.maximum(upright + fade * (along(horizontal, azimuth) - level), least)


def _is_msi(path: Path, start: str) -> bool:
    has_cut = any(_CUT.fullmatch(line) for line in start.splitlines())
    return has_cut or path.suffix.lower() in (".msi", ".pln")


READER = Reader(read_msi, recognises=_is_msi)
