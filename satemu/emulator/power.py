"""Setting each link's power, and counting its energy."""

from typing import NamedTuple

import numpy as np

from planning.arrays import Bools, Floats
from satemu.emulator.clock import Phase, Process
from satemu.emulator.world import World
from satemu.packets.engine import Records
from satemu.timing import to_s


class _Interval(NamedTuple):
    """Each array is (links,)."""

    start_ns: int
    distance_m: Floats
    load_bps: Floats
    power_w: Floats
    up: Bools
    busy: Bools  # it has a route, or is draining one
    counts: Records


def adjust_power(world: World, dynamic: bool) -> Process:
    """Power each link for its planned load at its longest distance in the coming interval."""
    clock, network, budget = world.clock, world.network, world.forecast.budget
    yield clock.at(0, Phase.POWER)
    while True:
        now_ns = clock.now_ns
        draining = now_ns < world.drain_until_ns
        end_ns = min(world.next_power_update_ns(now_ns), world.stage_end_ns)
        end_ns = min(end_ns, world.drain_until_ns) if draining else end_ns
        distance_m = np.repeat(world.longest_m(np.arange(len(network.a)), now_ns, end_ns), 2)
        if dynamic:
            provided_bps = (1 + world.scenario.power.headroom) * network.load_bps
            needed_w = budget.power_w(provided_bps, distance_m)
        else:
            needed_w = np.where(network.load_bps > 0, budget.max_power_w, 0.0)
        kept_w = np.maximum(needed_w, network.power_w) if draining else needed_w
        up = np.repeat(network.up, 2)
        network.power_w = kept_w * up
        world.motion_alarm.ring()
        # An idle link's power drifts with its distance; a drained one's was far above that.
        busy = (network.load_bps > 0) | (network.power_w > 2 * needed_w)
        interval = _Interval(
            now_ns, distance_m, network.load_bps, network.power_w, up, busy, world.link_counts()
        )
        try:
            yield from world.power_alarm.sleep_until(end_ns)
        finally:  # Also when the run ends, which closes every process.
            _record(world, interval)


def _record(world: World, interval: _Interval) -> None:
    log, network, links = world.log, world.network, len(interval.power_w)
    length_s = to_s(world.clock.now_ns - interval.start_ns)
    log.energy_j += float(interval.power_w.sum()) * length_s
    if log.spools is None or not length_s:
        return
    before, after = interval.counts, world.link_counts()[:links]
    carried_bits = 8 * (after["carried_bytes"] - before["carried_bytes"])
    dropped = np.sum([after[cause] - before[cause] for cause in ("queue_full", "link_down")], 0)
    listed = interval.busy | (carried_bits > 0) | (dropped > 0)
    rows = np.flatnonzero(listed | (interval.up & world.scenario.output.idle_links))
    ends = np.column_stack([network.a, network.b])
    log.spools.tables["links"].append(
        len(rows),
        start_s=to_s(interval.start_ns),
        end_s=to_s(world.clock.now_ns),
        source=ends[rows // 2, rows % 2],
        target=ends[rows // 2, 1 - rows % 2],
        distance_m=interval.distance_m[rows],
        planned_bps=interval.load_bps[rows],
        power_w=interval.power_w[rows],
        energy_j=interval.power_w[rows] * length_s,
        carried_bits=carried_bits[rows],
        packets_dropped=dropped[rows],
    )
