"""The command line. JAX is imported only by the commands that compute."""

import sys

from jaxsynth._cli.commands import app
from jaxsynth._errors import InputError


def main() -> None:
    try:
        app(prog_name="jaxsynth")
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
