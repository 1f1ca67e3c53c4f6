"""Orchard, Elliott and Stern (1985)"""

from reproduce import Rows, figure, solved

_RANGES = {
    "fig4a": "4.34",
    "fig4b": "3.97 (misprint)",
    "fig4c": "5.15",
    "fig4d": "9.27",
    "fig5": "4.44",
    "fig6": "2.40 (Table 1)",
}


def rows() -> Rows:
    for name, published in _RANGES.items():
        yield (
            f"`orchard-{name}`",
            "least dynamic range",
            published,
            figure(solved(f"orchard-{name}"), "dynamic_range"),
        )
    steps = solved("orchard-fig4c").details["iterations"]
    yield "`orchard-fig4c`", "iterations", "about 10, to 0.01 dB", f"{steps}, to 1e-9 dB"
    yield (
        "`orchard-section5`",
        "least dynamic range of 2¹¹",
        "not given",
        figure(solved("orchard-section5"), "dynamic_range"),
    )
