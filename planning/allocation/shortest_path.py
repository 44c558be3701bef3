"""Allocations that give each flow one path."""

from planning.allocation.graph import build_graph, cheapest_paths
from planning.allocation.problem import Allocation, AllocationProblem
from planning.allocation.routing import Routing


class ShortestDelay:
    """Each flow whole on its shortest path, whatever the load there."""

    def allocate(self, problem: AllocationProblem) -> Allocation:
        graph = build_graph(problem)
        routing = Routing(problem, graph)
        shortest = cheapest_paths(graph, problem.links.length_m, problem.demands)
        for flow, rate_bps in enumerate(problem.demands.rate_bps):
            links = shortest.links[shortest.first[flow] : shortest.first[flow + 1]]
            if len(links):
                routing.add(flow, links, rate_bps)
        return Allocation(routing.routes())
