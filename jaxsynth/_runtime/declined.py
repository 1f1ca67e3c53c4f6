"""Warnings from the plain functions, which a method turns into notes."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_declined: ContextVar[dict[str, str] | None] = ContextVar("declined", default=None)
# A context manager that decorates a function leaves a frame of its own.
_OWN_FRAMES = "jaxsynth._", "contextlib"


def note(name: str, reason: str) -> str:
    return f"{name} was not used: {reason}."


def warn(message: str) -> None:
    """Warn at the user's own line, unless a method is the caller."""
    if _declined.get() is not None:
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith(_OWN_FRAMES):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def decline(name: str, reason: str) -> None:
    """Say that a plain function did not use an argument."""
    if (reasons := _declined.get()) is not None:
        reasons[name] = reason
    warn(note(name, reason))


@contextmanager
def quietly() -> Iterator[dict[str, str]]:
    """Call plain functions with no warnings, and gather the reason for each declined argument."""
    reasons: dict[str, str] = {}
    token = _declined.set(reasons)
    try:
        yield reasons
    finally:
        _declined.reset(token)
