"""GRASP .cut files."""

from pathlib import Path

import numpy as np

from jaxsynth._io.farfield.records import (
    Reader,
    Record,
    Source,
    complex_pairs,
    from_circular,
    from_ludwig,
)


def read_cut(path: Path) -> list[Record]:
    """One record for each set of cuts. A repeated constant angle starts another set."""
    source, at = Source(path, keep_blank=True), 0
    end = max(k for k, line in enumerate(source.lines) if line.strip())
    sets: list[dict[float, tuple[np.ndarray, ...]]] = [{}]
    while at <= end:
        # The text line may be blank, so it is told by its place. Some editors drop a blank one.
        at += (
            len(source.lines[at].split()) != 7
            or len("".join(source.lines[at + 1 : at + 2]).split()) == 7
        )
        start, step, count, constant, kind, sweep, components = source.row(at, 7)
        if abs(kind) not in (1, 2, 3) or sweep not in (1, 2) or components != 2:
            source.fail(
                f"has ICOMP {kind:g}, ICUT {sweep:g} and NCOMP {components:g}. Export a far "
                "field with ICOMP 1, 2 or 3",
                at,
            )
        field = complex_pairs(source.rows(at + 1, source.count(count, at), 4))
        theta, phi = (start + step * np.arange(len(field)), np.full(len(field), constant))[
            :: 1 if sweep == 1 else -1
        ]
        if abs(kind) > 1:
            field = (from_circular if abs(kind) == 2 else from_ludwig)(
                field[:, 0], field[:, 1], phi
            )
        if constant in sets[-1]:
            sets.append({})
        sets[-1][constant] = theta, phi, field
        at += 1 + len(field)
    if sets[-1].keys() != sets[0].keys():
        source.fail("has fewer cuts in its last set than in its first. It is cut short")
    return [Record(*map(np.concatenate, zip(*cuts.values(), strict=True))) for cuts in sets]  # type: ignore[arg-type]


READER = Reader(read_cut, "cut")
