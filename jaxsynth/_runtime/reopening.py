"""Input that is refused today, and that an earlier release's saved result may rest on."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from jaxsynth._runtime.errors import InputError, warn_user

is_reopening = ContextVar("is_reopening", default=False)
# The saved report's own account of how its files were read.
as_it_was_read = ContextVar("as_it_was_read", default="")


@contextmanager
def reopening(readings: str = "") -> Iterator[None]:
    """While a saved result's problem is built again."""
    tokens = is_reopening.set(True), as_it_was_read.set(readings)
    try:
        yield
    finally:
        is_reopening.reset(tokens[0])
        as_it_was_read.reset(tokens[1])


def refuse_anew(message: str, is_saved: bool = False) -> None:
    """A saved result still opens, with a warning."""
    if not (is_saved or is_reopening.get()):
        raise InputError(message)
    warn_user(f"This saved result cannot be relied on: {message}")
