"""Sparse and thinned arrays"""

from reproduce import Rows, figure, solved

RECORDS = {
    "sparse-78": "-25.66 (ArtOreh, High-Precision-Sparse-Array-Synthesis)",
    "sparse-1000": "-31.12 (the same)",
    "sparse-disc-100": "-28.97 (ArtOreh, High-Precision-Sparse-Array-Synthesis-planar)",
    "thinned-200": "-22.1 (Haupt 1994), and -23.1 by a tabu search on a symmetric line",
    "thinned-disc-790": "-26.5 (Keizer 2008)",
}


def rows() -> Rows:
    for name, record in RECORDS.items():
        yield f"`{name}`", "sidelobes (dB)", record, figure(solved(name), "sidelobe_db")
