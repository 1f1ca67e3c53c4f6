"""The command line. JAX is imported only by the commands that compute."""

import atexit
import gc
import sys
import warnings

from jaxsynth._cli.commands import app
from jaxsynth._runtime.errors import InputError

# Python's own threshold, 700, has it search all that imports and tracing make, again and again.
# This is more than the imports make, and a sweep's garbage then stays under about 0.2 GB.
_OBJECTS_BETWEEN_COLLECTIONS = 400_000


def main() -> None:
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    # Nothing is gained by collecting on the way out, and it takes a fifth of a second.
    atexit.register(gc.freeze)
    warnings.formatwarning = lambda message, *_, **__: f"warning: {message}\n"
    try:
        app(prog_name="jaxsynth")
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
