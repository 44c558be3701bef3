"""Making rates and delays follow the satellites."""

import numpy as np

from planning.link_budget import LIGHT_SPEED_M_S
from satemu.emulator.clock import Phase, Process
from satemu.emulator.world import World
from satemu.packets.engine import PacketEngine
from satemu.timing import NS_PER_S, next_multiple


def follow_motion(world: World, engine: PacketEngine) -> Process:
    """Give the engine each link's rate and delay at every step, and whenever power changes."""
    clock, network, ephemeris = world.clock, world.network, world.forecast.ephemeris
    yield clock.at(0, Phase.MOTION)
    while True:
        distance_m = np.repeat(ephemeris.distance_m(network.a, network.b, clock.now_ns), 2)
        engine.set_links(
            np.rint(world.forecast.budget.rate_bps(network.power_w, distance_m)).astype(np.int64),
            np.rint(distance_m * (NS_PER_S / LIGHT_SPEED_M_S)).astype(np.int64),
            np.repeat(network.up, 2),
        )
        yield from world.motion_alarm.sleep_until(next_multiple(clock.now_ns, ephemeris.step_ns))
