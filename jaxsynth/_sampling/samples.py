"""All of a problem's patterns as one set of samples."""

import copy

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.linalg import block_diag

from jaxsynth._analysis.verify import Verdict
from jaxsynth._fields.dense import Matrix
from jaxsynth._fields.operator import Operator, Routed, Stack
from jaxsynth._masks.zones import Kind, Zone
from jaxsynth._problem.problem import Problem
from jaxsynth._runtime.complexes import NEPER_DB
from jaxsynth._runtime.pytree import pytree
from jaxsynth._sampling.sampler import Sampler


@pytree
class Samples:
    """A mask on the samples of an operator. Levels are amplitudes, with the beam's peak at 1."""

    operator: Operator
    ceiling: Float[np.ndarray, " m"]
    is_sidelobe: Bool[np.ndarray, " m"]
    is_null: Bool[np.ndarray, " m"]
    is_open: Bool[np.ndarray, " m"]
    index: Int[np.ndarray, " b"]
    """The samples that lie in a beam, or may come to."""
    shape: Float[np.ndarray, " b"]
    member: Float[np.ndarray, "beams b"]
    """Shape (beams, len(index)): 1 where that sample lies in that beam."""
    ripple: Float[np.ndarray, " beams"]
    level: Float[np.ndarray, " beams"]
    """Each beam's ripple and peak level, in nepers."""
    is_shaped: Float[np.ndarray, " beams"]
    is_pencil: Float[np.ndarray, " beams"]
    """A beam that is neither is one lobe of a difference beam, and has no band."""
    owns: Float[np.ndarray, "groups beams"]
    """Shape (groups, beams). A group is a pattern with its own 0 dB, and its cross-polar side."""
    group: Float[np.ndarray, "groups-1 m"]
    """Shape (groups - 1, samples): 1 where a sample belongs to a group after the first."""


class Sampling:
    def __init__(
        self, problem: Problem, per_lobe: float | None = None, *, fine: bool = False
    ) -> None:
        self.problem = problem
        self.parts = [Sampler(view, per_lobe, fine=fine) for view in problem.views]
        self.starts = np.cumsum([0] + [len(part.rows) for part in self.parts])
        self.index = np.concatenate(
            [part.index + start for part, start in zip(self.parts, self.starts, strict=False)]
        )

    def copy(self) -> "Sampling":
        other = copy.copy(self)
        other.parts = [part.copy() for part in self.parts]
        return other

    def _operator(self) -> Operator:
        states, operators = len(self.problem.masks), []
        for part in self.parts:
            operator, view = part.operator(), part.view
            if states > 1 or view.steering is not None:
                feed = view.feed(states)
                operator = (
                    Matrix(np.tile(operator.matrix, states) * feed.ravel())
                    if isinstance(operator, Matrix)
                    else Routed(operator, feed)
                )
            operators.append(operator)
        if len(operators) == 1:
            return operators[0]
        matrices = [operator.matrix for operator in operators if isinstance(operator, Matrix)]
        if len(matrices) == len(operators):
            return Matrix(np.concatenate(matrices))
        return Stack(tuple(operators), tuple(np.diff(self.starts).tolist()))

    @property
    def zones(self) -> list[Zone]:
        return [zone for part in self.parts for zone in part.view.zones]

    @property
    def owner(self) -> np.ndarray:
        """The number in `zones` of each sample's zone."""
        first = np.cumsum([0] + [len(part.view.zones) for part in self.parts])
        return np.concatenate(
            [part.rows.zone + k for part, k in zip(self.parts, first, strict=False)]
        )

    def _beams_by_group(self) -> Float[np.ndarray, "groups beams"]:
        return block_diag(
            *(np.ones(len(part.view.beams)) for part in self.parts if part.view.beams)
        )

    def _samples_by_group(self) -> Float[np.ndarray, "groups-1 m"]:
        groups = np.cumsum([not part.view.is_cross for part in self.parts]) - 1
        own = np.repeat(groups, np.diff(self.starts))
        return 1.0 * (own == np.arange(1, groups[-1] + 1)[:, None])

    def samples(self) -> Samples:
        zones, owner = self.zones, self.owner
        level_db = np.concatenate([part.rows.level_db for part in self.parts])
        kinds = np.array([zone.kind for zone in zones])
        beams = [zone for zone in zones if zone.kind is Kind.BEAM]
        in_beam = (kinds == Kind.BEAM)[owner]
        peak_db = np.array([zone.peak_db for zone in zones])[owner]
        return Samples(
            operator=self._operator(),
            ceiling=10 ** (np.where(in_beam, peak_db, level_db) / 20),
            is_sidelobe=(kinds == Kind.SIDELOBES)[owner],
            is_null=((kinds == Kind.NULLS) | (kinds == Kind.CROSS_POLAR))[owner],
            is_open=(kinds == Kind.WHOLE)[owner],
            index=self.index,
            shape=10 ** (np.where(in_beam, level_db, 0)[self.index] / 20),
            member=1.0 * (owner[self.index] == np.flatnonzero(kinds == Kind.BEAM)[:, None]),
            ripple=np.array([beam.ripple_db for beam in beams], float) / NEPER_DB,
            level=np.array([beam.peak_db for beam in beams], float) / NEPER_DB,
            is_shaped=np.array([beam.is_shaped for beam in beams], float),
            is_pencil=np.array([beam.is_pencil for beam in beams], float),
            owns=self._beams_by_group(),
            group=self._samples_by_group(),
        )

    def resample(
        self, verdict: Verdict, reach_db: float, busy: np.ndarray | None = None
    ) -> np.ndarray:
        """Add each pattern's extrema, sparing the `busy` samples, and return those replaced."""
        busy = np.zeros(self.starts[-1], bool) if busy is None else busy
        pieces = zip(
            self.parts, verdict.checks, np.split(busy, self.starts[1:-1]), self.starts, strict=False
        )
        return np.concatenate(
            [start + part.resample(check, own, reach_db) for part, check, own, start in pieces]
        )
