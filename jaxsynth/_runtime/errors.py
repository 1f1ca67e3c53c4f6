"""The one error that bad input raises, and the one way to warn."""

import difflib
import inspect
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager

# A context manager that decorates a function leaves a frame of its own.
_OWN_FRAMES = "jaxsynth._", "contextlib"


class InputError(ValueError):
    """Bad input. The message says where, what, and what to do."""


@contextmanager
def located(prefix: str) -> Iterator[None]:
    """Put `prefix`, a file name or the path of a key, before any error raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{prefix}{error}") from None


def warn_user(message: str) -> None:
    """Warn at the user's own line, however deep the caller is."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith(_OWN_FRAMES):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def suggestion(word: str, choices: Collection[str]) -> str:
    spelt = {choice.lower(): choice for choice in choices}
    close = difflib.get_close_matches(word.lower(), spelt, n=1)
    return f"Did you mean {spelt[close[0]]!r}?" if close else f"Choose from: {', '.join(choices)}."
