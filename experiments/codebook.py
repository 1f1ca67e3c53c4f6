"""A beam of a large table against a compiled solve of its own, and the table's memory.

python experiments/codebook.py [beams a side]
"""

import resource
import sys
import time
from pathlib import Path

import numpy as np

import jaxsynth as js

SPEC = Path(__file__).parents[1] / "configs" / "codebook-121.toml"


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def table(side: int) -> tuple[js.Codebook, float]:
    axis, began = {"start": -0.5, "stop": 0.5, "count": side}, time.perf_counter()
    return js.codebook(js.load_spec(SPEC), at={"u": axis, "v": axis}), time.perf_counter() - began


def alone(at: np.ndarray) -> tuple[js.Design, float]:
    """The second of two calls, so that nothing is compiled."""
    spec = js.load_spec(SPEC, set={"mask.beam.at": at.tolist()})
    js.synthesize(spec)
    began = time.perf_counter()
    return js.synthesize(spec), time.perf_counter() - began


def main(side: int = 32) -> None:
    first = table(8)[1]
    small = peak_megabytes()
    book, seconds = table(side)
    count = len(book.at)
    print(f"64 beams, with compiling: {first:.0f} s, {small:.0f} MB")
    print(f"{count} beams, {book.met.sum()} met: {seconds:.0f} s, {peak_megabytes():.0f} MB")
    numbers = np.random.default_rng(0).choice(count, 4, replace=False)
    designs, times = zip(*(alone(book.at[number]) for number in numbers), strict=True)
    own = [design.report.figures["directivity_dbi"] for design in designs]
    lost = np.mean(own - book.figures["directivity_dbi"][numbers])
    print(f"A beam: {seconds / count:.3f} s in the table, and {np.median(times):.2f} s alone")
    print(f"Ratio {np.median(times) * count / seconds:.1f}, for {lost:.2f} dB less directivity")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
