"""SatFlow-L: Algorithm 1 of the paper, the distributed alternating step method."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from planning.allocation.decompose import decompose
from planning.allocation.graph import build_graph
from planning.allocation.local_step import Iterate, Setting, new_scratch, propose
from planning.allocation.problem import Allocation, AllocationProblem
from planning.arrays import Floats

# The paper's rho goes with power summed over this many slots. Links here carry mean power,
# which is the same as scaling rho with the stage's length.
PAPER_SLOTS = 40


@dataclass(frozen=True)
class SatFlowL:
    """The defaults are the paper's, which leaves `tolerance` open."""

    iterations: int = 300  # k_max
    gradient_steps: int = 20  # k_sg
    rho: float = 1e-10
    sigma: float = 1.9
    tolerance: float = 1e-6  # epsilon, as a share of the total demand

    def allocate(self, problem: AllocationProblem) -> Allocation:
        if not len(problem.demands.source):
            return Allocation(())
        method = AlternatingSteps(problem, self)
        enough_bps = self.tolerance * problem.demands.rate_bps.sum()
        for _ in range(self.iterations):
            # Rates also stand still while the multipliers climb, so flow must be conserved too.
            if method.iterate() <= enough_bps and method.violation() <= 100 * self.tolerance:
                break
        routing = decompose(problem, method.graph, method.now.proposal_bps)
        routing.fill()
        routing.fold()
        return Allocation(routing.routes(), raw_violation=method.violation())


class AlternatingSteps:
    """The state of Algorithm 1 on one problem, from Y = 0 and lambda = 0."""

    def __init__(self, problem: AllocationProblem, options: SatFlowL) -> None:
        links, demands = problem.links, problem.demands
        count, flows = len(links.source), len(demands.source)
        self.links, self.sigma = links, options.sigma
        self.graph = build_graph(problem)
        self.scratch = new_scratch(self.graph, flows)
        self.setting = Setting(
            demands.rate_bps,
            options.rho / PAPER_SLOTS,
            options.gradient_steps,
            options.tolerance * float(demands.rate_bps.min()),
        )
        # Every satellite's linkage matrix (13), side by side.
        ends = (np.concatenate([links.source, links.target]), np.tile(np.arange(count), 2))
        signs = np.repeat([1.0, -1.0], count)
        self.linkage = sparse.csr_array((signs, ends), (problem.satellites, count))
        self.supply_bps = np.zeros((problem.satellites, flows))  # b of Eq. 6
        self.supply_bps[demands.source, np.arange(flows)] += demands.rate_bps
        self.supply_bps[demands.destination, np.arange(flows)] -= demands.rate_bps
        self.share = 1 / (1 + np.diff(self.graph.first))[:, None]  # 1 / q
        rate_bps, proposal_bps = np.zeros((2, count, flows))
        self.now = Iterate(rate_bps, proposal_bps, *np.zeros((2, problem.satellites, flows)))

    def residual_bps(self, rate_bps: Floats) -> Floats:
        """(satellites, flows): what leaves a satellite, less what enters and what it supplies."""
        return np.asarray(self.linkage @ rate_bps - self.supply_bps)

    def iterate(self) -> float:
        """Lines 4 to 10, once. Returns how far Y moved, in bit/s."""
        rate_bps, proposal_bps, multiplier, imbalance_bps = self.now
        imbalance_bps[:] = self.share * self.residual_bps(rate_bps)
        propose(self.graph, self.links, self.now, self.setting, self.scratch, 0, len(multiplier))
        multiplier += self.setting.rho * self.sigma * self.share * self.residual_bps(proposal_bps)
        moved_bps = self.sigma * (proposal_bps - rate_bps)
        rate_bps += moved_bps
        return float(np.abs(moved_bps).sum())

    def violation(self) -> float:
        """Eq. 23 for the proposal, which unlike Y always respects (8) and (10)."""
        unbalanced_bps = np.abs(self.residual_bps(self.now.proposal_bps)).sum(axis=0)
        return float(np.mean(unbalanced_bps / (2 * self.setting.demand_bps)))
