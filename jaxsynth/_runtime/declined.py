"""Warnings from the plain functions, which a method turns into notes."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from jaxsynth._runtime.errors import warn_user

_declined: ContextVar[dict[str, str] | None] = ContextVar("declined", default=None)


def note(name: str, reason: str) -> str:
    return f"{name} was not used: {reason}."


def warn(message: str) -> None:
    """Warn, unless a method is the caller."""
    if _declined.get() is None:
        warn_user(message)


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
