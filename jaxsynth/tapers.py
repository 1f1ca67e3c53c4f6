"""The classical distributions. Sidelobe levels are in negative dB."""

from jaxsynth._methods.tapers.distributions import (
    bayliss,
    circular_taylor,
    dolph_chebyshev,
    fourier_series,
    max_directivity,
    separable,
    taylor,
    villeneuve,
    woodward_lawson,
    zolotarev,
)

__all__ = [
    "bayliss",
    "circular_taylor",
    "dolph_chebyshev",
    "fourier_series",
    "max_directivity",
    "separable",
    "taylor",
    "villeneuve",
    "woodward_lawson",
    "zolotarev",
]
