"""Large imports, without the time that the garbage collector would add to them."""

import gc
import sys
from importlib import import_module
from types import ModuleType

# Python 3.12 freezes a few hundred objects of its own. A program's `gc.freeze` takes thousands.
_FROZEN_BY_PYTHON = 1000


def imported(name: str) -> ModuleType:
    """Imports make little garbage, and searching what they keep takes an eighth of their time.

    A program that has switched the collector off, or frozen its objects, is left as it is.
    """
    if name in sys.modules or not gc.isenabled() or gc.get_freeze_count() > _FROZEN_BY_PYTHON:
        return import_module(name)
    gc.disable()
    try:
        return import_module(name)
    finally:
        # The pair moves every object to the oldest generation, unsearched.
        gc.freeze()
        gc.unfreeze()
        gc.enable()
