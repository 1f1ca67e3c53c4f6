"""NEC-2's EX cards."""

import re

from jaxsynth._io.exports.writer import Exported, Writer
from jaxsynth._runtime.errors import InputError


def _nec(design: Exported) -> bytes:
    ports = [re.fullmatch(r"(\d+):(\d+)", name) for name in design.names or [""]]
    if not all(ports):
        raise InputError(
            "format 'nec' needs each element's tag and segment. Take the patterns from a NEC "
            "run, or give segment."
        )
    cards = (
        f"EX 0 {port[1]} {port[2]} 0 {w.real:.9E} {w.imag:.9E}\n"
        for port, w in zip(ports, design.weights, strict=True)
        if port and w
    )
    # NEC reads a source of zero volts as one volt, so an element that is off gets no card.
    return "".join(cards).encode()


WRITER = Writer(".nec", _nec)
