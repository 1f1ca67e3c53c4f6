"""The groups of elements that go on and off together, and choices of an exact number."""

import numpy as np

from jaxsynth._problem.problem import Problem
from jaxsynth._runtime.errors import InputError


class Groups:
    """Mirror images and subarrays are one group. Failed elements are in none."""

    def __init__(self, problem: Problem) -> None:
        allowed, self._count = problem.feasible, len(problem.array)
        group_of = allowed.amplitude_of[: self._count]
        live = np.flatnonzero(allowed.high[group_of] > 0)
        _, group, self.sizes = np.unique(group_of[live], return_inverse=True, return_counts=True)
        self.is_member = np.arange(self.sizes.max()) < self.sizes[:, None]
        self.members = np.zeros(self.is_member.shape, int)
        self.members[self.is_member] = live[np.argsort(group, kind="stable")]

    def elements_on(self, on: np.ndarray) -> np.ndarray:
        elements = np.zeros(self._count, bool)
        elements[self.members[self.is_member & (on > 0)[:, None]]] = True
        return elements

    def mean(self, values: np.ndarray) -> np.ndarray:
        return (values[self.members] * self.is_member).sum(axis=1) / self.sizes

    def totals(self) -> np.ndarray:
        """Every number of elements that whole groups can make."""
        reached = 1
        for size in self.sizes.tolist():
            reached |= reached << size
        return np.flatnonzero(np.array(list(f"{reached:b}"[::-1])) == "1")[1:]

    def check_count(self, count: int) -> None:
        if count > self.sizes.sum():
            raise InputError(
                f"solve.thinning.count is {count}, and only {self.sizes.sum()} elements can be on."
            )
        if count not in (totals := self.totals()):
            nearest = totals[np.argsort(abs(totals - count), kind="stable")[:2]]
            raise InputError(
                f"solve.thinning.count is {count}, which the mirror pairs or subarrays that go on "
                f"and off together cannot make. Give {' or '.join(map(str, np.sort(nearest)))}."
            )

    def strongest(self, merits: np.ndarray, count: int) -> np.ndarray:
        """Which groups make up `count` elements, by merit as far as their sizes allow."""
        order = np.argsort(-merits, kind="stable")
        sizes, on = self.sizes[order], np.zeros(len(order), bool)
        if np.ptp(sizes) == 0:
            on[order[: count // sizes[0]]] = True
            return on
        # Bit t of reached[k] says that the best k groups can make t. Few sizes differ in practice.
        reached = [1]
        while not reached[-1] >> count & 1:
            reached.append(reached[-1] | reached[-1] << int(sizes[len(reached) - 1]))
        for k in reversed(range(len(reached) - 1)):
            if not reached[k] >> count & 1:
                on[order[k]], count = True, count - int(sizes[k])
        return on
