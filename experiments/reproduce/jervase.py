"""Jervase and Zabalawi (1998)"""

from reproduce import Rows, figure, solved

_COEFFICIENTS = {
    "1a": "-0.065, -0.142, 0.157",
    "1b": "-0.138, -0.085, 0.136",
    "1c": "-0.195, -0.009, 0.072",
    "2a": "0.800, 0.484, 0.184",
    "2b": "0.936, 0.667, 0.171",
    "3": "0.812, 0.507, 0.196",
    "4a": "0.800, 0.489, 0.197",
    "4b": "0.941, 0.539, 0.223",
}
_SIDELOBES = {"2a": "-28", "2b": "-16", "3": "-23", "4a": "-32", "4b": "-19"}


def rows() -> Rows:
    for table, published in _COEFFICIENTS.items():
        design = solved(name := f"jervase-table{table}")
        half = design.weights.real[len(design.weights) // 2 :]
        ours = ", ".join(f"{a:.3f}" for a in half[1:4] / half[0])
        if table in _SIDELOBES:
            published, ours = (
                f"{published}; {_SIDELOBES[table]} dB",
                f"{ours}; {figure(design, 'sidelobe_db', 1)} dB",
            )
        yield f"`{name}`", "a₁ to a₃" + "; sidelobes" * (table in _SIDELOBES), published, ours
