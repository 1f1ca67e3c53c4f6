"""1001 x 1001 excitations by the Chebyshev recurrence, beside repeated convolution in SciPy."""

import resource
import time

import numpy as np
from scipy.signal import convolve

import jaxsynth as js


def by_convolution(prototype: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """The same recurrence on the weights. SciPy picks direct or FFT convolution."""
    half, reach = prototype[len(prototype) // 2 :], len(taps) // 2
    before, now = np.ones((1, 1)), taps
    total = np.pad(half[0] * before, reach) + 2 * half[1] * now
    for weight in half[2:]:
        before, now = now, 2 * convolve(now, taps) - np.pad(before, 2 * reach)
        total = np.pad(total, reach) + 2 * weight * now
    return total


def main() -> None:
    print(
        "| Taps | Prototype | Compile (s) | jaxsynth (s) | Peak (GB) | SciPy (s) | Ratio "
        "|\n|---|---|---|---|---|---|---|"
    )
    results = []
    for order in (5, 1):
        coefficients = np.random.default_rng(0).normal(size=(4, order + 1, order + 1))
        h = js.planar.Transformation(coefficients).scaled()
        prototype, times = js.tapers.dolph_chebyshev(1000 // order + 1, -50), []
        for _ in range(4):
            began = time.perf_counter()
            ours = js.planar.transform(prototype, h)
            times.append(time.perf_counter() - began)
        results.append(
            (h, prototype, ours, times, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6)
        )
    for h, prototype, ours, (first, *later), memory in results:
        taps = js.planar.transform([0.5, 0, 0.5], h)
        began = time.perf_counter()
        theirs = by_convolution(prototype, taps)
        peer = time.perf_counter() - began
        np.testing.assert_allclose(ours, theirs, atol=1e-9 * abs(theirs).max())
        print(
            f"| {len(taps)} x {len(taps)} | {len(prototype)} | {first - min(later):.2f} | "
            f"{min(later):.2f} | {memory:.2f} | {peer:.1f} | {peer / min(later):.0f} |"
        )


if __name__ == "__main__":
    main()
