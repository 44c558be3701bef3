"""Giving every stage its routes."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from planning.allocation.problem import (
    Allocation,
    AllocationPolicy,
    AllocationProblem,
    Route,
    price_links,
)
from planning.arrays import Ints
from satemu.emulator.clock import Phase, Process
from satemu.emulator.network import islands
from satemu.emulator.world import World
from satemu.packets.engine import Fate, Share
from satemu.timing import next_multiple, to_ns, to_s

# A flow's shares are whole parts of this.
WHOLE_WEIGHT = 10**8


@dataclass(frozen=True)
class Stage:
    start_ns: int
    flows: Ints  # the run's numbers for the problem's demands
    problem: AllocationProblem
    allocation: Allocation

    def routes_by_flow(self) -> list[list[Route]]:
        routes: list[list[Route]] = [[] for _ in self.flows]
        for route in self.allocation.routes:
            routes[route.flow].append(route)
        return routes


def allocate(world: World, policy: AllocationPolicy) -> Process:
    """Route the flows afresh whenever they, their access satellites or the links change."""
    clock = world.clock
    allocation = None
    yield clock.at(0, Phase.ALLOCATE)
    while True:
        world.stage_end_ns = _foreseen_end_ns(world)
        flows = world.forecast.flows.sending(clock.now_ns, clock.now_ns + 1)
        with world.planning("allocation", flows):
            problem = _pose(world, flows, allocation)
            allocation = policy.allocate(problem) if len(flows) else Allocation(())
        stage = Stage(clock.now_ns, flows, problem, allocation)
        _install(world, stage)
        try:
            yield from world.allocation_alarm.sleep_until(world.stage_end_ns)
        finally:  # Also when the run ends, which closes every process.
            _record(world, stage)


def _foreseen_end_ns(world: World) -> int:
    """A window that has not been decided yet may still cut the stage short."""
    forecast, now_ns = world.forecast, world.clock.now_ns
    changes_ns = forecast.flows.changes_ns
    world.planned_changes_ns = {time_ns for time_ns in world.planned_changes_ns if time_ns > now_ns}
    return min(
        forecast.end_ns,
        next_multiple(now_ns, forecast.windows.period_ns),
        *changes_ns[np.searchsorted(changes_ns, now_ns, "right") :][:1].tolist(),
        *world.planned_changes_ns,
    )


def _pose(world: World, flows: Ints, previous: Allocation | None) -> AllocationProblem:
    forecast, network, scenario = world.forecast, world.network, world.scenario
    pairs = np.flatnonzero(network.routable)
    edges_ns = [world.clock.now_ns]
    while edges_ns[-1] < world.stage_end_ns:
        edges_ns.append(min(world.next_power_update_ns(edges_ns[-1]), world.stage_end_ns))
    slots = pairwise(edges_ns)
    links = price_links(
        forecast.budget,
        network.a[pairs],
        network.b[pairs],
        np.column_stack([world.longest_m(pairs, *slot) for slot in slots]),
        scenario.power.headroom,
        to_s(np.diff(edges_ns)),
    )
    return AllocationProblem(
        forecast.layout.satellites,
        links,
        forecast.flows.demands(flows, forecast.access, world.clock.now_ns),
        scenario.allocation.min_path_bps,
        scenario.allocation.max_paths,
        previous,
    )


def _install(world: World, stage: Stage) -> None:
    network, problem = world.network, stage.problem
    island = islands(problem.satellites, problem.links.source, problem.links.target)
    connected = island[problem.demands.source] == island[problem.demands.destination]
    network.load_bps = np.zeros_like(network.load_bps)
    world.flows_on = {}
    for place, routes in enumerate(stage.routes_by_flow()):
        flow, shares = int(stage.flows[place]), []
        weight_per_bps = WHOLE_WEIGHT / problem.demands.rate_bps[place]
        for route in routes:
            links = network.links_along(route.path)
            network.load_bps[list(links)] += route.rate_bps
            for link in links:
                world.flows_on.setdefault(link // 2, set()).add(flow)
            shares.append(Share(round(route.rate_bps * weight_per_bps), links))
        unserved = WHOLE_WEIGHT - round(sum(route.rate_bps for route in routes) * weight_per_bps)
        if unserved > 0:
            shares.append(
                Share(unserved, (), Fate.NOT_ADMITTED if connected[place] else Fate.NO_ROUTE)
            )
        if world.engine is not None:
            world.engine.set_shares(flow, shares)
    if stage.allocation.warning:
        world.log.warn("allocation", f"At {to_s(stage.start_ns):g} s, {stage.allocation.warning}.")
    if stage.start_ns:
        world.drain_until_ns = stage.start_ns + to_ns(world.scenario.power.drain_s)
    world.power_alarm.ring()


def _record(world: World, stage: Stage) -> None:
    log, problem, allocation = world.log, stage.problem, stage.allocation
    length_s = to_s(world.clock.now_ns - stage.start_ns)
    if not length_s or not len(stage.flows):
        return
    violation = problem.violation(allocation)
    raw_violation = violation if allocation.raw_violation is None else allocation.raw_violation
    log.stages += 1
    log.sending_s += length_s
    log.violation_s += length_s * violation
    log.raw_violation_s += length_s * raw_violation
    log.planned_bits[stage.flows] += length_s * problem.served_bps(allocation)
    if allocation.relative_gap is not None:
        log.worst_gap = max(log.worst_gap or 0.0, allocation.relative_gap)
    if log.spools is None:
        return
    if allocation.convergence and "convergence" in log.spools.tables:
        rows, start_s = len(allocation.convergence["iteration"]), to_s(stage.start_ns)
        log.spools.tables["convergence"].append(rows, start_s=start_s, **allocation.convergence)
    routes = [
        route
        for place, routes in enumerate(stage.routes_by_flow())
        for route in routes or [Route(place, (), 0.0)]
    ]
    place = np.array([route.flow for route in routes])
    log.spools.tables["routes"].append(
        len(routes),
        start_s=to_s(stage.start_ns),
        end_s=to_s(world.clock.now_ns),
        flow=world.forecast.flows.name[stage.flows[place]],
        source_satellite=problem.demands.source[place],
        destination_satellite=problem.demands.destination[place],
        demand_bps=problem.demands.rate_bps[place],
        rate_bps=[route.rate_bps for route in routes],
        path=[route.path for route in routes],
    )
