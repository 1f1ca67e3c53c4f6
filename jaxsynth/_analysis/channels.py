"""A design as it is built: what each channel is set to, and the paths from channels to ports."""

from typing import NamedTuple

import numpy as np

from jaxsynth._analysis.verify import Verdict
from jaxsynth._problem.networks import TwoLayers, layers_of


class Channels(NamedTuple):
    """A port's weight is the sum, over its rows of `network`, of a path times its channel."""

    values: np.ndarray
    """Shape (masks, channels)."""
    network: dict[str, np.ndarray]
    """The columns "mask", "element", "channel" and "path"."""


def channels_of(verdict: Verdict) -> Channels | None:
    """None if every port has a setting to itself."""
    problem, feeds = verdict.problem, verdict.problem.feeds
    count, limits, subarray = len(problem.array), problem.excitation, feeds.subarrays
    settings, ports = verdict.weights.reshape(-1, count), verdict.at_ports.reshape(-1, count)
    if limits.matrix is not None:
        matrix = limits.matrix * ~np.isin(np.arange(count), limits.failed)[:, None]
        paths = problem.paths.reshape(-1, count, 1) * matrix
        solved = [np.linalg.lstsq(path, row)[0] for path, row in zip(paths, ports, strict=True)]
        return _named(np.array(solved), *np.nonzero(paths), paths[paths != 0])
    if subarray.max() + 1 == count and "weights" not in feeds.shares:
        return None
    if isinstance(network := feeds.network, TwoLayers):
        first, second = layers_of(network, verdict.weights)
        is_second = "subarrays" in feeds.shares
        own = second[network.second_of] if is_second else first[network.first_of]
        settings = own.reshape(-1, count)
    values = np.zeros((len(settings), subarray.max() + 1), complex)
    shared = abs(settings) if limits.has_free_phases else settings
    for channels, row in zip(values, shared, strict=True):
        channels[subarray[row != 0]] = row[row != 0]
    paths = np.divide(ports, values[:, subarray], out=0 * ports, where=values[:, subarray] != 0)
    mask, element = np.indices(ports.shape).reshape(2, -1)
    return _named(values, mask, element, subarray[element], paths.ravel())


def _named(values: np.ndarray, *columns: np.ndarray) -> Channels:
    return Channels(values, dict(zip(("mask", "element", "channel", "path"), columns, strict=True)))
