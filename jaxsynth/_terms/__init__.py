"""The solvers' limits and objectives, one to a file. A new file is found by itself."""

import importlib
import pkgutil
from functools import cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from jaxsynth._sampling.term import RegionLimit, Term


@cache
def kinds() -> "dict[str, type[Term]]":
    """Each file's `TERM`, under the file's name."""
    names = (module.name for module in pkgutil.iter_modules(__path__))
    modules = {name: importlib.import_module(f"{__name__}.{name}") for name in names}
    return {name: module.TERM for name, module in modules.items() if hasattr(module, "TERM")}


def region_limits() -> "dict[str, type[RegionLimit]]":
    """Those that a sidelobe region may state, under their keys."""
    from jaxsynth._sampling.term import RegionLimit

    return {kind.key: kind for kind in kinds().values() if issubclass(kind, RegionLimit)}
