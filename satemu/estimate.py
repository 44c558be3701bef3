"""A run's size, worked out in a moment from its traffic and +Grid."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from satemu.emulator.reestablishment import all_links
from satemu.forecast import Forecast
from satemu.timing import to_s

SAMPLED_FLOWS = 300


class Size(NamedTuple):
    packets: float
    hops: float


def estimate_size(forecast: Forecast) -> Size:
    """As if every packet were admitted and took the fewest hops."""
    flows, satellites = forecast.flows, forecast.layout.satellites
    bits = 8 * np.array([flow.packet_bytes for flow in flows.all])
    packets = flows.rate_bps * to_s(flows.end_ns - flows.start_ns) / bits
    if not len(packets):
        return Size(0.0, 0.0)
    a, b = all_links(forecast, forecast.layout.east_peers(0))
    graph = sparse.csr_array((np.ones(len(a)), (a, b)), (satellites, satellites))
    sample = np.argsort(-packets, kind="stable")[:SAMPLED_FLOWS]
    hops = np.zeros(len(sample))
    for place, flow in enumerate(sample):
        source, destination, _ = flows.demands(flow[None], forecast.access, flows.start_ns[flow])
        reach = csgraph.dijkstra(graph, directed=False, indices=source[0], unweighted=True)
        hops[place] = np.nan_to_num(reach[destination[0]], posinf=0.0)
    return Size(
        float(packets.sum()), float(packets.sum() * np.average(hops, weights=packets[sample]))
    )
