"""One satellite's work in SatFlow-L: minimising its local Lagrangian (17)."""

import math
from typing import NamedTuple

import numpy as np

from planning.allocation.graph import Graph
from planning.allocation.problem import Links
from planning.arrays import Floats
from planning.compiled import helper, kernel

ARMIJO_SLOPE = 1e-4
MAX_HALVINGS = 30
# A satellite stops before k_sg steps once its projected gradient is down to this share.
ENOUGH = 0.02


class Iterate(NamedTuple):
    """The algorithm's variables. A satellite owns its own row, and those of its outgoing links."""

    rate_bps: Floats  # Y, (links, flows)
    proposal_bps: Floats  # Y-hat, (links, flows)
    multiplier: Floats  # lambda, (satellites, flows)
    imbalance_bps: Floats  # (sum of L_j Y_j - b) / q, (satellites, flows)


class Setting(NamedTuple):
    demand_bps: Floats  # (flows,)
    rho: float  # for mean power
    steps: int  # k_sg
    tolerance_bps: float  # a step shorter than this is the last


class Scratch(NamedTuple):
    """Working copies for one satellite: (most links, flows), or (flows,) for the last two."""

    point: Floats
    gradient: Floats
    trial: Floats
    load_bps: Floats  # (2, most links): at the point, and at the trial
    total_bps: Floats


def new_scratch(graph: Graph, flows: int) -> Scratch:
    degree = int(np.diff(graph.first).max(initial=0))
    point, gradient, trial = np.zeros((3, degree, flows))
    return Scratch(point, gradient, trial, np.zeros((2, degree)), np.zeros(flows))


@kernel(fastmath=True, _nrt=False)
def _step_row(
    scratch: Scratch, row: int, length: float, shift_bps: float, demand_bps: Floats
) -> float:
    """Put one link's step, lowered by `shift_bps` and clipped by (10), in the trial."""
    load_bps = 0.0
    for flow in range(len(demand_bps)):
        free_bps = scratch.point[row, flow] - length * scratch.gradient[row, flow] - shift_bps
        scratch.trial[row, flow] = min(max(free_bps, 0.0), demand_bps[flow])
        load_bps += scratch.trial[row, flow]
    return load_bps


@helper
def _project_row(
    scratch: Scratch, row: int, length: float, capacity_bps: float, demand_bps: Floats
) -> float:
    """Step, and project on (8) and (10). Returns the link's load."""
    load_bps = _step_row(scratch, row, length, 0.0, demand_bps)
    shift_bps = 0.0
    # The projection lowers every flow by one amount. Load falls with it piecewise linearly, no
    # faster than the number of flows still positive, so these steps never pass the root.
    while load_bps > capacity_bps * (1 + 1e-10):
        positive = 0
        for flow in range(len(demand_bps)):
            positive += scratch.trial[row, flow] > 0
        shift_bps += max((load_bps - capacity_bps) / positive, 1e-12 * shift_bps)
        load_bps = _step_row(scratch, row, length, shift_bps, demand_bps)
    return load_bps


@kernel(fastmath=True, _nrt=False)
def _gradient(
    graph: Graph, links: Links, now: Iterate, rho: float, scratch: Scratch, satellite: int
) -> None:
    """Of (17), at the point. Reads the satellite's own rows and its neighbours', no others."""
    first, flows = graph.first[satellite], len(scratch.total_bps)
    degree = graph.first[satellite + 1] - first
    for flow in range(flows):
        scratch.total_bps[flow] = now.imbalance_bps[satellite, flow]
    for row in range(degree):
        link = graph.outgoing[first + row]
        for flow in range(flows):
            scratch.total_bps[flow] += scratch.point[row, flow] - now.rate_bps[link, flow]
    for row in range(degree):
        link = graph.outgoing[first + row]
        peer = graph.target[link]
        price = links.base_price[link] * 2.0 ** (scratch.load_bps[0, row] / links.doubling_bps)
        for flow in range(flows):
            at_peer_bps = scratch.point[row, flow] - now.rate_bps[link, flow]
            at_peer_bps -= now.imbalance_bps[peer, flow]
            scratch.gradient[row, flow] = (
                price
                + now.multiplier[satellite, flow]
                - now.multiplier[peer, flow]
                + rho * (scratch.total_bps[flow] + at_peer_bps)
            )


