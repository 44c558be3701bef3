"""A run's flows: those listed in the scenario, and those drawn as in the paper."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from planning.allocation.problem import Demands
from planning.arrays import Ints
from satemu.errors import suggestion
from satemu.scenario.rules import flows_per_period
from satemu.scenario.schema import Scenario
from satemu.seeds import Stream, stream
from satemu.space.access import PinnedAccess
from satemu.timing import to_ns


@dataclass(frozen=True)
class Flow:
    """Its ends are nodes: the satellites, and after them the stations."""

    name: str
    source: int
    destination: int
    rate_bps: float
    start_ns: int
    end_ns: int
    packet_bytes: int
    poisson: bool
    phase: float = 0.0  # the share of a gap before the first packet


class Flows:
    """The flows in order, with the columns that planning needs as arrays."""

    def __init__(self, flows: Sequence[Flow]) -> None:
        self.all = flows
        self.name = np.array([flow.name for flow in flows], object)
        self.rate_bps = np.array([flow.rate_bps for flow in flows], np.float64)
        rows = [(flow.source, flow.destination, flow.start_ns, flow.end_ns) for flow in flows]
        columns = np.array(rows, np.int64).reshape(-1, 4).T
        self.source, self.destination, self.start_ns, self.end_ns = columns
        self.changes_ns = np.union1d(self.start_ns, self.end_ns)

    def sending(self, start_ns: int, end_ns: int) -> Ints:
        """Those that send at some time in the interval."""
        return np.flatnonzero((self.start_ns < end_ns) & (self.end_ns > start_ns))

    def demands(self, flows: Ints, access: PinnedAccess, time_ns: int) -> Demands:
        return Demands(
            access.satellites(self.source[flows], time_ns),
            access.satellites(self.destination[flows], time_ns),
            self.rate_bps[flows],
        )


def build_flows(scenario: Scenario, access: PinnedAccess, seed: int) -> Flows:
    drawn: list[Flow] = []
    for period in range(-(-to_ns(scenario.duration_s) // access.period_ns)):
        drawn += _drawn(scenario, access, seed, period, len(drawn))
    return Flows([*_listed(scenario, access), *drawn])


def _node(scenario: Scenario, key: str, name: str, access: PinnedAccess) -> int:
    satellites = len(access.orbits.elements)
    if name.startswith("sat:"):
        if not re.fullmatch(r"sat:[0-9]{1,9}", name) or int(name[4:]) >= satellites:
            raise scenario.error(key, f'there is no "{name}". Use sat:0 to sat:{satellites - 1}.')
        return int(name[4:])
    names = [station.name for station in access.ground.stations]
    if name not in names:
        raise scenario.error(key, f'unknown station "{name}". {suggestion(name, names)}')
    if names.count(name) > 1:
        raise scenario.error(key, f'{names.count(name)} stations are called "{name}". Rename them.')
    return satellites + names.index(name)


def _listed(scenario: Scenario, access: PinnedAccess) -> Iterator[Flow]:
    taken: set[str] = set()
    for index, flow in enumerate(scenario.flows):
        name = flow.name or f"flow-{index}"
        if name in taken or (flow.name and re.fullmatch(r"drawn-\d+", name)):
            raise scenario.error(f"flows.{index}.name", f'"{name}" is taken. Choose another.')
        taken.add(name)
        end_s = scenario.duration_s if flow.end_s is None else min(flow.end_s, scenario.duration_s)
        source = _node(scenario, f"flows.{index}.source", flow.source, access)
        destination = _node(scenario, f"flows.{index}.destination", flow.destination, access)
        if to_ns(flow.start_s) < to_ns(end_s):
            yield Flow(
                name,
                source,
                destination,
                flow.rate_bps,
                to_ns(flow.start_s),
                to_ns(end_s),
                flow.packet_bytes or scenario.traffic.packet_bytes,
                (flow.arrivals or scenario.traffic.arrivals) == "poisson",
            )


def _drawn(
    scenario: Scenario, access: PinnedAccess, seed: int, period: int, before: int
) -> Iterator[Flow]:
    """Each period has its own stream, so a shorter run is the start of a longer one."""
    random = stream(seed, Stream.TRAFFIC, period)
    count = int(random.integers(*flows_per_period(scenario), endpoint=True))
    if not count:
        return
    start_ns = period * access.period_ns
    nodes = len(access.orbits.elements) + np.arange(len(access.ground.stations))
    serving = access.satellites(nodes, start_ns)
    if len(set(serving.tolist())) < 2:
        raise scenario.error(
            "ground.stations", "random flows need two that are served by different satellites."
        )
    for number in range(count):
        source = destination = 0
        while serving[source] == serving[destination]:
            source, destination = random.integers(len(nodes), size=2)
        yield Flow(
            f"drawn-{before + number}",
            int(nodes[source]),
            int(nodes[destination]),
            float(random.choice(scenario.traffic.rates_bps)),
            start_ns,
            min(start_ns + access.period_ns, to_ns(scenario.duration_s)),
            scenario.traffic.packet_bytes,
            scenario.traffic.arrivals == "poisson",
            phase=random.random(),  # Or all of a period's flows would send in step.
        )
