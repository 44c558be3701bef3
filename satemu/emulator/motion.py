"""Making rates and delays follow the satellites."""

import numpy as np

from planning.arrays import Floats
from planning.geometry import distance_m
from planning.link_budget import LIGHT_SPEED_M_S
from satemu.emulator.clock import Phase, Process
from satemu.emulator.handover import UNLIMITED_BPS
from satemu.emulator.world import World
from satemu.packets.engine import NO_LIMIT, PacketEngine
from satemu.timing import NS_PER_S, next_multiple, to_s

LOOPBACK_M = 3e4  # a tenth of a millisecond


def follow_motion(world: World, engine: PacketEngine) -> Process:
    """Give the engine each link's rate and delay at every step, and whenever links change."""
    clock, network, scenario = world.clock, world.network, world.scenario
    laser_packets, ground_packets = scenario.links.queue_packets, scenario.access.queue_packets
    ground_packets = laser_packets if ground_packets is None else ground_packets
    yield clock.at(0, Phase.MOTION)
    while True:
        length_m, fixed_bps = np.repeat(_lengths_m(world), 2), np.repeat(network.fixed_bps, 2)
        laser_bps = world.forecast.budget.rate_bps(network.power_w, length_m)
        queue_packets = np.where(fixed_bps == UNLIMITED_BPS, NO_LIMIT, ground_packets)
        engine.set_links(
            np.rint(np.where(fixed_bps, fixed_bps, laser_bps)).astype(np.int64),
            np.rint(length_m * (NS_PER_S / LIGHT_SPEED_M_S)).astype(np.int64),
            np.repeat(network.up, 2),
            np.where(fixed_bps, queue_packets, laser_packets),
        )
        step_ns = world.forecast.ephemeris.step_ns
        yield from world.motion_alarm.sleep_until(next_multiple(clock.now_ns, step_ns))


def _lengths_m(world: World) -> Floats:
    """(pairs,)"""
    forecast, network = world.forecast, world.network
    step_ns = world.clock.now_ns // forecast.ephemeris.step_ns * forecast.ephemeris.step_ns
    position_m = forecast.ephemeris.position_m(step_ns)
    real = network.up & (network.a >= 0)
    if network.a[real].max(initial=0) >= len(position_m):
        position_m = np.concatenate([position_m, forecast.ground.position_m(to_s(step_ns))])
    length_m = np.full(len(real), LOOPBACK_M)
    length_m[real] = distance_m(position_m, network.a[real], network.b[real])
    return length_m
