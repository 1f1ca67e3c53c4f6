"""The one error that bad input raises."""

import difflib
from collections.abc import Collection, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Bad input. The message says where, what, and what to do."""


@contextmanager
def located(prefix: str) -> Iterator[None]:
    """Put `prefix`, a file name or the path of a key, before any error raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{prefix}{error}") from None


def suggestion(word: str, choices: Collection[str]) -> str:
    spelt = {choice.lower(): choice for choice in choices}
    close = difflib.get_close_matches(word.lower(), spelt, n=1)
    return f"Did you mean {spelt[close[0]]!r}?" if close else f"Choose from: {', '.join(choices)}."
