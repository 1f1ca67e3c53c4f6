"""GRASP .cut files."""

from pathlib import Path

import numpy as np

from jaxsynth._io.farfield.frequencies import said_in
from jaxsynth._io.farfield.levels import Level
from jaxsynth._io.farfield.records import (
    Reader,
    Record,
    Source,
    complex_pairs,
    from_circular,
    from_ludwig,
)
from jaxsynth._runtime.readings import noted

_BASES = {1: "theta and phi", 2: "right and left, on Ludwig's third", 3: "Ludwig's third"}
# A third component over this share of the peak, which is -40 dB, makes it a near field.
_MOST_RADIAL = 0.01
_LEVEL = Level(0.0, "the field squared is gain, as GRASP scales it, taken as realised gain")


def read_cut(path: Path) -> list[Record]:
    """One record for each set of cuts. A repeated constant angle starts another set."""
    source, at = Source(path, keep_blank=True), 0
    end = max(k for k, line in enumerate(source.lines) if line.strip())
    sets: list[dict[float, tuple[np.ndarray, ...]]] = [{}]
    texts: list[list[str]] = [[]]
    radial = peak = 0.0
    while at <= end:
        first = at
        # The text line may be blank, so it is told by its place. Some editors drop a blank one.
        at += (
            len(source.lines[at].split()) != 7
            or len("".join(source.lines[at + 1 : at + 2]).split()) == 7
        )
        start, step, count, constant, kind, sweep, components = source.row(at, 7)
        if abs(kind) not in (1, 2, 3) or sweep not in (1, 2) or components not in (2, 3):
            source.fail(
                f"has ICOMP {kind:g}, ICUT {sweep:g} and NCOMP {components:g}. Export a far "
                "field with ICOMP 1, 2 or 3",
                at,
            )
        field = complex_pairs(source.rows(at + 1, source.count(count, at), 2 * int(components)))
        radial = max(radial, abs(field[:, 2:]).max(initial=0))
        field, peak = field[:, :2], max(peak, abs(field[:, :2]).max())
        theta, phi = (start + step * np.arange(len(field)), np.full(len(field), constant))[
            :: 1 if sweep == 1 else -1
        ]
        if abs(kind) > 1:
            field = (from_circular if abs(kind) == 2 else from_ludwig)(
                field[:, 0], field[:, 1], phi
            )
        if constant in sets[-1]:
            sets.append({})
            texts.append([])
        texts[-1] += source.lines[first:at]
        sets[-1][constant] = theta, phi, field
        at += 1 + len(field)
    if sets[-1].keys() != sets[0].keys():
        source.fail("has fewer cuts in its last set than in its first. It is cut short")
    if radial > _MOST_RADIAL * peak:
        source.fail("has a third component, so it is a near field. Export the far field")
    noted(path, "GRASP cuts", "field in root gain")
    grids = (map(np.concatenate, zip(*cuts.values(), strict=True)) for cuts in sets)
    return [
        Record(theta, phi, field, basis=_BASES[int(abs(kind))], level=_LEVEL, said=said_in(text))
        for (theta, phi, field), text in zip(grids, texts, strict=True)
    ]


READER = Reader(read_cut, "cut")
