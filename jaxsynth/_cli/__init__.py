"""The command line. JAX is imported only by the commands that compute."""

import atexit
import gc
import os
import signal
import sys
import warnings

from jaxsynth._cli.commands import app
from jaxsynth._runtime.errors import InputError

# Python's own threshold, 700, has it search all that imports and tracing make, again and again.
# This is more than the imports make, and a sweep's garbage then stays under about 0.2 GB.
_OBJECTS_BETWEEN_COLLECTIONS = 400_000
# The status with which Typer answers Ctrl-C.
_ABORTED = 130


def main() -> None:
    """The process is ours, so it may be tuned as a library may not tune its host's."""
    # NumPy's and SciPy's thread pools spin against XLA's and each other's.
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    # Nothing is gained by collecting on the way out, and it takes a fifth of a second.
    atexit.register(gc.freeze)
    warnings.formatwarning = lambda message, *_, **__: f"warning: {message}\n"
    try:
        app(prog_name="jaxsynth")
    except SystemExit as end:
        if end.code == _ABORTED:
            print("Aborted.", file=sys.stderr)
        # All is written, and Python would wait for a search that was left in a compiled call.
        searches = getattr(sys.modules.get("jaxsynth._runtime.interrupts"), "left_running", ())
        if any(not search.done() for search in searches):
            sys.stdout.flush()
            os._exit(int(end.code or 0))
        raise
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
