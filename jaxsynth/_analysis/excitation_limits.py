"""Figures of the weights themselves, and the check of the excitation limits."""

import numpy as np

from jaxsynth._geometry.lattice import mirror_images, neighbours
from jaxsynth._problem.excitation import Excitation
from jaxsynth._problem.networks import nearest_of
from jaxsynth._problem.problem import Problem

# Weights that were rounded in a file may miss a limit by this fraction, or this many radians.
_SLACK = 1e-4
# They may be off a step by this many degrees or dB, but never by more than this share of a step.
_OFF_STEP, _SHARE_OF_STEP = 0.01, 0.01


def _counted(problem: Problem, weights: np.ndarray) -> np.ndarray:
    """Which elements count towards a ratio: all but those that are meant to be off."""
    allowed = problem.feasible
    may_be_off = (allowed.high[allowed.amplitude_of] == 0) | (
        problem.excitation.off_below is not None
    )
    return (weights != 0) | ~may_be_off[: len(weights)]


def _rows(problem: Problem, weights: np.ndarray) -> np.ndarray:
    """Each mask's, or the first alone if all have its amplitudes."""
    rows = problem.measured(weights).reshape(-1, len(problem.array))
    return rows if problem.feeds.amplitudes_differ else rows[:1]


def dynamic_range(problem: Problem, weights: np.ndarray) -> float:
    """Botha (2000), eq. 2.25."""
    sizes = [abs(row[_counted(problem, row)]) for row in _rows(problem, weights)]
    return max(float(size.max() / size.min()) if size.min() > 0 else np.inf for size in sizes)


def smoothness(problem: Problem, weights: np.ndarray) -> float:
    """Botha (2000), eq. 2.26."""
    pairs, rows = neighbours(problem.array.positions), _rows(problem, weights)
    ends = [row[pairs[_counted(problem, row)[pairs].all(axis=1)]] for row in rows]
    size = np.sort(abs(np.concatenate(ends)), axis=1)
    size = size[size[:, 1] > 0]
    return float((size[:, 1] / size[:, 0]).max(initial=1)) if size.all() else np.inf


def broken_limits(problem: Problem, weights: np.ndarray) -> dict[str, str]:
    """By key, a sentence for each limit that weights, whose largest is 1, or the layout break."""
    rows = weights.reshape(-1, len(problem.array))
    broken = {
        name: f"{fault}."
        for row in rows[::-1]
        for name, fault in _broken_in(problem, problem.excitation, row).items()
    }
    broken |= _unshared(problem, rows)
    if problem.count_on not in (None, on := np.count_nonzero(rows.any(axis=0))):
        broken["count"] = (
            f"solve.thinning.count is broken: {on} elements are on, against {problem.count_on}."
        )
    for view in problem.patterns.steered:
        if view.steering is not None:
            limits, steered = problem.excitation.once_steered(), rows[view.state] * view.steering
            for name, fault in _broken_in(problem, limits, steered).items():
                broken.setdefault(name, f"{fault}, {view.label}.")
    return broken | (problem.layout.broken_by(problem.array.positions) if problem.layout else {})


def _unshared(problem: Problem, rows: np.ndarray) -> dict[str, str]:
    """What the masks must have in common, and the weights with their network."""
    feeds, broken = problem.feeds, {}
    for number, (row, shares) in enumerate(zip(rows, feeds.shares, strict=True)):
        if shares == "amplitudes" and abs(abs(row) - abs(rows[0])).max() > _SLACK:
            broken["mask"] = "The masks' weights differ in amplitude, and may differ in phase only."
        turn = np.exp(1j * np.angle(np.vdot(rows[0], row)))
        if shares == "weights" and (gaps := abs(row - turn * rows[0])).max() > _SLACK:
            broken["mask"] = f"mask[{number}].shares is broken at element {gaps.argmax()}."
    if feeds.network and (gaps := abs(rows - nearest_of(feeds.network, rows))).max() > 5 * _SLACK:
        element = gaps.max(axis=0).argmax()
        broken["network"] = f"{feeds.network_key} cannot give the weight of element {element}."
    return broken


def _broken_in(problem: Problem, limits: Excitation, weights: np.ndarray) -> dict[str, str]:
    """The limits that one row of weights breaks, by their keys."""
    size, broken = abs(weights), {}
    failed = np.isin(np.arange(len(weights)), limits.failed)

    def require(name: str, holds: np.ndarray) -> None:
        holds = holds | (failed & (name != "failed"))
        if not holds.all():
            broken[name] = f"excitation.{name} is broken at element {np.argmin(holds)}"

    for name, measure in (("dynamic_range", dynamic_range), ("smoothness", smoothness)):
        limit = getattr(limits, name)
        if limit is not None and (ratio := measure(problem, weights)) > limit * (1 + _SLACK):
            broken[name] = f"excitation.{name} is broken: {ratio:.4g} against {limit:g}"
    require("failed", ~failed | (size <= _SLACK))
    leaders, tied = problem.feeds.tied, size if limits.has_free_phases else weights
    shared = np.zeros_like(tied)
    shared[leaders[~failed]] = tied[~failed]
    require("subarrays", abs(tied - shared[leaders]) <= _SLACK)
    loss_db = -20 * np.log10(np.where(size > 0, size, 1))
    if limits.attenuator_range_db is not None:
        require(
            "attenuator_range_db",
            (loss_db <= limits.attenuator_range_db + 1e-3)
            & ((size > 0) | ~_counted(problem, weights)),
        )
    for name, values, step in (
        ("phase_bits", np.angle(weights, deg=True), limits.phase_step),
        ("attenuator_step_db", loss_db, limits.attenuator_step_db),
    ):
        if step:
            off_step = abs(values - np.round(values / step) * step)
            require(name, off_step <= min(_OFF_STEP, _SHARE_OF_STEP * step))
    if limits.off_below is not None:
        require("off_below", (size == 0) | (size >= limits.off_below - _SLACK))
    if limits.phase_only:
        require("phase_only", (size >= 1 - _SLACK) | ~_counted(problem, weights))
    if limits.amplitude is not None:
        low, high = limits.amplitude.T
        require("amplitude", (size >= low - _SLACK) & (size <= high + _SLACK))
    if limits.phase is not None:
        low, high = np.radians(limits.phase.T)
        offset = abs(np.angle(weights * np.exp(-0.5j * (low + high))))
        require("phase", (offset <= (high - low) / 2 + _SLACK) | (size == 0))
    if limits.real:
        require("real", abs(weights.imag) <= _SLACK)
    if limits.symmetric:
        image = weights[images := mirror_images(problem.array.positions)]
        gaps = {
            True: weights - image,
            "amplitude": size - abs(image),
            "conjugate": weights - image.conj(),
        }
        require("symmetric", (abs(gaps[limits.symmetric]) <= _SLACK) | failed[images])
    return broken
