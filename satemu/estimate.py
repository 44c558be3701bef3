"""A run's size, worked out in a moment from its traffic and +Grid."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from satemu.forecast import Forecast
from satemu.timing import to_s

SAMPLED_FLOWS = 100


class Size(NamedTuple):
    packets: float
    hops: float


def estimate_size(forecast: Forecast) -> Size:
    """As if every packet were admitted and took the fewest hops."""
    flows, satellites = forecast.flows, forecast.layout.satellites
    bits = 8 * np.array([flow.packet_bytes for flow in flows.all])
    packets = flows.rate_bps * to_s(flows.end_ns - flows.start_ns) / bits
    packets = np.minimum(packets, [8 * (flow.size_bytes or np.inf) for flow in flows.all] / bits)
    if not len(packets):
        return Size(0.0, 0.0)
    a, b = forecast.grid.a, forecast.grid.b
    graph = sparse.csr_array((np.ones(len(a)), (a, b)), (satellites, satellites))
    sample = np.argsort(-packets, kind="stable")[:: -(-len(packets) // SAMPLED_FLOWS)]
    hops = np.zeros(len(sample))
    for place, flow in enumerate(sample):
        nodes = flows.nodes[flow, None]
        ((source, destination),) = forecast.access.attach(
            nodes, flows.start_ns[flow], forecast.grid
        ).ends
        reach = csgraph.dijkstra(graph, directed=False, indices=max(source, 0), unweighted=True)
        if source >= 0 and np.isfinite(reach[destination]):
            hops[place] = reach[destination] + (nodes >= satellites).sum() * (
                not forecast.access.pinned
            )
    answers = np.array([1.0 if f.transport == "ping" else 0.5 * f.is_tcp for f in flows.all])
    hops *= 1 + answers[sample]
    return Size(
        float(packets.sum()), float(packets.sum() * np.average(hops, weights=packets[sample]))
    )
