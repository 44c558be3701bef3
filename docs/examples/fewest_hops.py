"""An allocation policy: each flow takes the fewest hops that still have room for it."""

import networkx as nx

from planning import Allocation, Route


class FewestHops:
    def allocate(self, problem):
        links, demands = problem.links, problem.demands
        graph = nx.DiGraph()
        graph.add_nodes_from(range(problem.satellites))
        for a, b, capacity_bps in zip(links.source, links.target, links.capacity_bps, strict=True):
            graph.add_edge(a, b, spare_bps=capacity_bps)

        routes = []
        for flow, (source, destination, rate_bps) in enumerate(zip(*demands, strict=True)):

            def hops(a, b, link, rate_bps=rate_bps):
                return 1 if link["spare_bps"] >= rate_bps else None  # None hides the link.

            try:
                path = nx.dijkstra_path(graph, source, destination, weight=hops)
            except nx.NetworkXNoPath:
                continue  # A flow with no route is unserved.
            for a, b in nx.utils.pairwise(path):
                graph[a][b]["spare_bps"] -= rate_bps
            routes.append(Route(flow, tuple(path), rate_bps))
        return Allocation(tuple(routes))
