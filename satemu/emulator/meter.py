"""Reading each flow's counters into time bins."""

from collections.abc import Callable
from functools import partial

import numpy as np

from satemu.emulator.clock import Phase, Process
from satemu.emulator.spool import Spool
from satemu.emulator.world import World
from satemu.packets.engine import DROP_CAUSES, Fate, PacketEngine, Records
from satemu.timing import to_ns, to_s


def _each_bin(
    world: World, read: Callable[[], Records], record: Callable[[int, Records, Records], None]
) -> Process:
    clock, before = world.clock, read()
    while True:
        start_ns = clock.now_ns
        try:
            yield clock.at(start_ns + to_ns(world.scenario.output.bin_s), Phase.MEASURE)
        finally:  # Also when the run ends, which closes every process.
            after = read()
            if clock.now_ns > start_ns:
                record(start_ns, before, after)
        before = after


def meter_throughput(world: World, engine: PacketEngine, table: Spool) -> Process:
    """A row for each bin in which a flow sends, or its packets still arrive or are dropped."""
    flows = len(world.forecast.flows.all)
    return _each_bin(world, lambda: engine.flow_counts()[:flows], partial(_record, world, table))


def meter_tcp(world: World, engine: PacketEngine, table: Spool) -> Process:
    """A row for each bin in which a connection is open, with its state at the bin's end."""
    return _each_bin(world, engine.connections, partial(_record_tcp, world, table))


def _record_tcp(world: World, table: Spool, start_ns: int, before: Records, after: Records) -> None:
    flows, now_ns = world.forecast.flows, world.clock.now_ns
    sending = np.isin(flows.tcp, flows.sending(start_ns, now_ns))
    rows = np.flatnonzero(sending & (before["finished_ns"] < 0))
    before, after = before[rows], after[rows]
    table.append(
        len(rows),
        flow=flows.name[flows.tcp[rows]],
        time_s=to_s(now_ns),
        cwnd_bytes=after["cwnd"] * after["mss_bytes"],
        ssthresh_bytes=after["ssthresh"] * after["mss_bytes"],
        rtt_ms=np.where(after["srtt_ns"], after["srtt_ns"] / 1e6, np.nan),
        rto_ms=after["rto_ns"] / 1e6,
        goodput_bps=8
        * (after["received_bytes"] - before["received_bytes"])
        / to_s(now_ns - start_ns),
        **{name: after[name] - before[name] for name in ("retransmissions", "timeouts")},
    )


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
        **{f"dropped_{cause.name.lower()}": ended[rows, cause] for cause in DROP_CAUSES},
    )
