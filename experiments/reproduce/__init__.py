"""One module for each part of the published-against-ours table."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jaxsynth as js

CONFIGS = Path(__file__).parents[2] / "configs"
Rows = Iterator[tuple[str, str, str, str]]


def spec(name: str, **overrides: Any) -> js.Spec:
    """A bundled spec. A double underscore in a keyword stands for a dot in the key."""
    return js.load_spec(
        CONFIGS / f"{name}.toml", set={k.replace("__", "."): v for k, v in overrides.items()}
    )


def solved(name: str, **overrides: Any) -> js.Design:
    return js.synthesize(spec(name, **overrides))


def figure(design: js.Design, name: str, digits: int = 2) -> str:
    """A figure, marked if its design misses the mask."""
    miss = -min(margin.margin_db for margin in design.report.margins)
    return f"{design.report.figures[name]:.{digits}f}" + (
        "" if design.met else f" (misses its mask by {miss:.2f} dB)"
    )