@kernel(fastmath=True, _nrt=False)
def _measure_step(scratch: Scratch, degree: int) -> tuple[float, float]:
    """The step's product with the gradient, and its squared length under the linkage matrix."""
    flows = len(scratch.total_bps)
    slope_w = square_bps2 = 0.0
    for flow in range(flows):
        scratch.total_bps[flow] = 0.0
    for row in range(degree):
        for flow in range(flows):
            moved_bps = scratch.trial[row, flow] - scratch.point[row, flow]
            slope_w += moved_bps * scratch.gradient[row, flow]
            square_bps2 += moved_bps * moved_bps
            scratch.total_bps[flow] += moved_bps
    for flow in range(flows):
        square_bps2 += scratch.total_bps[flow] * scratch.total_bps[flow]
    return slope_w, square_bps2


@helper
def _power_above_tangent_w(links: Links, link: int, from_bps: float, to_bps: float) -> float:
    if from_bps == to_bps:
        return 0.0
    growth = math.log(2) / links.doubling_bps
    rise = growth * (to_bps - from_bps)
    return links.base_price[link] * math.exp(growth * from_bps) / growth * (math.expm1(rise) - rise)


@helper
def _armijo_step(
    graph: Graph, links: Links, setting: Setting, scratch: Scratch, satellite: int, step: int
) -> float:
    """Leave an accepted projected step in the trial, and return the projected gradient's size."""
    first = graph.first[satellite]
    degree = graph.first[satellite + 1] - first
    # The penalty's curvatures are the whole multiples of rho up to degree + 1. Starting the
    # search from each one's inverse in turn removes them one by one.
    length = 1 / (setting.rho * (degree + 1 - step % (degree + 1)))
    for _ in range(MAX_HALVINGS):
        above_w = 0.0
        for row in range(degree):
            link = graph.outgoing[first + row]
            load_bps = _project_row(
                scratch, row, length, links.capacity_bps[link], setting.demand_bps
            )
            scratch.load_bps[1, row] = load_bps
            above_w += _power_above_tangent_w(links, link, scratch.load_bps[0, row], load_bps)
        slope_w, square_bps2 = _measure_step(scratch, degree)
        # The change in (17), taken term by term so that no large values cancel.
        change_w = slope_w + above_w + setting.rho / 2 * square_bps2
        if change_w <= ARMIJO_SLOPE * slope_w or square_bps2 <= setting.tolerance_bps**2:
            return math.sqrt(square_bps2) / (length * setting.rho)
        length /= 2
    return 0.0


@kernel(_nrt=False)
def propose(
    graph: Graph,
    links: Links,
    now: Iterate,
    setting: Setting,
    scratch: Scratch,
    start: int,
    stop: int,
) -> None:
    """Line 5 of Algorithm 1 for satellites `start` to `stop`, each from its last proposal."""
    flows = len(setting.demand_bps)
    for satellite in range(start, stop):
        first = graph.first[satellite]
        degree = graph.first[satellite + 1] - first
        for row in range(degree):
            link, load_bps = graph.outgoing[first + row], 0.0
            for flow in range(flows):
                scratch.point[row, flow] = now.proposal_bps[link, flow]
                load_bps += scratch.point[row, flow]
            scratch.load_bps[0, row] = load_bps
        enough_bps = setting.tolerance_bps
        for step in range(setting.steps):
            _gradient(graph, links, now, setting.rho, scratch, satellite)
            size_bps = _armijo_step(graph, links, setting, scratch, satellite, step)
            for row in range(degree):
                scratch.load_bps[0, row] = scratch.load_bps[1, row]
                for flow in range(flows):
                    scratch.point[row, flow] = scratch.trial[row, flow]
            if size_bps <= enough_bps:
                break
            enough_bps = max(enough_bps, ENOUGH * size_bps)
        for row in range(degree):
            link = graph.outgoing[first + row]
            for flow in range(flows):
                now.proposal_bps[link, flow] = scratch.point[row, flow]
