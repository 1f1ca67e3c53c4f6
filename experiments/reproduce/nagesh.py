"""Nagesh and Vedavathy (1995)"""

import numpy as np

import jaxsynth as js
from reproduce import Rows, figure, solved


def rows() -> Rows:
    error = np.mean(abs(solved("nagesh-case1").weights - js.tapers.dolph_chebyshev(20, -40)) ** 2)
    yield "`nagesh-case1`", "mean-square error from Dolph-Chebyshev", "under 1e-3", f"{error:.0e}"
    for name, published in (("nagesh-case2", "-30 in 4"), ("nagesh-case3", "-40")):
        design = solved(name)
        yield (
            f"`{name}`",
            "sidelobes (dB), in increments",
            published,
            f"{figure(design, 'sidelobe_db', 1)} in {design.details['iterations']}",
        )
    for name, published in (
        ("nagesh-case4", "4; the smaller"),
        ("nagesh-case4-unweighted", "10; the larger"),
    ):
        design = solved(name)
        yield (
            f"`{name}`",
            "increments; dynamic range",
            published,
            f"{design.details['iterations']}; {figure(design, 'dynamic_range', 1)}",
        )
