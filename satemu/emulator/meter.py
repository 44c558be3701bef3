"""Reading each flow's counters into time bins."""

import numpy as np

from satemu.emulator.clock import Phase, Process
from satemu.emulator.spool import Spool
from satemu.emulator.world import World
from satemu.packets.engine import Fate, PacketEngine, Records
from satemu.timing import to_ns, to_s


def meter_throughput(world: World, engine: PacketEngine, table: Spool) -> Process:
    """A row for each bin in which a flow sends, or its packets still arrive or are dropped."""
    clock, before = world.clock, engine.flow_counts()
    while True:
        start_ns = clock.now_ns
        try:
            yield clock.at(start_ns + to_ns(world.scenario.output.bin_s), Phase.MEASURE)
        finally:  # Also when the run ends, which closes every process.
            after = engine.flow_counts()
            if clock.now_ns > start_ns:
                _record(world, table, start_ns, before, after)
        before = after


def _record(world: World, table: Spool, start_ns: int, before: Records, after: Records) -> None:
    flows, now_ns = world.forecast.flows, world.clock.now_ns
    ended = after["ended"] - before["ended"]
    listed = ended.any(axis=1)
    listed[flows.sending(start_ns, now_ns)] = True
    rows = np.flatnonzero(listed)
    delivered = ended[rows, Fate.DELIVERED]
    bits = 8 * (after["delivered_bytes"][rows] - before["delivered_bytes"][rows])
    delay_ns = after["delay_sum_ns"][rows] - before["delay_sum_ns"][rows]
    table.append(
        len(rows),
        flow=flows.name[rows],
        start_s=to_s(start_ns),
        delivered_bps=bits / to_s(now_ns - start_ns),
        packets_dropped=ended[rows].sum(axis=1) - delivered,
        delay_mean_ms=delay_ns / np.where(delivered, delivered, np.nan) / 1e6,
    )
