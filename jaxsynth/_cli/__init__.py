"""The command line. JAX is imported only by the commands that compute."""

import sys
import warnings

from jaxsynth._cli.commands import app
from jaxsynth._runtime.errors import InputError


def main() -> None:
    warnings.formatwarning = lambda message, *_, **__: f"warning: {message}\n"
    try:
        app(prog_name="jaxsynth")
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
