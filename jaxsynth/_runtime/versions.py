"""The versions of what is installed."""

from functools import cache
from importlib import metadata

# Their code or their numbers end up inside an executable, and so in a result.
NUMERICAL_LIBRARIES = ("jax", "jaxlib", "optax", "numpy", "scipy")


@cache
def version_of(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "unknown"
