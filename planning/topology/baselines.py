"""Topology policies that need no optimisation."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from planning.arrays import Ints
from planning.topology.problem import TopologyProblem
from planning.topology.state import TopologyState


@dataclass(frozen=True)
class Grid:
    """+Grid: offset 0, always."""

    def decide(self, problem: TopologyProblem, state: TopologyState) -> Ints:
        return problem.layout.east_peers(0)


@dataclass(frozen=True)
class RandomOffsets:
    """Each group draws one of its candidates in every window."""

    seed: int

    def decide(self, problem: TopologyProblem, state: TopologyState) -> Ints:
        offsets = problem.candidate_offsets
        choice = np.random.default_rng([self.seed, state.period]).integers(
            offsets.shape[1], size=len(offsets)
        )
        return problem.layout.east_peers(offsets[np.arange(len(offsets)), choice])


@dataclass(frozen=True)
class Schedule:
    """Given offsets for each period: one for all, one a plane or one a group. The last stays."""

    offsets: Sequence[Ints]

    def decide(self, problem: TopologyProblem, state: TopologyState) -> Ints:
        offsets = self.offsets[min(state.period, len(self.offsets) - 1)]
        return problem.layout.east_peers(np.repeat(offsets, problem.layout.groups // len(offsets)))
