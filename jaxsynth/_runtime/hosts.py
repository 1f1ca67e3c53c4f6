"""Hosts that share a batch, kept from waiting for each other for ever.

Every host runs the whole solve. Where their rounding differs they come to different steps, and an
exchange that one makes would never be met by another. So each says first what it is about to do,
in a message of one shape. If they disagree, they part, and each goes on alone.
"""

import hashlib
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

import jax
import numpy as np

from jaxsynth._runtime.errors import warn_user


@dataclass
class _Team:
    is_together: bool = True


_team: ContextVar[_Team | None] = ContextVar("team", default=None)
# A search that was abandoned may still speak, while its caller leaves.
_one_at_a_time = threading.Lock()


@contextmanager
def together(devices: tuple[jax.Device, ...]) -> Iterator[None]:
    """For work on these devices. A host that leaves, by an error too, tells the others."""
    team = _Team() if len({device.process_index for device in devices}) > 1 else None
    token = _team.set(team)
    try:
        yield
    finally:
        _exchanged("leave")
        _team.reset(token)
    if team and not team.is_together:
        warn_user(
            "The hosts' numbers came to differ, so each finished alone. Hosts with the same "
            "processors, cards and libraries share all of the work."
        )


def have_parted() -> bool:
    return (team := _team.get()) is not None and not team.is_together


def announce(step: str, given: object) -> None:
    """Part, unless every host is at this step with these very numbers."""
    _exchanged(step, given)


def least_among_hosts(value: float) -> float:
    return _exchanged("least", value=value)


def _exchanged(step: str, given: object = None, value: float = 0) -> float:
    if (team := _team.get()) is None:
        return value
    from jax.experimental.multihost_utils import process_allgather

    digest = hashlib.blake2b(step.encode(), digest_size=8)
    for leaf in map(np.asarray, jax.tree.leaves(given)):
        digest.update(f"{leaf.shape}".encode() + leaf.tobytes())
    message = np.frombuffer(digest.digest() + np.float32(value).tobytes(), np.uint32)
    with _one_at_a_time:
        if not team.is_together:
            return value
        messages = np.asarray(process_allgather(message))
        team.is_together = bool((messages[:, :2] == message[:2]).all())
    return float(messages[:, 2].view(np.float32).min()) if team.is_together else value
