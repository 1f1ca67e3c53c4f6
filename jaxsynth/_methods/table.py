"""Every method, by the name that a spec gives it."""

from jaxsynth._methods.method import Method
from jaxsynth._runtime.tables import Listed

_PLACES = {
    "auto": "auto.strategy:METHOD",
    "projections": "projections.method:METHOD",
    "gradient": "gradient:METHOD",
    "positions": "positions.method:METHOD",
    "thinning": "thinning.method:METHOD",
    "tiling": "tiling.method:METHOD",
    "orchard": "orchard.method:METHOD",
    "eigenfilter": "eigenfilter.method:METHOD",
    "topography": "topography:METHOD",
    "transformation": "transformation.method:METHOD",
    "bayliss": "tapers.method:BAYLISS",
    "zolotarev": "tapers.method:ZOLOTAREV",
    "dolph_chebyshev": "tapers.method:DOLPH_CHEBYSHEV",
    "taylor": "tapers.method:TAYLOR",
    "villeneuve": "tapers.method:VILLENEUVE",
    "woodward_lawson": "woodward_lawson:WOODWARD_LAWSON",
    "fourier_series": "woodward_lawson:FOURIER_SERIES",
    "max_directivity": "max_directivity:METHOD",
}
METHODS: Listed[Method] = Listed(__package__, _PLACES)
