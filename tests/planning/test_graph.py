"""Shortest paths, beside SciPy's."""

import numpy as np
import pytest
from scipy.sparse import csgraph, csr_array

from planning.allocation.graph import (
    cheapest_path,
    cheapest_paths,
    explore,
    graph_of,
    new_search,
    trace_back,
)
from planning.allocation.problem import Demands


def mesh(side):
    node = np.arange(side * side).reshape(side, side)
    peers = [np.roll(node, step, axis).ravel() for axis in (0, 1) for step in (1, -1)]
    return np.tile(node.ravel(), 4), np.concatenate(peers)


@pytest.mark.parametrize(("side", "spread"), [(5, 0.1), (60, 0.1), (60, 4)])
def test_costs_and_paths_are_the_least_whether_or_not_the_heap_takes_over(side, spread):
    (source, target), random = mesh(side), np.random.default_rng(1)
    weight = random.lognormal(0, spread, len(source))
    weight[target == 3] = np.inf
    graph = graph_of(side * side, source, target)
    search, matrix = new_search(graph), csr_array((weight, (source, target)))
    search.heap_node[:] = -1
    for start in (0, 7, 11):
        explore(graph, weight, search, start)
        assert search.cost == pytest.approx(csgraph.dijkstra(matrix, indices=start), rel=1e-12)
        assert weight[trace_back(graph, search, start, 20)].sum() == pytest.approx(search.cost[20])
    # Links that differ so much need more corrections than the queue may make.
    assert (search.heap_node[1] >= 0) == (spread > 1)


@pytest.mark.parametrize("side", [5, 60, 80])
def test_a_search_that_stops_at_its_last_goal_has_the_least_cost_to_each(side):
    (source, target), random = mesh(side), np.random.default_rng(2)
    weight = random.lognormal(0, 4, len(source)) * (random.random(len(source)) > 0.1)
    weight[target == 3] = np.inf
    starts, goals = random.choice([0, 7, 11, 20], 30), random.integers(side * side, size=30)
    starts[:3], goals[:3] = (0, 7, 8), (3, 7, 9)  # out of reach, no way at all, and next door
    graph, matrix = graph_of(side * side, source, target), csr_array((weight, (source, target)))
    least = csgraph.dijkstra(matrix, indices=starts)[np.arange(30), goals]
    found = cheapest_paths(graph, weight, Demands(starts, goals, np.ones(30)))
    assert found.cost == pytest.approx(least, rel=1e-12)
    for flow, links in list(enumerate(np.split(found.links, found.first[1:-1])))[1:]:
        alone = cheapest_path(graph, weight, starts[flow], goals[flow])
        if least[flow] < np.inf:
            assert [weight[links].sum(), weight[alone].sum()] == pytest.approx([least[flow]] * 2)
