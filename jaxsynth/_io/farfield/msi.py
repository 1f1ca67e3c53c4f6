"""MSI (Planet) files: the loss along a horizontal and a vertical cut."""

import re
from pathlib import Path

import numpy as np

from jaxsynth._io.farfield.records import Reader, Record, Source
from jaxsynth._runtime.readings import noted

_CUT = re.compile(r"\s*(horizontal|vertical)[\s,;]+(\d+)[\s,;]*", re.I)
# The cuts meet ahead, unless they differ there by more than this many dB.
_MISMATCH_DB = 1.0
# Within this many degrees of a pole, where azimuth means ever less, the vertical cut takes over.
_POLAR_CAP = 15
Cut = tuple[np.ndarray, np.ndarray]


def read_msi(path: Path) -> list[Record]:
    source, cuts, keys, at = Source(path), dict[str, Cut](), dict[str, str](), 0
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
            name, *value = source.lines[at].split(None, 1)
            keys[name.lower()] = "".join(value).strip()
        at += 1
    if len(cuts) < 2:
        source.fail("needs both a HORIZONTAL and a VERTICAL cut. It may be cut short")
    theta, phi = np.mgrid[0:181, 0:360].reshape(2, -1) * 1.0
    loss_db = _over_sphere(cuts["horizontal"], cuts["vertical"], -phi, theta - 90)
    noted(
        path,
        "MSI cuts of loss in dB",
        f"FREQUENCY {keys['frequency']} in its header" if "frequency" in keys else "",
        "azimuth taken as clockwise from above, and the rest of the sphere as the sum of the cuts",
    )
    field = 10 ** (-loss_db[:, None] / 20) + 0j
    return [Record(theta, phi, field, has_phase=False, is_upright=True)]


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
